"""Results of one estimate whose variances are computed together."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calimp_core.estimation.contributions import UnitParts
from calimp_core.estimation.imputed_items import ImputedItem
from calimp_core.estimation.layout import Layout
from calimp_core.estimation.linearised import LinearColumns, Linearised
from calimp_core.estimation.robust import within_clusters
from calimp_core.estimation.split import split_variance
from calimp_core.estimation.stacking import stacked_columns
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import SMALL, Vector
from calimp_core.linalg.residuals import weighted_squares


class Batch:
    """One statistic; or several that differ only in the category that they count, and then arrays have a row for each.

    linear: stands for them all, except in its terms. moments: Σ w z and Σ w z² of the linearised variable z.
    """

    def __init__(self, statistics: Sequence[Linearised], columns: LinearColumns, layout: Layout, robust: bool) -> None:
        self.statistics, self.reweighting, self.linear = statistics, layout.reweighting, statistics[0]
        self.split, self.items = split_variance(columns, self.reweighting, robust)
        weights = self.reweighting.weighting.estimation_weights
        self.moments = (
            self._by_statistic(weights @ columns.variable),
            self._by_statistic(weighted_squares(columns.variable, weights)),
        )
        if len(statistics) == 1:
            self.parts = [UnitParts(lambda: columns.variable, self.reweighting, layout.domains, layout.layers)]
            return
        self.linear = replace(self.linear, estimates=np.array([linear.estimates for linear in statistics]))
        self.split = self.split.mapped(self._by_statistic)
        self.parts = [
            UnitParts(each.sum_of_terms, self.reweighting, layout.domains, layout.layers) for each in statistics
        ]

    def of_each(self, function: Callable[..., Vector], *arrays: Vector) -> Vector:
        """A function of one statistic's `UnitParts`, and of its row of each array."""
        if len(self.parts) == 1:
            return function(self.parts[0], *arrays)
        return np.array([function(*own) for own in zip(self.parts, *arrays, strict=True)])

    def row(self, array: Any, place: int) -> Any:
        """What belongs to one statistic. An array without a row for each belongs to all."""
        return array[place] if array is not None and array.ndim == 2 else array

    def items_of(self, place: int) -> list[ImputedItem]:
        return self.items if len(self.statistics) == 1 else [item.layer(place) for item in self.items]

    @cached_property
    def within_clusters(self) -> Vector:
        return self._by_statistic(within_clusters(self.items, self.reweighting))

    def _by_statistic(self, by_column: Vector) -> Vector:
        return by_column if len(self.statistics) == 1 else by_column.reshape(len(self.statistics), -1)


def batches(statistics: Sequence[Linearised], layout: Layout, robust: bool) -> Iterator[Batch]:
    """All at once where that is quicker, as for the categories of a question."""
    is_large = len(statistics) > 1 and len(layout.domains.rows) * layout.domains.count > SMALL // 4
    is_alike = is_large and len({(tuple(linear.denominators), linear.is_share) for linear in statistics}) == 1
    if is_alike and (stacked := stacked_columns(statistics, layout.reweighting, in_layers=True)) is not None:
        yield Batch(statistics, stacked, layout, robust)
        return
    for linear in statistics:
        # A copy, so that the columns of only one statistic are held at a time.
        yield Batch([linear], (replace(linear) if statistics[1:] else linear).columns, layout, robust)
