"""Solving the normal equations X'WX b = r when X is sparse and has redundant columns."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from calimp_core.linalg.arrays import SMALL, Dense, Indices, Mask, Matrix, Vector, column_products, dense, scale_rows
from calimp_core.linalg.cells import CellMatrix
from calimp_core.linalg.forms import Unknown
from calimp_core.linalg.large import LargeSystem

LARGE = 700  # Up to this many columns, a dense factorisation is the fastest.
_MANY = 150  # From here on, leverages come from the inverse.

_NONE = np.zeros(0, dtype=np.intp)

_Solve = Callable[[Dense], Dense]


class GramSolver:
    """A factorisation of X'WX. Redundant columns get the coefficient 0.

    Columns that share no row (the largest classification, typically) are eliminated at no cost, and
    only their Schur complement is factorised: densely, unless it is large.

    Redundancy can only be judged under non-negative weights. For other weights, pass as `kept` the
    columns that another solver kept.
    """

    def __init__(self, x: CellMatrix, weights: Vector, kept: Mask | None = None, ridge: Vector | None = None) -> None:
        self.x = x
        self.gram = x.gram(weights)
        diagonal = self.gram.diagonal() if ridge is None else self.gram.diagonal() + ridge
        usable = diagonal != 0 if kept is None else (diagonal != 0) & kept
        self._lead: Indices = _NONE
        self._large: LargeSystem | None = None
        self._reduced: Matrix
        # Rounding in the sums that made the matrix grows with their length.
        tolerance = 1e-11 + 1e-15 * x.cells
        if isinstance(self.gram, np.ndarray):
            (rest,) = usable.nonzero()
            own = self.gram.copy() if len(rest) == x.width else self.gram.take(rest, 0).take(rest, 1)
        else:
            rest, own, coupling = self._eliminate_lead(diagonal, usable)
        diagonal = diagonal[rest]
        scale = 1 / np.sqrt(np.abs(diagonal))
        chosen: Indices | slice | None = None if kept is None else slice(None)
        large = None
        if len(rest) > LARGE and not isinstance(own, np.ndarray) and weights.min() >= 0:
            large = self._large_system(own, coupling, scale)
            chosen = large.independent(tolerance) if kept is None else chosen
        if large is not None and chosen is not None:
            self._large = large if isinstance(chosen, slice) else large.on(chosen)
            self._solve_scaled: _Solve = self._large.solve
        else:
            schur = dense(own)
            if ridge is not None:
                schur.flat[:: len(rest) + 1] = diagonal
            if len(self._lead):
                schur -= dense(coupling.T @ self._reduced)
            schur *= scale * scale[:, None]
            chosen, self._solve_scaled = _pivoted_cholesky(schur, tolerance) if chosen is None else (chosen, _lu(schur))
        self._rest, self._scale = rest[chosen], scale[chosen]
        self.kept: Mask = np.zeros(x.width, dtype=bool)
        self.kept[self._rest] = True
        if len(self._lead):
            self.kept[self._lead], reduced = True, self._reduced[:, chosen]
            self._reduced = dense(reduced) if reduced.shape[0] * reduced.shape[1] <= SMALL // 4 else reduced
        else:
            self._inverse_lead, self._reduced = np.zeros(0), np.zeros((0, len(self._rest)))

    def _eliminate_lead(self, diagonal: Vector, usable: Mask) -> tuple[Indices, Matrix, Matrix]:
        """The usable columns beside the disjoint ones, their own block of X'WX, and their block with those."""
        (self._lead,), (rest,) = (usable & self.x.disjoint).nonzero(), (usable & ~self.x.disjoint).nonzero()
        self._inverse_lead = 1 / diagonal[self._lead]
        rest_columns = self.gram[:, rest]
        coupling = rest_columns[self._lead]
        self._reduced = scale_rows(coupling, self._inverse_lead)
        return rest, rest_columns[rest], coupling

    def _large_system(self, own: Matrix, coupling: Matrix, scale: Vector) -> LargeSystem:
        scaling = sparse.diags_array(scale)
        own = scaling @ own @ scaling
        own = own + sparse.diags_array(1 - own.diagonal())  # With the ridge, if there is one.
        return LargeSystem(own.tocsr(), scale_rows(coupling @ scaling, np.sqrt(self._inverse_lead)))

    def solve(self, right: Matrix) -> Dense:
        """The coefficients for one right-hand side (columns,) or several (columns, sides)."""
        if isinstance(right, Unknown):
            return cast(Dense, right.mapped(self.solve))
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
        scale = self._scale if right.ndim == 1 else self._scale[:, None]
        return self._solve_scaled(right * scale) * scale if right.size else right

    def dependencies(self, columns: Indices) -> Dense:
        """For each given redundant column a vector b with X b = 0 and -1 in that place: (columns, given)."""
        combinations = self.solve(self.gram[:, columns])
        combinations[columns, np.arange(len(columns))] = -1.0
        return combinations

    def quadratic_forms(self) -> Vector:
        """x_k' (X'WX)⁻¹ x_k for every row."""
        if len(self._rest) > _MANY and sparse.issparse(self.x.values):
            return self.x.by_row(self._forms_from_inverse())
        forms = np.empty(self.x.cells)
        step = max(1, 2_000_000 // max(1, len(self._rest)))
        for start in range(0, self.x.cells, step):
            rows = self.x.values[start : start + step]
            lead = rows[:, self._lead]
            rest = (dense(rows[:, self._rest]) - dense(lead @ self._reduced)).T
            forms[start : start + step] = (lead * lead) @ self._inverse_lead + (rest * self._solve_rest(rest)).sum(0)
        return self.x.by_row(forms)

    def _forms_from_inverse(self) -> Vector:
        """A sparse row needs only a few entries of the inverse, which is cheaper than a solution for each row.

        With S the Schur complement, a row with the entry a in the lead column l and z in the others has the form
        a²/D_l + (z − a R_l)' S⁻¹ (z − a R_l), where R is `_reduced`.
        """
        inverse = self._large.inverse() if self._large else self._solve_scaled(np.eye(len(self._rest)))
        scaling = sparse.diags_array(self._scale)
        z, reduced = (sparse.csr_array(part @ scaling) for part in (self.x.values[:, self._rest], self._reduced))
        forms, lengths = np.zeros(self.x.cells), np.diff(z.indptr)
        for first, second in itertools.combinations_with_replacement(range(lengths.max()), 2):
            (rows,) = (lengths > second).nonzero()
            one, other = z.indptr[rows] + first, z.indptr[rows] + second
            products = z.data[one] * z.data[other] * inverse[z.indices[one], z.indices[other]]
            forms[rows] += products if first == second else 2 * products
        lead, step = sparse.csc_array(self.x.values[:, self._lead]), max(1, 2_000_000 // len(self._rest))
        lead.eliminate_zeros()
        for start in range(0, len(self._lead), step):
            part = slice(start, start + step)
            solved, a = reduced[part] @ inverse, lead[:, part].tocoo()
            own = self._inverse_lead[part] + column_products(reduced[part].T, solved.T)
            entries = z[a.row].tocoo()
            crossed = np.bincount(entries.row, entries.data * solved[a.col[entries.row], entries.col], a.nnz)
            forms[a.row] += a.data * (a.data * own[a.col] - 2 * crossed)
        return forms


def _pivoted_cholesky(matrix: Dense, tolerance: float) -> tuple[Indices, _Solve]:
    """A largest independent set of columns of a positive semidefinite matrix, and the solver on those."""
    rank, pivots, factor = 0, _NONE, matrix
    # LAPACK takes its first pivot without looking at the tolerance.
    if len(matrix) and (matrix[0, 0] > tolerance or matrix.diagonal().max() > tolerance):
        factor, pivots, rank, _ = lapack.dpstrf(matrix, tol=tolerance)
    return np.subtract(pivots[:rank], 1, dtype=np.intp), partial(
        _cholesky_solve, np.asfortranarray(factor[:rank, :rank])
    )


def _cholesky_solve(factor: Dense, right: Dense) -> Dense:
    return lapack.dpotrs(factor, right)[0]


def _lu(matrix: Dense) -> _Solve:
    """The solver for a regular matrix that need not be definite."""
    lu, pivots, failure = lapack.dgetrf(matrix) if len(matrix) else (matrix, np.zeros(0, dtype=int), 0)
    if failure:
        raise np.linalg.LinAlgError("the normal equations are singular")
    return partial(_lu_solve, lu, pivots)


def _lu_solve(lu: Dense, pivots: Indices, right: Dense) -> Dense:
    return lapack.dgetrs(lu, pivots, right)[0]
