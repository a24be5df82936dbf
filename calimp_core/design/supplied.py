"""A design that is known through the replicate weights that came with the file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from calimp_core.design.design import Design
from calimp_core.design.first_stage import FirstStage
from calimp_core.design.generalised import GeneralisedBootstrap, Perturbation
from calimp_core.design.observed import Observed
from calimp_core.design.replicate_columns import matching_columns, notice_replicates, spread_rows, suggested_method
from calimp_core.design.replicates import Replication
from calimp_core.errors import Finding, Fix, InputError, counted, figure, rows_text, say, setting
from calimp_core.files.table import Table
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Dense, Indices, Mask, Vector, divide, scale_rows, totals_under
from calimp_core.linalg.residuals import Residuals
from calimp_core.recipe.replicates import ReplicateMethod
from calimp_core.recipe.sample import SUPPLIED_METHODS, ReplicateWeightsSpec, SampleSpec

_ROWS_EXAMINED = 3000
_UNCHANGED = 1e-5
_GROSS_RATIO = 1.8
_PATH = "sample.replicate_weights"


class Supplied(Replication):
    """Each of the `columns` over `base` gives a replicate's factors. The columns are the table's own, not copies."""

    is_complete = True

    def __init__(self, columns: Sequence[Vector], base: Vector, spec: ReplicateWeightsSpec) -> None:
        self.columns, self._base, self._inverse = columns, base, 1 / base
        self.name = f"supplied replicate weights ({SUPPLIED_METHODS[spec.method] if spec.method else 'given scales'})"
        self.scales, self.families = _scales(spec, self), np.zeros(len(columns), dtype=np.intp)
        self.serves_quantiles = spec.method not in (None, "jk1", "jkn")

    def factors(self, number: int) -> Vector:
        return self.columns[number] * self._inverse

    def changes(self) -> Iterator[Vector]:
        return (self.factors(number) - 1 for number in range(len(self.columns)))

    def combined(self, signs: Vector) -> Vector:
        """Σ sign √scale (f − 1) over the replicates, for each row."""
        multiples = signs * np.sqrt(self.scales)
        return sum(map(np.multiply, multiples, self.columns)) * self._inverse - multiples.sum()

    def as_given(self, weights: Vector) -> Sequence[Vector] | None:
        return self.columns if np.array_equal(weights, self._base) else None

    def changes_of(self, residuals: Residuals, weights: Vector) -> Dense:
        """(replicates, columns): how each replicate changes the weighted totals of the residuals."""
        scaled = weights * self._inverse
        totals = totals_under(self.columns, scale_rows(residuals.values, scaled))
        if residuals.x is not None:
            totals -= (
                np.array([residuals.x.totals(column * scaled) for column in self.columns]) @ residuals.coefficients
            )
        return totals - residuals.totals(weights)

    @cached_property
    def some_factors(self) -> Dense:
        """(rows, replicates), for enough rows to tell how the weights were made."""
        rows = spread_rows(len(self._inverse), _ROWS_EXAMINED + 10 * len(self.columns))
        return np.array([column[rows] for column in self.columns]).T * self._inverse[rows, None]

    @cached_property
    def varies(self) -> Mask:
        """The rows whose weight changes in some replicate."""
        still = np.arange(len(self._inverse))
        for column in self.columns:
            still = still[np.abs(column[still] * self._inverse[still] - 1) < _UNCHANGED]
        return np.bincount(still, minlength=len(self._inverse)) == 0

    @cached_property
    def freedom(self) -> int:
        """The rank of the changes, and less than the number of replicates."""
        changes = self.some_factors - 1
        values = np.linalg.eigvalsh(changes.T @ changes if len(changes) >= self.count else changes @ changes.T)
        return max(1, min(int((values > 1e-5 * values.max()).sum()), self.count - 1))


@dataclass(frozen=True, eq=False)
class SuppliedDesign(Design):
    """V(z) = Σ_r scale_r (Σ (f_r − 1) z)², with f_r a replicate's factors: the replicate variance of a total.

    Estimates are replicated in full. This form serves the split, the diagnostics and what replicates cannot do.
    """

    name: ClassVar[str] = "supplied replicate weights"
    replication: Supplied

    @property
    def supplied(self) -> Replication:
        return self.replication

    @cached_property
    def diagonal(self) -> Vector:
        """No finite population correction is known, but a weight that never changes is that of a certain unit."""
        return self.replication.varies.astype(float)

    def covariance(self, left: Dense, right: Dense) -> Vector:
        products = [(change @ left) * (change @ right) for change in self.replication.changes()]
        return self.replication.scales @ np.array(products)

    def residual_variance(self, residuals: Residuals, weights: Vector, less: Vector) -> Vector:
        totals = self.replication.changes_of(residuals, weights)
        return self.replication.scales @ totals**2 - residuals.squares(less)

    def degrees_of_freedom(self, rows: Mask, groups: Indices | None = None, count: int = 1) -> Vector:
        return np.minimum(super().degrees_of_freedom(rows, groups, count), self.replication.freedom)

    @cached_property
    def sampling_freedom(self) -> int:
        return self.replication.freedom

    def replicates(
        self, method: ReplicateMethod, count: int | None = None, seed: int = 1, rho: float | None = None
    ) -> Replication:
        if method != "bootstrap" or count is not None or rho is not None:
            raise InputError(
                "The file has replicate weights of its own, so no others can be made.",
                "Leave the method and the number of replicates as they are by default; the supplied ones are used.",
                fixes=(Fix("Make no replicates", "replicates", None),),
            )
        return self.replication

    def resamples(self, count: int, seed: int) -> Replication:
        """A jackknife replicate hardly differs from the sample, so all of them are added up with random signs."""
        replication = self.replication
        if replication.serves_quantiles:
            return replication
        nobody = np.zeros(len(self.weights), dtype=bool)
        return GeneralisedBootstrap(Perturbation(((replication.count, replication.combined),), nobody), count, seed)


def supplied_design(
    observed: Observed, spec: SampleSpec, weights: Vector, clusters: Indices | None
) -> tuple[Design, list[Finding]]:
    """`weights` and `clusters` run over the observed rows."""
    assert spec.replicate_weights is not None
    file, table, findings = observed.file, observed.table, []
    names = matching_columns(file, spec.replicate_weights.columns, spec.weight)
    if len(names) < 2:
        problem = f"The replicate weights are in {counted(len(names), 'column')}, and at least two are needed."
        raise InputError(problem, 'Name them all, or give a pattern such as "repwt*".')
    columns = [table.numbers(name) for name in names]
    sums = np.array([column.sum() for column in columns])
    for name, total in zip(names, sums, strict=True):
        if np.isnan(total) or observed.rows is not None:
            _check_column(observed, name)
    are_factors = abs(np.median(sums) / table.rows - 1) < 0.2 and _are_factors(columns, weights)
    if are_factors:
        message = "The replicate weights lie around 1 whatever the weight is, so they are taken as factors on it."
        findings.append(Finding("replicate_factors", "data", message, severity="note"))
    base = np.ones(table.rows) if are_factors else weights
    if not 1 / 1.25 < (ratio := np.median(sums) / base.sum()) < 1.25:
        raise InputError(
            f"The replicate weights sum to {figure(ratio, 3)} times what the full sample's weights sum to.",
            "Name the weight column that they belong to.",
        )
    if len(strays := np.flatnonzero((sums < 0.1 * base.sum()) | (sums > 10 * base.sum()))):
        problem = f'The column "{names[strays[0]]}" is among the replicate weights, but its sum is far from theirs.'
        raise InputError(problem, "Narrow the pattern, or list the columns.")
    replication = Supplied(columns, base, spec.replicate_weights)
    units = table.rows if clusters is None else int(clusters.max()) + 1
    design = SuppliedDesign(weights, FirstStage(clusters, np.zeros(units, dtype=np.intp), np.zeros(1)), replication)
    return design, [*findings, *_about_scales(replication)]


def _check_column(observed: Observed, name: str) -> None:
    values = observed.file.numbers(name)
    is_kept = np.zeros(len(values), dtype=bool)
    is_kept[slice(None) if observed.rows is None else observed.rows] = True
    observed.file.require(name, np.isnan(values) & is_kept, "replicate weight", "Every unit with a weight needs it.")
    if (only_there := ~is_kept & (np.nan_to_num(values) != 0)).any() and np.nanmean(values[is_kept]) > 2:
        raise InputError(
            say(f'The replicate weight "{name}" is not 0 where the weight is, in ', rows_text(only_there), "."),
            "Name the weight column that the replicate weights belong to.",
        )


def _are_factors(columns: Sequence[Vector], weights: Vector) -> bool:
    rows = spread_rows(len(weights))
    means = np.mean([column[rows] for column in columns], axis=0)
    return bool(np.abs(means - 1).mean() < 0.5 * np.abs(means / weights[rows] - 1).mean())


def _no_method(replication: Supplied) -> InputError:
    method, _ = suggested_method(replication.some_factors)
    hint = f" Their values suggest {SUPPLIED_METHODS[method]}." if method else ""
    return InputError(
        f"The file has {len(replication.columns):,} replicate weights. By which method were they made?{hint}",
        say(
            "The variance depends on it, so take it from the file's documentation",
            setting(f"{_PATH}.method", *SUPPLIED_METHODS),
            ".",
        ),
        fixes=(Fix(f"It says {SUPPLIED_METHODS[method]}", f"{_PATH}.method", method),) if method else (),
    )


def _no_coefficient(replication: Supplied) -> InputError:
    _, rho = suggested_method(replication.some_factors)
    return InputError(
        "Fay's method needs its coefficient." + (f" The values of the weights suggest {rho:g}." if rho else ""),
        say("Take it from the file's documentation", setting(f"{_PATH}.rho"), "."),
        fixes=(Fix(f"It says {rho:g}", f"{_PATH}.rho", rho),) if rho else (),
    )


def _scales(spec: ReplicateWeightsSpec, replication: Supplied) -> Vector:
    count = len(replication.columns)
    if spec.rho is not None and (spec.method != "fay" or spec.scales):
        fix = Fix("Remove the coefficient", f"{_PATH}.rho", None)
        problem = "Fay's coefficient is given, but the scales do not come from Fay's method."
        raise InputError(problem, "Remove it, or choose that method.", fixes=(fix,))
    if spec.scales:
        if len(spec.scales) not in (1, count):
            problem = f"There are {len(spec.scales):,} scales for {count:,} columns of replicate weights."
            raise InputError(problem, "Give one for each column, or one for all.")
        return np.broadcast_to(spec.scales, count).astype(float)
    if spec.method is None:
        raise _no_method(replication)
    if spec.method == "jkn":
        return _stratified_scales(replication)
    if spec.method == "fay" and spec.rho is None:
        raise _no_coefficient(replication)
    factor = {"jk1": count - 1, "successive_difference": 4, "fay": (1 - (spec.rho or 0)) ** -2}.get(spec.method, 1)
    return np.full(count, factor / count)


def _stratified_scales(replication: Supplied) -> Vector:
    """A replicate raises the rest of its stratum by n/(n − 1). The stratum's replicates share n − 1 between them."""
    raised, strata = [], []
    for change in replication.changes():
        moved = np.abs(change) > 2e-4
        rest = change[moved & (change > -1 + 1e-9)]
        if not (len(rest) and moved.sum() > len(rest) and rest.min() > 0 and np.ptp(rest) < 0.1 * rest.min()):
            raise InputError(
                "The scales of a stratified jackknife cannot be read from these weights, which were adjusted further.",
                say(
                    "Take them from the file's documentation: (n − 1)/n for a stratum of n first-stage units, or 1 "
                    "where each pair has one replicate",
                    setting(f"{_PATH}.scales"),
                    ".",
                ),
            )
        raised.append(np.median(rest))
        strata.append(int(moved.argmax()))
    _, stratum, replicates = np.unique(strata, return_inverse=True, return_counts=True)
    return divide(np.round(1 / np.array(raised)), replicates[stratum])


