"""The variance of estimates that depend on imputed values through further steps, for which no formula serves.

Such steps are a calibration on imputed variables, an imputed filter or domain, a recode of computed values, and an
adjustment to edit rules. Each bootstrap replicate is imputed and calibrated anew, twice and with different draws.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from calimp_core.auxiliary.totals import Totals
from calimp_core.auxiliary.vector import build_vector
from calimp_core.calibration.weighting import Weighting, recalibrate
from calimp_core.errors import Finding, InputError, quoted, say
from calimp_core.estimation.contrasts import Contrasts
from calimp_core.estimation.data_sets import DataSet
from calimp_core.estimation.domains import build_domains
from calimp_core.estimation.inference import Request, Resources, VarianceMethod
from calimp_core.estimation.replicate_weights import Progress, replicate_weights, report_failures
from calimp_core.estimation.results import Estimates, Estimator
from calimp_core.estimation.statistics import statistic_of
from calimp_core.files.table import Table
from calimp_core.imputation.hierarchy import impute
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Dense, Vector, divide
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.variables.asked import filters_of

REPLICATES, FEWER_REPLICATES, MANY_ROWS = 100, 40, 50_000
_MAX_KEPT_VALUES = 30_000_000
_MENDED = ("imputed_domain", "negative_component")
REPEATED_STEPS = Estimator(
    "repeated_steps",
    "No formula serves all that depends on the imputed values here. So bootstrap replicates are imputed, recoded and "
    "calibrated anew (Shao and Sitter 1996), and the imputation part is what that adds to their variance.",
)


class Run(NamedTuple):
    table: Table
    weights: Vector


class Reruns:
    """For each replicate, three runs: with the imputed values taken as observed, and twice imputed anew."""

    def __init__(
        self, weighting: Weighting, completed: Completed, totals: Totals | None, seed: int, keyed: bool
    ) -> None:
        self.weighting, self.completed, self.totals, self.seed, self.keyed = weighting, completed, totals, seed, keyed
        self.findings: tuple[Finding, ...] = ()
        self.noise_inflation = 1.0
        self.scale = 1.0  # The variance over the replicates' mean square: above 1 where they move the weights less.
        self._kept: list[tuple[Run, Run, Run]] | None = None

    def runs(self, progress: Progress | None) -> Iterator[tuple[Run, Run, Run]]:
        if self._kept is not None:
            yield from self._kept
            return
        design, rows = self.weighting.sample.design, self.completed.table.rows
        replication = design.resamples(REPLICATES if rows <= MANY_ROWS else FEWER_REPLICATES, self.seed)
        self.scale = float(replication.scales.sum())
        plain = replicate_weights(self.weighting, replication, 1)
        keeps = 3 * replication.count * rows * (1 + len(self.completed.variables)) <= _MAX_KEPT_VALUES
        importance = design.weights**2 * np.any([item.filled for item in self.completed.variables.values()], axis=0)
        kept, inflations, failures = [], [], dict(plain.failures)
        for number, weights in zip(plain.numbers.tolist(), plain.weights, strict=True):
            factors = replication.factors(number)
            try:
                first, second = (self._anew(factors, weights, 2 * number + turn) for turn in (0, 1))
            except InputError as error:
                failures[number] = error.sentences
                continue
            inflations.append(importance @ factors**2 / importance.sum())
            kept += [(Run(self.completed.table, weights), first, second)] if keeps else []
            yield Run(self.completed.table, weights), first, second
            if progress:
                progress((number + 1) / replication.count, f"Imputing replicate {number + 1} of {replication.count}")
        self.findings = report_failures(failures, replication.count, "imputed", "variance")
        self.noise_inflation, self._kept = float(np.mean(inflations)), kept if keeps else None

    def _anew(self, factors: Vector, weights: Vector, number: int) -> Run:
        weighting, sample = self.weighting, self.weighting.sample
        resampled = replace(sample, design=sample.design.reweighted(factors), multiplicity=factors)
        seed = int(np.random.SeedSequence([self.seed, number]).generate_state(1)[0])
        # A replicate has fewer donors, and a limit on their use would leave its recipients unfilled.
        specs = [
            h.but(methods=[m.but(max_donor_uses=None) for m in h.methods])
            if any(m.max_donor_uses for m in h.methods)
            else h
            for h in self.completed.hierarchies
        ]
        table = impute(resampled, specs, seed, weighting, self.keyed, checked=False).table
        if sample.before_imputation is None or weighting.task is None:
            return Run(table, weights)
        vector = build_vector(
            sample.completed_by(table), weighting.spec.model, weighting.spec.sample_model, self.totals
        )
        if vector.matrix.width != weighting.task.matrix.width:
            raise InputError("A cell of the calibration holds imputed values alone.", "Merge it with another.")
        homes = weighting.households
        x = vector.x if homes is None else homes.means(vector.x, weighting.sets.calibrated)
        task = replace(weighting.task, matrix=vector.matrix, x=x, origins=vector.matrix.origins)
        return Run(
            table, recalibrate(replace(weighting, vector=vector, task=task), resampled.design.weights) * sample.counted
        )


@dataclass(frozen=True)
class RepeatedSteps(VarianceMethod):
    """The results of `formulas`, with a variance from `reruns` for those that need one.

    thorough: also for imputed domains and imputed predictors, which the published formulas only warn about.
    """

    formulas: VarianceMethod
    reruns: Reruns
    thorough: bool

    def within(
        self, data_set: DataSet, requests: Sequence[Request], resources: Resources
    ) -> list[tuple[Estimates, ...]]:
        causes = [unserved(data_set, _specs(request), self.thorough) for request in requests]
        needy = [index for index, names in enumerate(causes) if names]
        # The reruns scale the naive variance, which the formulas give only with the whole split.
        requests = [
            replace(request, is_whole=True) if names and isinstance(request, Contrasts) else request
            for request, names in zip(requests, causes, strict=True)
        ]
        results = self.formulas.within(data_set, requests, resources)
        if not needy:
            return results
        readers = [_reader(data_set, requests[index], results[index]) for index in needy]
        try:
            values = [
                [[read(run) for run in runs] for read in readers] for runs in self.reruns.runs(resources.progress)
            ]
        except InputError as error:
            for index in needy:
                results[index] = tuple(_left_out(result, causes[index], error) for result in results[index])
            return results
        for place, index in enumerate(needy):
            own = np.array([of_replicate[place] for of_replicate in values])
            results[index] = tuple(self._mended(result, own[:, :, j]) for j, result in enumerate(results[index]))
        return results

    def _mended(self, result: Estimates, values: Dense) -> Estimates:
        """`values` is (replicates, the three runs, domains).

        The covariance of the two new imputations is the variance without the draws' own noise. That noise is half
        their mean squared difference, less what the uneven weights of a replicate add to it.
        """
        known = np.isfinite(values).all(axis=1)

        def mean(terms: Dense) -> Vector:
            return divide(np.where(known, terms, 0.0).sum(axis=0), known.sum(axis=0))

        plain, first, second = (run - mean(run) for run in values.transpose(1, 0, 2))
        noise = mean((first - second) ** 2) / 2 / self.reruns.noise_inflation
        before, after, naive = mean(plain**2), np.maximum(mean(first * second), 0.0), result.split.naive
        # As a ratio, the replicates' own error cancels, and the formula's corrections stay.
        is_varying = before > np.maximum(1e-6 * after, (1e-9 * result.values) ** 2)
        total = np.where(is_varying, naive * divide(after, before), naive + after * self.reruns.scale) + noise
        total = np.where((naive == 0) & (total <= (1e-7 * result.values) ** 2), 0.0, total)
        sampling = (
            naive - result.split.nonresponse if np.isfinite(result.split.sampling).any() else result.split.sampling
        )
        split = replace(result.split, sampling=sampling, imputation=total - naive, mixed=0 * total)
        findings = (*(found for found in result.findings if found.code not in _MENDED), *self.reruns.findings)
        estimators = (*result.estimators, REPEATED_STEPS)
        return replace(result.with_variance(total, split), findings=findings, estimators=estimators)


def unserved(data_set: DataSet, specs: Sequence[EstimateSpec], thorough: bool) -> list[str]:
    """The imputed variables that reach these estimates by a way that the formulas do not follow."""
    data, sample = data_set.data, data_set.sample
    imputed = {*data.filled} & {*data.variables}
    found = [name for name in data.filled if sample.table[name] is not sample.collected[name]]
    for columns in (statistic_of(spec).columns(data.table) for spec in specs):
        found += [name for name in filters_of(data.table, columns.all) if name in data.filled]
        found += [name for name in data.remainders if name in columns.all]
        found += [name for name in columns.domains if name in data.followers or (thorough and name in imputed)]
        found += [name for name in columns.study if name in data.followers and data.imputation_of(name) is None]
        for name in imputed & {data.followers.get(name, name) for name in columns.all}:
            item = data.variables[name]
            found += [name] if item.adjusted is not None or (thorough and item.imputed_predictors) else []
    return list(dict.fromkeys(found))


def _specs(request: Request) -> list[EstimateSpec]:
    return request.specs if isinstance(request, Contrasts) else [request]


def _reader(data_set: DataSet, request: Request, results: Sequence[Estimates]) -> Callable[[Run], Dense]:
    """The function that gives a request's (results, domains) in one run."""
    sample, data = data_set.sample, data_set.data
    outputs = {spec: statistic_of(spec).outputs(data, sample.counted) for spec in _specs(request)}
    labels = {spec: build_domains(sample, data.table, spec).labels for spec in outputs}

    def values(run: Run, spec: EstimateSpec) -> dict[str, Vector]:
        domains, table = build_domains(sample, run.table, spec), Completed(run.table)
        place = {label: index for index, label in enumerate(domains.labels)}
        order = [place.get(label, -1) for label in labels[spec]]  # An imputed domain can vanish from a replicate.
        return {o.name: np.append(o.values(table, run.weights, domains), o.if_empty)[order] for o in outputs[spec]}

    def read(run: Run) -> Dense:
        found = {spec: values(run, spec) for spec in outputs}
        if not isinstance(request, Contrasts):
            return np.array([found[request][result.name] for result in results])
        parts = request.parts
        return request.applied([found[p.spec][p.output] for p in parts], [labels[p.spec] for p in parts])[None]

    return read


def _left_out(result: Estimates, names: Sequence[str], error: InputError) -> Estimates:
    message = say(
        f'The variance of "{result.name}" leaves out part of what the imputation of {quoted(names)} adds, since the '
        "sample could not be replicated: ",
        error.problem,
    )
    return result.with_findings(Finding("steps_not_repeated", "variance", message, "Use multiple imputation."))
