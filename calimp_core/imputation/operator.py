"""Imputation as a linear operator (Beaumont and Bissonnette 2011, eq. 3.1)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from calimp_core.linalg.arrays import SMALL, Indices, Matrix, Vector, dense, group_sums
from calimp_core.linalg.cells import CellMatrix
from calimp_core.linalg.residuals import Residuals


@dataclass(frozen=True, eq=False)
class LinearImputation:
    """imputed = offset + y[donor] + predictors · (fit' y), on all rows, and 0 on those that are not imputed.

    donor: (rows,) the row whose value is copied, or -1.
    predictors: (rows, parameters), nonzero on the rows imputed from a fitted model.
    fit: (rows, parameters), nonzero on observed rows, so that fit' y are the models' coefficients.
    """

    offset: Vector
    donor: Indices
    predictors: Matrix = None
    fit: Matrix = None

    def apply(self, values: Vector) -> Vector:
        """`values` must be finite on every row."""
        imputed = self.offset + np.where(self.donor >= 0, values[self.donor], 0.0)
        return imputed if self.fit is None else imputed + self.predictors @ (values @ self.fit)

    @cached_property
    def _negated_fit(self) -> CellMatrix:
        return CellMatrix(-self.fit)

    def error_coefficients(self, weighted: Matrix) -> Residuals:
        """The coefficient of each y_k in the imputation error (5.8), for each column of `weighted`.

        `weighted` is w a on the imputed rows and 0 elsewhere. The result is W on observed rows and −w a on
        imputed ones.
        """
        values = -weighted
        if (has_donor := self.donor >= 0).any():
            donated = group_sums(weighted, np.maximum(self.donor, 0), len(self.donor), has_donor.astype(float))
            values = values + donated
        if self.fit is None:
            return Residuals(values)
        return Residuals.of(values, self._negated_fit, dense(self.predictors.T @ weighted))


def stack_blocks(blocks: list[tuple[Indices, Matrix]], rows: int) -> Matrix:
    """Set (row numbers, dense block) pairs side by side in one matrix of `rows` rows."""
    starts = np.cumsum([0, *(block.shape[1] for _, block in blocks)])
    if rows * starts[-1] <= SMALL:
        matrix = np.zeros((rows, starts[-1]))
        for (places, block), start in zip(blocks, starts, strict=False):
            matrix[places, start : start + block.shape[1]] = block
        return matrix
    entries = [
        (places, block, *np.nonzero(block), start) for (places, block), start in zip(blocks, starts, strict=False)
    ]
    data = np.concatenate([block[i, j] for _, block, i, j, _ in entries])
    row = np.concatenate([places[i] for places, _, i, _, _ in entries])
    column = np.concatenate([j + start for _, _, _, j, start in entries])
    return sparse.csr_array((data, (row, column)), shape=(rows, starts[-1]))
