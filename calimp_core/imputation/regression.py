"""Weighted regression within one imputation group."""

from dataclasses import dataclass

import numpy as np

from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Indices, Mask, Matrix, Vector, dense, divide
from calimp_core.linalg.cells import CellMatrix
from calimp_core.linalg.gram import GramSolver

_DENSE_WIDTH = 32
_ENTRIES_AT_A_TIME = 2_000_000


@dataclass(frozen=True, eq=False)
class Predictors:
    """The model y = x'β + ε with var ε = σ² f, on all rows. It is fitted with the weights `weights` / f."""

    x: CellMatrix
    variance_function: Vector
    weights: Vector

    def on(self, rows: Indices) -> Matrix:
        values = self.x.values[rows if self.x.cell is None else self.x.cell[rows]]
        return dense(values) if self.x.width <= _DENSE_WIDTH else values


class Regression:
    """The fit on `rows`. It does not depend on y, so one object serves any variable."""

    def __init__(self, predictors: Predictors, rows: Indices) -> None:
        self.predictors, self.rows = predictors, rows
        self.x = CellMatrix(predictors.on(rows))
        self.weights = predictors.weights[rows] / predictors.variance_function[rows]
        self.solver = GramSolver(self.x, self.weights)
        self.rank = int(self.solver.kept.sum())

    def coefficients(self, values: Vector) -> Vector:
        """If the `values` have a row for each of several variables, the coefficients have a column for each."""
        observed = values.take(self.rows, -1)
        first = self.solver.solve(self.x.totals(self.weights * observed).T)
        # One step of refinement recovers what the normal equations lose.
        return first + self.solver.solve(self.x.totals(self.weights * (observed - self.x.dot(first).T)).T)

    def predict(self, values: Vector, rows: Indices) -> Vector:
        return self.predictors.on(rows) @ self.coefficients(values)

    @cached_property
    def residual_inflation(self) -> Vector:
        """1/√(1 − h) on the fitted rows, which undoes what the fit takes off a residual; 0 where it takes all."""
        rest = 1 - self.weights * self.solver.quadratic_forms()
        return divide(1.0, np.sqrt(np.where(rest > 1e-8, rest, 0.0)), otherwise=0.0)

    def determines(self, rows: Indices) -> Mask:
        """Whether a row's prediction is the same for every solution; it is not for a category without donors."""
        redundant = np.flatnonzero(~self.solver.kept)
        if not len(redundant) or not len(rows):
            return np.ones(len(rows), dtype=bool)
        # One irregular mix of the dependencies stands for them all.
        mix = np.sqrt(2.0 + np.arange(len(redundant)))
        dependency = self.solver.solve(self.solver.gram[:, redundant] @ mix)
        dependency[redundant] = -mix
        x = self.predictors.on(rows)
        return np.abs(x @ dependency) <= 1e-7 * (abs(x) @ np.abs(dependency)) + 1e-9

    @cached_property
    def expected_squares(self) -> float:
        """E(Σe²)/σ² = tr[(I − H) F (I − H)'], which is r − p for least squares."""
        f = self.predictors.variance_function[self.rows]
        solve, gram = self.solver.solve, self.x.gram
        once, twice, plain = gram(self.weights * f), gram(self.weights**2 * f), gram(np.ones(len(f)))
        explained = returned = 0.0
        step = max(1, _ENTRIES_AT_A_TIME // self.x.width)
        for start in range(0, self.x.width, step):
            part = slice(start, start + step)
            explained += np.trace(solve(once[:, part])[part])
            returned += np.trace(solve(plain @ solve(twice[:, part]))[part])
        return float(f.sum() - 2 * explained + returned)
