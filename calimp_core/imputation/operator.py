"""Imputation as a linear operator (Beaumont and Bissonnette 2011, eq. 3.1)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from calimp_core.imputation.regression import Regression
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import SMALL, Dense, Indices, Matrix, Vector, dense, group_sums, scale_rows
from calimp_core.linalg.cells import CellMatrix
from calimp_core.linalg.residuals import Residuals


@dataclass(frozen=True, eq=False)
class LinearImputation:
    """y* = φ₀ + Φ y on the imputed rows, and 0 elsewhere. Φ is applied and transposed, but never built.

    offset: (rows,) φ₀. donor: (rows,) the row whose value is copied, or -1.
    predictions: regressions, each with the rows that it fills.
    """

    offset: Vector
    donor: Indices
    predictions: Sequence[tuple[Regression, Indices]] = ()

    def apply(self, values: Vector) -> Vector:
        imputed = self.offset + np.where(self.donor >= 0, values[self.donor], 0.0)
        for regression, rows in self.predictions:
            imputed[rows] += regression.predict(values, rows)
        return imputed

    def error_coefficients(self, weighted: Matrix) -> Residuals:
        """The coefficient of each y_k in the imputation error (5.8), for each column of `weighted`.

        `weighted` is w a on the imputed rows and 0 elsewhere. The result is W = Φ' w a on observed rows,
        and −w a on imputed ones.
        """
        values = -weighted
        if (has_donor := self.donor >= 0).any():
            values = values + group_sums(weighted, np.maximum(self.donor, 0), len(self.donor), has_donor.astype(float))
        if not self.predictions:
            return Residuals(values)
        return Residuals.of(values, self._stacked[1], -self._solved(weighted))

    def carried(self, weighted: Matrix, of_donors: Vector, of_fits: Sequence[Vector]) -> Residuals:
        """W e on the observed rows, where e may differ between the methods that borrow from a row.

        of_donors: (rows,) the e of each recipient's donor, else 0. of_fits: e on the fitted rows of each prediction.
        """
        values = group_sums(weighted, np.maximum(self.donor, 0), len(self.donor), of_donors)
        if not self.predictions:
            return Residuals(values)
        fits = zip((fit for fit, _ in self.predictions), of_fits, strict=True)
        blocks = [(fit.rows, scale_rows(fit.x.values, fit.weights * e)) for fit, e in fits]
        return Residuals.of(values, CellMatrix(_side_by_side(blocks, len(self.donor))), -self._solved(weighted))

    def _solved(self, weighted: Matrix) -> Dense:
        """One below the other, each regression's (X'QX)⁻¹ Σ w a x, summed over the rows that it fills."""
        ends = np.cumsum([regression.x.width for regression, _ in self.predictions])
        demands = np.split(dense(self._stacked[0].T @ weighted), ends[:-1])
        return np.vstack([fit.solver.solve(demand) for (fit, _), demand in zip(self.predictions, demands, strict=True)])

    @cached_property
    def _stacked(self) -> tuple[Matrix, CellMatrix]:
        """Side by side, each regression's x on the rows that it fills, and its q x on the rows that it is fitted on."""
        filled = [(rows, fit.predictors.on(rows)) for fit, rows in self.predictions]
        fitted = [(fit.rows, scale_rows(fit.x.values, fit.weights)) for fit, _ in self.predictions]
        return _side_by_side(filled, len(self.donor)), CellMatrix(_side_by_side(fitted, len(self.donor)))


def _side_by_side(blocks: list[tuple[Indices, Matrix]], rows: int) -> Matrix:
    starts = np.cumsum([0, *(block.shape[1] for _, block in blocks)])
    if rows * starts[-1] <= SMALL:
        matrix = np.zeros((rows, starts[-1]))
        for (places, block), start in zip(blocks, starts, strict=False):
            matrix[places, start : start + block.shape[1]] = dense(block)
        return matrix
    parts = [(places, sparse.coo_array(block), start) for (places, block), start in zip(blocks, starts, strict=False)]
    row = np.concatenate([places[block.row] for places, block, _ in parts]).astype(np.int32)
    column = np.concatenate([block.col + start for _, block, start in parts]).astype(np.int32)
    return sparse.csr_array((np.concatenate([block.data for _, block, _ in parts]), (row, column)), (rows, starts[-1]))
