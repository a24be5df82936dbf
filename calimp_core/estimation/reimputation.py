"""Replicates that impute anew: Rao and Shao (1992) for the jackknife, Shao and Sitter (1996) for the bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from calimp_core.calibration.weighting import Weighting
from calimp_core.design.replicates import Bootstrap, Replication, UnitReplication
from calimp_core.design.response import Response
from calimp_core.design.sample import Sample
from calimp_core.errors import Finding, InputError, quoted, rows_text, say
from calimp_core.estimation.domains import build_domains
from calimp_core.estimation.replicate_weights import Progress, ReplicateWeights, each, report_failures, rescaled
from calimp_core.estimation.replicated import Replicated, ReplicatedEstimate
from calimp_core.estimation.statistics import statistic_of
from calimp_core.files.columns import NumberColumn
from calimp_core.files.table import Table
from calimp_core.imputation.hierarchy import expected_values, impute
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Indices, Mask, Vector, divide
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.recipe.imputation import ImputationSpec
from calimp_core.variables.asked import filters_of

Values = list[dict[str, Vector]]  # For each estimate and output name, the value in each domain.
_INSTEAD = "Its linearised variance is used instead, with the replicate weights in place of the design's formula."


def method_name(replication: Replication) -> str:
    return "Shao-Sitter" if isinstance(replication, Bootstrap) else "Rao-Shao"


def reimputed(
    replicates: ReplicateWeights,
    completed: Completed,
    hierarchies: Sequence[ImputationSpec],
    specs: Sequence[EstimateSpec],
    wanted: bool = True,
    workers: int | None = None,
    progress: Progress | None = None,
    falls_back: bool = False,
) -> dict[EstimateSpec, ReplicatedEstimate]:
    """The replicates of those of `specs` that use an imputed variable; empty where not `wanted` or not possible.

    With `falls_back`, the linearised variance stands in there, and also where it is the better one.
    """
    replication, weighting = replicates.replication, replicates.weighting
    imputed, hierarchies = set(completed.filled), completed.hierarchies or hierarchies
    results, served = {}, []
    for spec in dict.fromkeys(specs):
        statistic = statistic_of(spec)
        columns = statistic.columns(completed.table)
        filters = filters_of(completed.table, columns.all)
        if not imputed & {*columns.all, *filters}:
            continue
        if not wanted:
            message = f'The replicate standard error of "{spec.title}" takes imputed values as observed.'
            results[spec] = ReplicatedEstimate({}, (Finding("not_reimputed", "variance", message, "Impute anew."),))
        elif falls_back and _about_neighbours(completed, spec):
            message = f'Replicates only approximate the variance of the nearest neighbours in "{spec.title}".'
            results[spec] = ReplicatedEstimate({}, (Finding("no_rao_shao", "variance", message, _INSTEAD, "note"),))
        elif isinstance(replication, Bootstrap) or (
            statistic.is_smooth
            and statistic.serves_rao_shao
            and not imputed & {*columns.categorical, *columns.domains, *filters}
        ):
            served.append(spec)
        else:
            message = f'Rao-Shao serves neither distributions nor imputed categories, as "{spec.title}" has.'
            remedy = "Use the bootstrap." if isinstance(replication, UnitReplication) else "Use multiple imputation."
            found = Finding("no_rao_shao", "variance", message, remedy)
            results[spec] = ReplicatedEstimate(
                {}, (replace(found, remedy=_INSTEAD, severity="note") if falls_back else found,)
            )
    if not served:
        return results

    labels = [build_domains(weighting.sample, completed.table, spec).labels for spec in served]
    expected = (
        None
        if isinstance(replication, Bootstrap)
        else expected_values(weighting.sample, hierarchies, weighting, completed.table)
    )
    work = _Reimputation(
        weighting, replication, completed.table, hierarchies, served, labels, _copied(completed, hierarchies), expected
    )
    items = list(zip(replicates.numbers.tolist(), replicates.by_replicate, strict=True))
    outcomes = list(each(work, items, workers, progress, "Imputing replicate"))
    kept = np.array([not isinstance(outcome, InputError) for outcome in outcomes])
    failures = {
        item[0]: outcome.sentences
        for item, outcome in zip(items, outcomes, strict=True)
        if isinstance(outcome, InputError)
    }
    findings = report_failures(failures, len(items), "imputed", "imputation")
    scales = rescaled(replicates.scales, replication.families[replicates.numbers], kept)
    full = work.estimates(weighting.sample, completed.table, weighting.estimation_weights)
    for place, (spec, centres) in enumerate(zip(served, full, strict=True)):
        values = {name: np.array([o[place][name] for o in outcomes if isinstance(o, list)]) for name in centres}
        if expected is None:
            # The full sample's own imputation noise is in no replicate, so it must not be in their centre.
            centres = {name: divide(np.nansum(v, axis=0), np.isfinite(v).sum(axis=0)) for name, v in values.items()}
        outputs = {name: Replicated(labels[place], values[name], centres[name], scales) for name in centres}
        results[spec] = ReplicatedEstimate(outputs, (*findings, *_about_neighbours(completed, spec)))
    return results


def _counts_donors(hierarchies: Sequence[ImputationSpec]) -> bool:
    """Whether it matters that a donor is present, and how often, rather than what weight it has."""
    methods = [method for hierarchy in hierarchies for method in hierarchy.methods]
    return any(method.method == "nearest_neighbour" or method.max_donor_uses for method in methods)


def _copied(completed: Completed, hierarchies: Sequence[ImputationSpec]) -> Mask:
    """The rows that a resample must hold as often as they are drawn; never those that an expert names."""
    copied, named = np.full(completed.table.rows, _counts_donors(hierarchies)), np.zeros(completed.table.rows, bool)
    for variable in completed.variables.values():
        copied |= variable.has_noise | (variable.operator.donor >= 0)
        named |= np.array([*(method == "expert" for method in variable.methods), False])[variable.step]
    return copied & ~named


def _about_neighbours(completed: Completed, spec: EstimateSpec) -> list[Finding]:
    used = sorted(statistic_of(spec).columns(completed.table).all & set(completed.variables))
    if names := [name for name in used if "nearest_neighbour" in completed.variables[name].methods]:
        message = f"Replicates only approximate the variance of nearest-neighbour imputation, as of {quoted(names)}."
        return [Finding("replicates_neighbours", "variance", message, severity="note")]
    return []


@dataclass(frozen=True, eq=False)
class _Reimputation:
    """Estimates from one replicate. `expected` holds the full sample's expected values, for Rao-Shao."""

    weighting: Weighting
    replication: Replication
    completed: Table
    hierarchies: Sequence[ImputationSpec]
    specs: Sequence[EstimateSpec]
    labels: Sequence[list[str]]
    copied: Mask
    expected: dict[str, Vector] | None

    def __call__(self, item: tuple[int, Vector]) -> Values:
        number, weights = item
        if isinstance(self.replication, Bootstrap):
            return self._shao_sitter(number, weights, self.replication)
        return self._rao_shao(number, weights)

    def _rao_shao(self, number: int, weights: Vector) -> Values:
        """Each imputed value moves as its expectation does: y* + E_r(y*) − E(y*)."""
        assert self.expected is not None
        sample = _resampled(self.weighting.sample, self.replication.factors(number))
        moved = {
            name: NumberColumn(self.completed.numbers(name) + (values - self.expected[name]))
            for name, values in expected_values(sample, self.hierarchies, self.weighting, self.completed).items()
        }
        return self.estimates(sample, self.completed.with_columns(moved), weights)

    def _shao_sitter(self, number: int, weights: Vector, bootstrap: Bootstrap) -> Values:
        """A recipient that is drawn twice is imputed twice: one value at double weight would double its noise."""
        weighting, copies = self.weighting, np.where(self.copied, np.maximum(bootstrap.draws(number), 1), 1)
        rows = np.concatenate([np.arange(len(copies)), np.repeat(np.arange(len(copies)), copies - 1)])
        if len(rows) > len(copies):
            weighting = _with_rows(weighting, rows)
        factors = bootstrap.thinned(number) if _counts_donors(self.hierarchies) else bootstrap.factors(number)
        sample, weights = _resampled(weighting.sample, (factors / copies)[rows]), (weights / copies)[rows]
        seed = int(np.random.SeedSequence([bootstrap.seed, number]).generate_state(1)[0])
        completed = impute(sample, self.hierarchies, seed, weighting, checked=False)
        for name, variable in completed.variables.items():
            if (unfilled := variable.imputed & (variable.step < 0) & (weights != 0)).any():
                raise InputError(
                    say(
                        f'No method can impute "{name}" in ',
                        rows_text(np.arange(rows.max() + 1) == rows[unfilled][0]),
                        ".",
                    ),
                    "Add a method.",
                )
        return self.estimates(sample, completed.table, weights)

    def estimates(self, sample: Sample, table: Table, weights: Vector) -> Values:
        results = []
        for spec, labels in zip(self.specs, self.labels, strict=True):
            domains, statistic, data = build_domains(sample, table, spec), statistic_of(spec), Completed(table)
            place = {label: index for index, label in enumerate(domains.labels)}
            order = [place.get(label, -1) for label in labels]  # An imputed domain can vanish from a replicate.
            named = {each.name: each.values(data, weights, domains) for each in statistic.outputs(data, sample.counted)}
            results.append({name: np.append(values, statistic.if_empty)[order] for name, values in named.items()})
        return results


def _resampled(sample: Sample, factors: Vector) -> Sample:
    return replace(sample, design=sample.design.reweighted(factors), multiplicity=factors)


def _with_rows(weighting: Weighting, rows: Indices) -> Weighting:
    """What imputation reads of a weighting and its sample, with some rows repeated."""
    old, vector, factor = weighting.sample, weighting.vector, weighting.factor
    sample = replace(
        old,
        table=old.collected.take(rows),
        before_imputation=None,
        design=old.design.take(rows),
        strata=replace(old.strata, codes=old.strata.codes[rows]),
        response=Response(*(getattr(old.response, part.name)[rows] for part in fields(Response))),
        counted=old.counted[rows],
    )
    if vector is not None:
        blocks = tuple(
            replace(
                b,
                cells=replace(b.cells, codes=b.cells.codes[rows]),
                values=None if b.values is None else b.values[rows],
            )
            for b in vector.matrix.blocks
        )
        vector = replace(vector, matrix=replace(vector.matrix, blocks=blocks, rows=len(rows)))
    return replace(weighting, sample=sample, vector=vector, factor=None if factor is None else factor[rows])
