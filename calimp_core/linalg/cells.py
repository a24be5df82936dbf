"""A tall matrix stored by its distinct rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import (
    Dense,
    Indices,
    Mask,
    Matrix,
    Vector,
    compact,
    dense,
    group_sums,
    scale_rows,
    summing_matrix,
)
from calimp_core.linalg.forms import Unknown

_MOST_REMEMBERED = 8
_NARROW = 80  # Up to this many columns, a product is quicker with dense rows.
_FEW_COLUMNS = 200  # These are factorised in no time.


@dataclass(frozen=True, eq=False)
class CellMatrix:
    """The (rows, columns) matrix X = values[cell]. Without `cell`, every row is its own cell."""

    values: Matrix
    cell: Indices | None = None

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    @property
    def cells(self) -> int:
        return int(self.values.shape[0])

    def by_cell(self, weights: Vector) -> Vector:
        return weights if self.cell is None else group_sums(weights, self.cell, self.cells)

    def by_row(self, per_cell: Matrix) -> Matrix:
        return per_cell if self.cell is None else per_cell[self.cell]

    def dot(self, coefficients: Dense) -> Dense:
        """X b."""
        return self.by_row(self.values @ coefficients)

    def dot_at(self, coefficients: Dense, columns: Indices) -> Vector:
        """(X B)[k, columns[k]] for each row k, without forming X B."""
        if not np.count_nonzero(columns):
            return self.dot(coefficients[:, 0])
        cell, width = np.arange(self.cells) if self.cell is None else self.cell, coefficients.shape[1]
        if self.cells * width <= 16 * len(cell):
            return np.asarray(self.values @ coefficients).ravel()[cell * width + columns]
        pair, used = compact(cell.astype(np.intp) * width + columns, self.cells * width)
        rows, column = self.values[used // width], used % width
        if isinstance(rows, np.ndarray):
            return np.einsum("kj,jk->k", rows, coefficients[:, column])[pair]
        row = np.repeat(np.arange(len(used)), np.diff(rows.indptr))
        return group_sums(rows.data * coefficients[rows.indices, column[row]], row, len(used))[pair]

    def totals(self, weights: Vector) -> Vector:
        """X' w."""
        return self.by_cell(weights) @ self.values

    def magnitudes(self, weights: Vector) -> Vector:
        """|X|' |w|: the scale on which a total is judged, since the total itself can be zero."""
        return self.by_cell(np.abs(weights)) @ abs(self.values)

    def gram(self, weights: Vector) -> Matrix:
        """X' diag(w) X."""
        return self._transposed @ scale_rows(self.values, self.by_cell(weights))

    def cross(self, weights: Vector, other: Matrix) -> Matrix:
        """X' diag(w) Y."""
        if isinstance(other, Unknown):
            return self.scaled(weights).values.T @ other
        if self.cell is None:
            return self._transposed @ scale_rows(other, weights)
        return self._transposed @ group_sums(other, self.cell, self.cells, weights)

    def summed(self, groups: Indices, count: int, weights: Vector) -> "CellMatrix":
        """Σ w x over the rows of each group."""
        if self.cell is None:
            return CellMatrix(group_sums(self.values, groups, count, weights))
        summing = summing_matrix(groups, count, weights)
        to_cells = sparse.csr_array((summing.data, self.cell[summing.indices], summing.indptr), (count, self.cells))
        return CellMatrix(to_cells @ self.values)

    def scaled(self, weights: Vector) -> "CellMatrix":
        """diag(w) X, as a sparse matrix."""
        return CellMatrix(sparse.csr_array(scale_rows(self.by_row(self.values), weights)))

    def take(self, rows: Indices | Mask) -> "CellMatrix":
        return CellMatrix(self.values[rows]) if self.cell is None else CellMatrix(self.values, self.cell[rows])

    def columns(self, columns: Indices | slice) -> "CellMatrix":
        return CellMatrix(self.values[:, columns], self.cell)

    @cached_property
    def _transposed(self) -> Matrix:
        return self.values.T if isinstance(self.values, np.ndarray) else self.values.T.tocsr()

    @cached_property
    def disjoint(self) -> Mask:
        """A large set of columns that share no row, so that their block of X'WX is diagonal.

        Each row votes for its rarest column; columns that win all their rows cannot meet. Two classifications of
        one size split the vote, and the longest run of columns that never meet is then the better set.
        """
        if isinstance(self.values, np.ndarray) or self.values.nnz == 0:
            return np.zeros(self.width, dtype=bool)
        columns, pointers = self.values.indices, self.values.indptr
        uses = np.bincount(columns, minlength=self.width)
        rank = uses * self.width + np.arange(self.width)
        winners = np.minimum.reduceat(rank[columns], pointers[:-1][np.diff(pointers) > 0]) % self.width
        voted: Mask = np.bincount(winners, minlength=self.width) == uses
        if self.width - voted.sum() <= _FEW_COLUMNS:
            return voted
        return max(voted, self._longest_disjoint_run(), key=np.count_nonzero)

    def _longest_disjoint_run(self) -> Mask:
        entries, places = self.values.sorted_indices().tocoo(), np.arange(self.width)
        meet, starts = entries.row[1:] == entries.row[:-1], np.zeros(self.width, dtype=np.intp)
        np.maximum.at(starts, entries.col[1:][meet], entries.col[:-1][meet] + 1)
        starts = np.maximum.accumulate(starts)
        last = (places - starts).argmax()
        return (starts[last] <= places) & (places <= last)


@dataclass(frozen=True, eq=False)
class RememberingMatrix(CellMatrix):
    """It keeps what it last computed of itself alone, since every estimate asks for that with the same weights."""

    _known: list[tuple[str, Any, Vector, Any]] = field(default_factory=list)

    @staticmethod
    def of(x: CellMatrix) -> "RememberingMatrix":
        return RememberingMatrix(x.values, x.cell)

    def gram(self, weights: Vector) -> Matrix:
        def computed() -> Matrix:
            gram = CellMatrix.gram(self, weights)
            return dense(gram) if self.width <= _NARROW else gram

        return self._once("gram", None, weights, computed)

    def summed(self, groups: Indices, count: int, weights: Vector) -> CellMatrix:
        summed: CellMatrix = self._once(
            f"summed {count}", groups, weights, lambda: self.of(CellMatrix.summed(self, groups, count, weights))
        )
        return summed

    def scaled(self, weights: Vector) -> CellMatrix:
        scaled: CellMatrix = self._once("scaled", None, weights, lambda: self.of(CellMatrix.scaled(self, weights)))
        return scaled

    def _once(self, what: str, groups: Indices | None, weights: Vector, compute: Callable[[], Any]) -> Any:
        for known in self._known:
            if known[0] == what and known[1] is groups and np.array_equal(known[2], weights):
                return known[3]
        result = compute()
        self._known[:] = [(what, groups, weights.copy(), result), *self._known[: _MOST_REMEMBERED - 1]]
        return result
