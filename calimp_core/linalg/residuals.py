"""Many residual columns at once, E = Y − X B, without forming E."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calimp_core.linalg.arrays import Dense, Indices, Matrix, Vector, column_products, dense, group_sums
from calimp_core.linalg.cells import CellMatrix
from calimp_core.linalg.factored import Factored
from calimp_core.linalg.forms import Unknown


@dataclass(frozen=True, eq=False)
class Residuals:
    """E = values − x · coefficients, of shape (rows, columns). Without `x`, E is `values`."""

    values: Matrix
    x: CellMatrix | None = None
    coefficients: Matrix = None

    @staticmethod
    def of(values: Matrix, x: CellMatrix, coefficients: Dense) -> "Residuals":
        """Dense values are subtracted at once: it costs no more memory, and no digits."""
        if isinstance(values, np.ndarray):
            return Residuals(values - x.dot(coefficients))
        return Residuals(values, x, coefficients)

    @property
    def explicit(self) -> bool:
        return self.x is None and isinstance(self.values, np.ndarray)

    def to_dense(self) -> Dense:
        if self.x is None:
            return dense(self.values)
        return dense(self.values) - self.x.dot(self.coefficients)

    def blocks(self, width: int) -> Iterator[Dense]:
        """E, `width` columns at a time."""
        for start in range(0, self.values.shape[1], width):
            values = dense(self.values[:, start : start + width])
            yield values if self.x is None else values - self.x.dot(self.coefficients[:, start : start + width])

    def at(self, columns: Indices) -> Vector:
        """One entry of each row k: E[k, columns[k]]."""
        if self.explicit and self.values.shape[1] == 1:
            return np.asarray(self.values[:, 0])
        values = dense(self.values[np.arange(len(columns)), columns]).ravel()
        return values if self.x is None else values - self.x.dot_at(self.coefficients, columns)

    def summed(self, groups: Indices, count: int, weights: Vector) -> "Residuals":
        """Σ w e over the rows of each group."""
        x = None if self.x is None else self.x.summed(groups, count, weights)
        return Residuals(group_sums(self.values, groups, count, weights), x, self.coefficients)

    def totals(self, weights: Vector) -> Vector:
        """Σ w e for each column."""
        totals = weights @ self.values
        return totals if self.x is None else totals - self.x.totals(weights) @ self.coefficients

    def squares(self, weights: Vector) -> Vector:
        """Σ w e² for each column. Expanded as a square, so digits are lost where |e| is far below |values|."""
        if not np.count_nonzero(weights):
            return np.zeros(self.values.shape[1])
        squares = weighted_squares(self.values, weights)
        if self.x is None:
            return squares
        fitted = self.x.gram(weights) @ self.coefficients
        crossed = self.x.cross(weights, self.values)
        return squares + column_products(fitted, self.coefficients) - 2 * column_products(crossed, self.coefficients)

    def products(self, other: "Residuals", weights: Vector) -> Vector:
        """Σ w e e′ for each column."""
        if other is self:
            return self.squares(weights)
        products = column_products(self.values, other.values, weights)
        for first, second in ((self, other), (other, self)):
            if first.x is not None:
                products = products - column_products(first.x.cross(weights, second.values), first.coefficients)
        if self.x is not None and other.x is not None:
            between = self.x.cross(weights, other.x.by_row(other.x.values))
            products = products + column_products(between @ other.coefficients, self.coefficients)
        return products


def weighted_squares(values: Matrix, weights: Vector) -> Vector:
    """Σ w y² for each column."""
    if isinstance(values, np.ndarray):
        return weights @ (values * values)
    if isinstance(values, Factored | Unknown):
        return column_products(values, values, weights)
    return weights @ type(values)((values.data * values.data, values.indices, values.indptr), shape=values.shape)


def square_magnitudes(values: Matrix, weights: Vector) -> Vector:
    """About Σ w y²."""
    return values.magnitudes(weights) if isinstance(values, Factored) else weighted_squares(values, weights)


def rounding_limits(found: Vector, share: float, values: Matrix, weights: Vector) -> Vector:
    """That `share` of the `square_magnitudes`; or 0 if what was `found` is plainly above it in every column."""
    if isinstance(values, Factored) and (found > share * weights.sum() * values.largest).all():
        return np.zeros(len(found))
    return share * square_magnitudes(values, weights)
