"""Measuring a column from its own mean, where its values lie far from zero.

A date such as 20240301 is nearly a multiple of the constant, and X'WX loses the digits that tell them apart. If the
model holds the constant, the mean can be subtracted without changing the weights or any fitted value.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from calimp_core.linalg.arrays import Indices, Mask, Matrix, Vector, dense
from calimp_core.linalg.cells import CellMatrix
from calimp_core.linalg.gram import GramSolver

FAR = 100  # In standard deviations from zero. X'WX then loses four digits.
_ROUNDING = 1e-14
_COLUMNS_AT_A_TIME = 32


@dataclass(frozen=True, eq=False)
class Origins:
    """The columns that were moved: X became X − X S, where S is `shift`, or None if none was.

    magnification: by how much, at most, the move has enlarged the relative rounding error of a total.
    """

    shift: Matrix = None
    magnification: float = 1.0

    def moved(self, totals: Vector) -> Vector:
        """The totals of the moved columns. `totals` may be those of the first columns alone."""
        return totals if self.shift is None else totals - totals @ self.shift[: len(totals), : len(totals)]

    def original(self, totals: Vector) -> Vector:
        """The reverse of `moved`, for totals that are shown."""
        return totals if self.shift is None else totals + totals @ self.shift[: len(totals), : len(totals)]


def distant_means(columns: Indices, values: Vector, width: int) -> tuple[Vector, float]:
    """Each column's mean if that is far from zero, else 0, and the largest distance in standard deviations.

    `columns` and `values` list the entries of the matrix.
    """
    # A standard deviation is at least the range over √(2n), which settles it for most variables.
    if width == 1 and len(values):
        low, high = values.min(), values.max()
        if FAR * (high - low) > (2 * len(values)) ** 0.5 * max(high, -low):
            return np.zeros(1), 1.0
    counts = np.maximum(np.bincount(columns, minlength=width), 1)
    means = np.bincount(columns, values, width) / counts
    first = np.zeros(width)
    first[columns] = values
    # Measured from one of its own values, a constant column has a spread of exactly 0.
    spreads = np.sqrt(np.bincount(columns, (values - first[columns]) ** 2, width) / counts)
    far = (FAR * spreads < np.abs(means)) & (spreads > _ROUNDING * np.abs(means))
    return means * far, float(np.max(np.abs(means[far]) / spreads[far])) if np.count_nonzero(far) else 1.0


def centred(
    x: CellMatrix, means: Vector, distance: float, rows: Mask, anchors: Sequence[tuple[Mask, Mask]]
) -> tuple[CellMatrix, Origins]:
    """Subtract `means` from the entries of each column whose indicator is a combination of other columns on `rows`.

    anchors: pairs of the columns to move, and the columns of which the combination may consist.
    """
    if not means.any():
        return x, Origins()
    present = sparse.csc_array(x.values != 0, dtype=float)
    weights, shift = rows.astype(float), sparse.csr_array((x.width, x.width))
    for wanted, allowed in anchors:
        columns, others = np.flatnonzero(wanted & (means != 0)), np.flatnonzero(allowed & (means == 0))
        if not len(columns) or not len(others):
            continue
        solver = GramSolver(x.columns(others), weights)
        for part in np.array_split(columns, -(-len(columns) // _COLUMNS_AT_A_TIME)):
            combinations = sparse.coo_array(_exact_combinations(solver, weights, present[:, part].tocsr()))
            places = (others[combinations.row], part[combinations.col])
            shift = shift + sparse.csr_array((combinations.data * means[places[1]], places), shift.shape)
    if not shift.nnz:
        return x, Origins()
    subtracted = present @ sparse.diags_array(means * (abs(shift).sum(axis=0) > 0))
    values = x.values - dense(subtracted) if isinstance(x.values, np.ndarray) else (x.values - subtracted).tocsr()
    return CellMatrix(values, x.cell), Origins(shift, distance)


def _exact_combinations(solver: GramSolver, weights: Vector, indicators: Matrix) -> Matrix:
    """The coefficients that give each indicator from the solver's columns, or zeros where there are none."""
    x = solver.x
    coefficients = solver.solve(x.cross(weights, indicators))
    # With categories they are whole numbers, whose rounding errors the mean would multiply.
    sizes, whole = np.sqrt(solver.gram.diagonal() / weights.sum())[:, None], coefficients.round()
    coefficients = np.where(np.abs(coefficients - whole) * sizes < 1e-8, whole, coefficients)
    misses = weights @ np.abs(x.dot(coefficients) - dense(indicators))
    return coefficients * (misses <= 1e-13 * (weights @ indicators))
