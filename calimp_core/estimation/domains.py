"""The whole population and its domains, as the columns of one matrix."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np

from calimp_core.auxiliary.gaps import with_gap_category
from calimp_core.design.sample import Sample
from calimp_core.errors import Fix, InputError
from calimp_core.estimation.answered import unanswered
from calimp_core.files.crossing import Crossing
from calimp_core.files.table import Table
from calimp_core.grammar.conditions import applicability, rows_meeting
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Dense, Indices, Mask, Matrix, Vector, from_entries, group_sums
from calimp_core.recent import Recent
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.variables.asked import with_not_applicable

# Of the mean weight: calibration to a total of zero leaves less than this for each unit.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Domains:
    """Column 0 is the whole population, and column 1 + c is cell c of `cells`. Only `rows` count.

    population: the rows that would count without the estimate's condition.
    """

    cells: Crossing | None
    rows: Mask
    population: Mask

    @property
    def count(self) -> int:
        return 1 + (self.cells.count if self.cells else 0)

    @cached_property
    def labels(self) -> list[str]:
        return ["", *(map(self.cells.label, range(self.cells.count)) if self.cells else ())]

    @cached_property
    def categories(self) -> dict[str, dict[str, str]]:
        """By a domain's label, its category on each domain variable."""
        cells = self.cells
        if cells is None:
            return {}
        return {label: dict(zip(cells.names, cells.values(c), strict=True)) for c, label in enumerate(self.labels[1:])}

    def inside(self, column: int) -> Mask:
        """The rows that count for one column."""
        return self.rows if self.cells is None or column == 0 else self.rows & (self.cells.codes == column - 1)

    @cached_property
    def columns(self) -> Indices:
        """Each row's domain as a column. A row in no cell gets the first, so it must be given no weight."""
        assert self.cells is not None
        return np.maximum(self.cells.codes, 0) + 1

    @cached_property
    def classes(self) -> Indices:
        """A row's last column plus 1, or 0 if it counts for none. So equal rows count for the same columns."""
        return ((self.columns + 1 if self.cells else 1) * self.rows).astype(np.intp)

    @cached_property
    def indicators(self) -> Mask:
        """(classes, count): whether a row of a class counts for a column."""
        indicators = np.eye(self.count + 1, self.count, k=-1, dtype=bool)
        indicators[1:, 0] = True
        return indicators

    def sums_by(self, codes: Indices, count: int, values: Vector) -> Dense:
        """(count, columns): the `sums` within each class of another classification."""
        table = np.bincount(codes * (self.count + 1) + self.classes, values, count * (self.count + 1))
        sums: Dense = table.reshape(count, -1)[:, 1:].astype(float)
        if self.cells is not None:
            # Summed apart from the domains, so that its last digit is the same under any of them.
            sums[:, 0] = np.bincount(codes, values * self._ones, count)
        return sums

    def sums(self, values: Vector) -> Vector:
        """Σ values in each column's domain."""
        values = values * self._ones
        if self.cells is None:
            return np.add.reduce(values, keepdims=True)
        sums: Vector = group_sums(values, self.columns, self.count)
        sums[0] = np.add.reduce(values)
        return sums

    @cached_property
    def _ones(self) -> Vector:
        return self.rows.astype(float)

    @cached_property
    def counts(self) -> Vector:
        """How many rows count for each column."""
        return self.sums(self._ones)

    def size(self, weights: Vector) -> Vector:
        """The `divisors` of a count. Every share asks for it with the same weights, which are never changed."""
        return self._sizes.about(weights).call((), lambda: self._beyond_rounding(weights, weights, self.counts))

    @cached_property
    def _sizes(self) -> Recent:
        return Recent(1)

    def divisors(self, weights: Vector, values: Vector) -> Vector:
        """Σ weights · values in each domain, and exactly 0 where only rounding keeps it from that."""
        return self._beyond_rounding(weights * values, weights, self.sums(np.abs(values)))

    def _beyond_rounding(self, weighted: Vector, weights: Vector, magnitudes: Vector) -> Vector:
        sums, mean_weight = self.sums(weighted), np.abs(weights) @ self._ones / max(self.counts[0], 1)
        return sums * (np.abs(sums) > _ROUNDING * mean_weight * magnitudes) + 0.0

    def matrix(self, parts: Iterable[tuple[Vector, Vector]]) -> Matrix:
        """(rows, count): δ_kd Σ values_k coefficients_d, over pairs of values by row and coefficients by domain."""
        entries = np.zeros((len(self.rows), 1 if self.cells is None else 2))
        for values, coefficients in parts:
            values = values * self.rows
            entries[:, 0] += values * coefficients[0]
            if self.cells is not None:
                entries[:, 1] += values * coefficients[self.columns]
        if self.cells is None:
            return entries
        columns = np.zeros(entries.shape, dtype=np.int32)
        columns[:, 1] = self.columns
        return from_entries(columns, entries, self.count)


