"""The variance of one statistic, or of those for each category of a variable at once."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from calimp_core.estimation.contributions import UnitParts
from calimp_core.estimation.imputed_items import ImputedItem, imputed_items
from calimp_core.estimation.layout import Layout
from calimp_core.estimation.linearised import LinearColumns, Linearised
from calimp_core.estimation.results import VarianceSplit
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.estimation.split import split_variance
from calimp_core.estimation.stacking import in_blocks, layered_columns
from calimp_core.linalg.arrays import Matrix, Vector
from calimp_core.linalg.residuals import square_magnitudes


class Batch:
    """Its arrays have the shape of the estimates, and so a row for each category if there are several.

    moments: Σ w z and Σ w z² of the linearised variable z. parts: those of each statistic.
    """

    def __init__(
        self,
        linear: Linearised,
        columns: LinearColumns,
        reweighting: ReweightingVariance,
        layout: Layout,
        split: VarianceSplit,
        items: Sequence[ImputedItem],
        moments: tuple[Vector, Vector],
    ) -> None:
        self.linear, self.is_layered = linear, linear.estimates.ndim == 2
        self.split, self.items, self.moments = split, items, moments

        def variable(place: int) -> Matrix:
            return linear.layer(place).sum_of_terms() if linear.estimates.ndim == 2 else columns.variable

        places = range(len(linear.estimates) if self.is_layered else 1)
        self.parts = [UnitParts(partial(variable, at), reweighting, layout.domains, layout.layers) for at in places]

    def shaped(self, by_column: Vector) -> Vector:
        return by_column.reshape(self.linear.estimates.shape) if self.is_layered else by_column

    def of_each(self, function: Callable[..., Vector], *arrays: Vector) -> Vector:
        """A function of one statistic's `UnitParts`, and of its row of each array."""
        if not self.is_layered:
            return function(self.parts[0], *arrays)
        return np.array([function(*own) for own in zip(self.parts, *arrays, strict=True)])


def plain_batch(
    linear: Linearised, columns: LinearColumns, reweighting: ReweightingVariance, layout: Layout, robust: bool
) -> Batch:
    split, items = split_variance(columns, reweighting, robust)
    return Batch(linear, columns, reweighting, layout, split, items, _moments(columns.variable, layout.weights))


def layered_batches(
    linears: Sequence[Linearised | None], reweighting: ReweightingVariance, layouts: Sequence[Layout], robust: bool
) -> Iterator[tuple[int, Batch]]:
    """Of one question by the domains of each layout, as far as it can be taken in layers; each with its place."""
    layered = {place: linear for place, linear in enumerate(linears) if linear is not None}
    columns = {place: made for place, linear in layered.items() if (made := layered_columns(linear, reweighting))}
    for places, joined in in_blocks(columns):
        split, _ = split_variance(joined, reweighting, robust)
        totals, squares = _moments(joined.variable, layouts[0].weights)
        for place, end in zip(places, accumulate(joined.variable.widths), strict=True):
            linear, items = layered[place], imputed_items(columns[place], reweighting)
            own = partial(_block, end, linear.estimates)
            figures = (split.mapped(own), items, (own(totals), own(squares)))
            yield place, Batch(linear, columns[place], reweighting, layouts[place], *figures)


def _block(end: int, like: Vector, by_column: Vector) -> Vector:
    return by_column.reshape(len(like), -1)[:, end - like.shape[1] : end]


def _moments(variable: Matrix, weights: Vector) -> tuple[Vector, Vector]:
    return weights @ variable, square_magnitudes(variable, weights)


def row_of(place: int, array: Any) -> Any:
    """What belongs to one statistic of a batch. An array without a row for each belongs to all."""
    return array[place] if array is not None and array.ndim == 2 else array