def _about_scales(replication: Supplied) -> Iterator[Finding]:
    """With the right scales, each row's weight varies about as much as that of a unit sampled by itself."""
    if not replication.varies.any():
        raise InputError("Every replicate weight equals the full sample's weight.", "Check the columns.")
    own = (replication.some_factors - 1) ** 2 @ replication.scales
    varying = own[own > _UNCHANGED]
    if len(varying) and not 1 / _GROSS_RATIO < (typical := float(np.quantile(varying, 0.75))) < _GROSS_RATIO:
        message = (
            f"With the stated method, the replicate weights vary {figure(typical, 2)} times as much as replicate "
            f"weights usually do, so the standard errors may be {figure(typical**0.5, 2)} times what they should be."
        )
        yield Finding("replicate_method_doubted", "data", message, "Check the method in the file's documentation.")


def undeclared(table: Table, spec: SampleSpec) -> Iterator[Finding]:
    if noticed := notice_replicates(table, spec.weight):
        message = (
            f'The {len(noticed.columns):,} columns "{noticed.columns[0]}" to "{noticed.columns[-1]}" look like '
            "replicate weights, but they are not used. The standard errors may be far too small without them."
        )
        remedy = say("Say that the variance comes from them, and by which method", setting(f"{_PATH}.columns"), ".")
        yield Finding("undeclared_replicates", "data", message, remedy)