def build_domains(sample: Sample, table: Table, spec: EstimateSpec) -> Domains:
    """The domains of an estimate in a completed `table`.

    Domains that hold only nonrespondents are kept, so that their lack of an estimate shows.
    """
    # A "missing" category of an answer would otherwise make a domain of all the nonrespondents.
    answers = {table.resolve(name) for name in sample.treatment.missing_category} & set(map(table.resolve, spec.by))
    shown = sample.counted if answers else ~sample.response.out_of_scope
    if spec.gaps == "exclude" and (sample.counted & ~sample.response.respondent).any():
        raise InputError(
            f'"{spec.title}" is among those who answered, so nothing would make up for the imputed nonrespondents.',
            "Reweight for the nonrespondents, or use the imputed values.",
            fixes=(Fix("Reweight for nonrespondents", "treatment.nonrespondents", "reweight"),),
        )
    return _domains(table, spec, sample.counted, shown, sample.collected)


def domains_key(table: Table, spec: EstimateSpec) -> Hashable:
    """Equal for the estimates that `build_domains` gives the same domains."""
    follows_answers = spec.gaps == "exclude" or bool(table.relations.applies)
    variables = (spec.variable, spec.denominator, spec.using, spec.expression) if follows_answers else ()
    return spec.by, spec.where, spec.gaps, variables


def complete_domains(table: Table, spec: EstimateSpec) -> Domains:
    """The domains of an estimate in a table whose rows all count, such as a population."""
    everyone = np.ones(table.rows, dtype=bool)
    return _domains(table, spec, everyone, everyone, table)


def _asked(table: Table, spec: EstimateSpec, variable: str) -> Vector:
    """The truth of a row's being one that the estimate is about: all its variables apply, or either of a ratio's."""
    if spec.denominator is not None:
        return np.maximum(applicability(table, variable), applicability(table, spec.denominator))
    return np.asarray(np.min([applicability(table, name) for name in (variable, *spec.using)], axis=0))


def _domains(table: Table, spec: EstimateSpec, counted: Mask, shown: Mask, collected: Table) -> Domains:
    if spec.variable is not None and table.relations.applies:
        asked = _asked(table, spec, spec.variable) > 0
        counted, shown = counted & asked, shown & asked
    population = counted
    if table.relations.applies and not counted.any():
        raise InputError(f'"{spec.title}" applies to no respondent.', "Check whom it applies to.", "imputation")
    excludes = spec.gaps == "exclude"
    if excludes:
        counted = population = counted & ~unanswered(spec, table, collected)
        if not counted.any():
            raise InputError(f'No respondent answered "{spec.title}".', "Choose another variable.")
    if spec.where is not None:
        meets = rows_meeting(spec.where, table, counted & (not excludes), collected)
        counted, shown = counted & meets, shown & meets
        if not counted.any():
            raise InputError(f'No respondent meets the condition {spec.where} of "{spec.title}".', "Widen it.")
    remedy = 'Impute it, give it a "missing" category, or drop incomplete records.'
    for name in spec.by:
        table = table.with_columns({name: with_not_applicable(table, name, True)}) if table.relations.applies else table
        lacking = table.categories(name).missing & counted
        if excludes and lacking.any():
            table = with_gap_category(table, [table.resolve(name)], counted)
        else:
            table.require(name, lacking, "domain variable", remedy, "gaps")
    return Domains(table.crossing(spec.by, shown) if spec.by else None, counted, population)
