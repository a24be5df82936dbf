"""What each first-stage unit contributes to the variance of each domain."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from calimp_core.design.design import Contributions, Design
from calimp_core.estimation.domains import Domains
from calimp_core.estimation.linearised import product
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.estimation.study_values import StudyValues
from calimp_core.files.crossing import combine
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Indices, Mask, Matrix, Vector, divide, group_sums, representatives


@dataclass(frozen=True, eq=False)
class Layer:
    """The rows, each under one column: either all under the whole population, or each under its own domain.

    An entry is a first-stage unit under one column. `entry` gives each row's, or is None where each row is one.
    inside: the rows that have a column, or None for all. used: how many of the `width` columns it reaches.
    """

    row_columns: Indices
    inside: Mask | None
    entry: Indices | None
    units: Indices | slice
    columns: Indices
    width: int
    used: int

    def by_entry(self, values: Vector) -> Vector:
        values = values if self.inside is None else values * self.inside
        return values if self.entry is None else group_sums(values, self.entry, len(self.columns))

    def by_column(self, values: Vector) -> Vector:
        """The sum over the entries."""
        if self.used > 1:
            return group_sums(values, self.columns, self.width)
        sums = np.zeros(self.width)
        sums[0] = np.add.reduce(values)
        return sums


def layers(design: Design, domains: Domains) -> list[Layer]:
    rows, clusters, cells = len(domains.rows), design.clusters, domains.cells

    def layer(columns: Indices, inside: Mask | None, used: int) -> Layer:
        if clusters is None:
            return Layer(columns, inside, None, slice(None), columns, domains.count, used)
        entry, count = combine([(clusters, design.unit_count), (columns, used)], rows)
        first = representatives(entry, count)
        return Layer(columns, inside, entry, clusters[first], columns[first], domains.count, used)

    whole = layer(np.zeros(rows, dtype=np.intp), None, 1)
    if cells is None:
        return [whole]
    return [whole, layer(domains.columns, cells.codes >= 0 if cells.incomplete else None, domains.count)]


def rests_on_one_unit(
    reweighting: ReweightingVariance, domains: Domains, of: list[Layer], denominators: Sequence[Sequence[StudyValues]]
) -> Mask:
    """Where a statistic divides by a total over one sampled unit, whose own deviation from it is always zero."""
    rows, alone = domains.rows, np.zeros(domains.count, dtype=bool)
    for factors in denominators:
        held = rows * product((factor for factor in factors if factor.is_indicator), len(rows))
        sampled, responding = held * (reweighting.design.diagonal > 0), held * reweighting.nonresponse_per_unit
        alone |= (_units_holding(of, held) == 1) & (domains.sums(sampled) > 0)
        alone |= (domains.sums(held) == 1) & (domains.sums(responding) > 1e-9)
    return alone


def _units_holding(of: list[Layer], rows: Vector) -> Vector:
    return np.asarray(np.sum([layer.by_column(np.sign(layer.by_entry(rows))) for layer in of], axis=0))


class UnitParts:
    """A domain's parts come from its own rows. What calibration spreads over other rows is taken to be thin."""

    def __init__(
        self, variable: Callable[[], Matrix], reweighting: ReweightingVariance, domains: Domains, of: list[Layer]
    ) -> None:
        """The linearised variable is formed only if it is needed."""
        self.variable, self.reweighting, self.domains, self.layers = variable, reweighting, domains, of

    @cached_property
    def parts(self) -> list[Contributions]:
        """For each layer. The square of an entry's value is its part of the variance, nonresponse included."""
        return list(self._parts())

    def _parts(self) -> Iterator[Contributions]:
        reweighting, design = self.reweighting, self.reweighting.design
        e, population_e = reweighting.residuals(self.variable())
        # The design's formula has the nonresponse variance in it, except for the share that the correction takes out.
        of_response = (1 - design.diagonal) * reweighting.nonresponse_per_unit
        for layer in self.layers:
            own = population_e.at(layer.row_columns)
            totals = layer.by_entry(reweighting.sampling_weights * own)
            parts = design.contributions(layer.units, layer.columns, totals, layer.used)
            if np.count_nonzero(of_response):
                plain, values = own if e is population_e else e.at(layer.row_columns), parts.values
                squares = np.maximum(values**2 + layer.by_entry(of_response * plain**2), 0.0)
                np.copysign(np.sqrt(squares), np.where(values == 0, totals, values), out=values)
            yield parts

    def carriers(self, variance: Vector) -> Vector:
        """V²/Σ c², with c a unit's part of the variance V: Satterthwaite's count of the units that carry it."""
        total, squares = np.zeros((2, self.domains.count))
        for layer, parts in zip(self.layers, self.parts, strict=True):
            own = parts.values**2
            total, squares = total + layer.by_column(own), squares + layer.by_column(own * own)
        return divide(np.maximum(total, variance) ** 2, squares * (variance > 0))

    @cached_property
    def unit_counts(self) -> Vector:
        """How many first-stage units hold a row that counts, in each domain."""
        return _units_holding(self.layers, self.domains.rows.astype(float))
