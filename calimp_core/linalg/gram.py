"""Solving the normal equations X'WX b = r when X is sparse and has redundant columns."""

import numpy as np
from scipy.linalg import lapack

from calimp_core.linalg.arrays import Dense, Indices, Mask, Matrix, Vector, dense, scale_rows
from calimp_core.linalg.cells import CellMatrix


class GramSolver:
    """A factorisation of X'WX. Redundant columns get the coefficient 0.

    Columns that share no row (the largest classification, typically) are eliminated at no cost, and
    only their Schur complement is factorised densely.

    Redundancy can only be judged under non-negative weights. For other weights, pass as `kept` the
    columns that another solver kept.
    """

    def __init__(self, x: CellMatrix, weights: Vector, kept: Mask | None = None, ridge: Vector | None = None) -> None:
        self.x = x
        self.gram = x.gram(weights)
        diagonal = self.gram.diagonal() + (0.0 if ridge is None else ridge)
        usable = (diagonal != 0) if kept is None else (diagonal != 0) & kept
        (self._lead,), (rest,) = (usable & x.disjoint).nonzero(), (usable & ~x.disjoint).nonzero()
        self._inverse_lead = 1 / diagonal[self._lead]

        rest_columns = self.gram[:, rest]
        schur = dense(rest_columns[rest])
        schur.flat[:: len(rest) + 1] = diagonal[rest]
        coupling = rest_columns[self._lead]
        reduced = scale_rows(coupling, self._inverse_lead)
        if len(self._lead):
            schur -= dense(coupling.T @ reduced)
        scale = 1 / np.sqrt(np.abs(diagonal[rest]))
        schur *= scale * scale[:, None]
        if kept is None:
            # Rounding in the sums that made the matrix grows with their length.
            chosen = _independent(schur, tolerance=1e-11 + 1e-15 * x.cells)
            rest, scale, reduced, schur = rest[chosen], scale[chosen], reduced[:, chosen], schur[chosen][:, chosen]
        self._rest, self._scale, self._reduced = rest, scale, reduced
        self._factors = None
        if len(rest):
            lu, pivots, failure = lapack.dgetrf(schur)
            if failure:
                raise np.linalg.LinAlgError("the normal equations are singular")
            self._factors = (lu, pivots)
        self.kept: Mask = np.zeros(x.width, dtype=bool)
        self.kept[self._lead] = self.kept[rest] = True

    def solve(self, right: Matrix) -> Dense:
        """The coefficients for one right-hand side (columns,) or several (columns, sides)."""
        right = dense(right)
        solution = np.zeros(right.shape)
        if not len(self._lead):
            solution[self._rest] = self._solve_rest(right[self._rest])
            return solution
        lead = right[self._lead]
        rest = self._solve_rest(right[self._rest] - self._reduced.T @ lead)
        solution[self._rest] = rest
        solution[self._lead] = scale_rows(lead, self._inverse_lead) - self._reduced @ rest
        return solution

    def _solve_rest(self, right: Dense) -> Dense:
        if self._factors is None or right.size == 0:
            return right
        solution, _ = lapack.dgetrs(*self._factors, scale_rows(right, self._scale))
        return scale_rows(solution, self._scale)

    def dependencies(self, columns: Indices) -> Dense:
        """For each given redundant column a vector b with X b = 0 and -1 in that place: (columns, given)."""
        combinations = self.solve(self.gram[:, columns])
        combinations[columns, np.arange(len(columns))] = -1.0
        return combinations

    def quadratic_forms(self) -> Vector:
        """x_k' (X'WX)⁻¹ x_k for every row."""
        forms = np.empty(self.x.cells)
        step = max(1, 2_000_000 // max(1, len(self._rest)))
        for start in range(0, self.x.cells, step):
            rows = self.x.values[start : start + step]
            lead = rows[:, self._lead]
            rest = (dense(rows[:, self._rest]) - dense(lead @ self._reduced)).T
            forms[start : start + step] = (lead * lead) @ self._inverse_lead + (rest * self._solve_rest(rest)).sum(0)
        return self.x.by_row(forms)


def _independent(matrix: Dense, tolerance: float) -> Indices:
    """A largest independent set of columns of a positive semidefinite matrix, by pivoted Cholesky."""
    # LAPACK takes its first pivot without looking at the tolerance.
    if len(matrix) == 0 or matrix.diagonal().max() <= tolerance:
        return np.zeros(0, dtype=np.intp)
    _, pivots, rank, _ = lapack.dpstrf(matrix, tol=tolerance)
    return np.sort(pivots[:rank] - 1)
