"""The variance of one statistic, or of those for each category of a variable at once."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from calimp_core.estimation.contributions import UnitParts
from calimp_core.estimation.layout import Layout
from calimp_core.estimation.linearised import LinearColumns, Linearised
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.estimation.split import split_variance
from calimp_core.linalg.arrays import Matrix, Vector
from calimp_core.linalg.residuals import square_magnitudes


class Batch:
    """Its arrays have the shape of the estimates, and so a row for each category if there are several.

    moments: Σ w z and Σ w z² of the linearised variable z. parts: those of each statistic.
    """

    def __init__(
        self, linear: Linearised, columns: LinearColumns, reweighting: ReweightingVariance, layout: Layout, robust: bool
    ) -> None:
        self.linear, self.is_layered = linear, linear.estimates.ndim == 2
        split, self.items = split_variance(columns, reweighting, robust)
        weights = layout.weights
        self.split = split.mapped(self.shaped) if self.is_layered else split
        self.moments = (
            self.shaped(weights @ columns.variable),
            self.shaped(square_magnitudes(columns.variable, weights)),
        )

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


def row_of(place: int, array: Any) -> Any:
    """What belongs to one statistic of a batch. An array without a row for each belongs to all."""
    return array[place] if array is not None and array.ndim == 2 else array
