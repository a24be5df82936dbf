"""Array types, and the few operations that must work alike on dense and sparse matrices."""

from collections.abc import Sequence
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from calimp_core.linalg.factored import Factored
from calimp_core.linalg.forms import Unknown

Vector: TypeAlias = NDArray[np.float64]
Dense: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.integer[Any]]
Matrix: TypeAlias = Any  # Dense, scipy.sparse.csr_array, or for linearised variables Factored or Unknown

# Below this many entries, the overhead of a sparse call exceeds the whole dense computation.
SMALL = 40_000


def dense(matrix: Matrix) -> Dense:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def zeros_like(matrix: Matrix) -> Matrix:
    if isinstance(matrix, Unknown):
        return Unknown(matrix.height, {})
    return np.zeros(matrix.shape) if isinstance(matrix, np.ndarray) else sparse.csr_array(matrix.shape)


def scale_rows(matrix: Matrix, factors: Vector) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * (factors if matrix.ndim == 1 else factors[:, None])
    if isinstance(matrix, Factored | Unknown):
        return matrix.scaled(factors)
    matrix = matrix.tocsr()
    data = matrix.data * by_entry(matrix, factors)
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def totals_under(weights: Sequence[Vector], matrix: Matrix) -> Dense:
    """(sets of weights, columns). The sets are taken one at a time, since stacking them would copy them all."""
    if isinstance(matrix, np.ndarray):
        return np.array([each @ matrix for each in weights])
    by_column = matrix.T.tocsr()
    is_full = np.diff(by_column.indptr) > matrix.shape[0] / 2
    # Stored by rows, the product reads the weights in their order.
    full, others = by_column[is_full].toarray(), by_column[~is_full].tocsc()
    totals = np.empty((len(weights), matrix.shape[1]))
    for row, each in zip(totals, weights, strict=True):
        row[is_full], row[~is_full] = full @ each, others @ each
    return totals


def without_zeros(matrix: Matrix) -> Matrix:
    """The matrix itself, which stores no zeros after this if it is sparse."""
    if not isinstance(matrix, np.ndarray):
        matrix.eliminate_zeros()
    return matrix


def occupied_columns(matrix: Matrix) -> Mask:
    """The columns that hold anything but zeros."""
    if isinstance(matrix, np.ndarray):
        return np.asarray(matrix.any(axis=0))
    if isinstance(matrix, Factored):
        return matrix.occupied_columns()
    return np.bincount(matrix.indices[matrix.data != 0], minlength=matrix.shape[1]) > 0


def column_products(left: Matrix, right: Matrix, weights: Vector | None = None) -> Vector:
    """Σ_k weights_k left_kj right_kj for each column j."""
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return np.einsum("kj,kj->j", left, right) if weights is None else weights @ (left * right)
    if isinstance(left, np.ndarray):
        left, right = right, left
    if isinstance(left, Factored | Unknown):
        return cast(Vector, left.products(right, weights))
    product = left.multiply(right)
    return np.asarray(product.sum(axis=0) if weights is None else product.T @ weights)


def group_sums(values: Matrix, groups: Indices, count: int, weights: Vector | None = None) -> Matrix:
    """Σ weights · values over the rows of each group; sparse for sparse values."""
    if isinstance(values, np.ndarray) and (values.ndim == 1 or values.shape[1] <= 8):
        if count == 1 and values.ndim == 2 and values.shape[1] > 1:
            return (np.ones((1, len(values))) if weights is None else weights[None]) @ values
        weighted = values if weights is None else scale_rows(values, weights)
        if values.ndim == 1:
            return np.bincount(groups, weighted, count)
        sums = np.empty((count, values.shape[1]))
        for column in range(values.shape[1]):
            sums[:, column] = np.bincount(groups, weighted[:, column], count)
        return sums
    if isinstance(values, Factored):
        return (values if weights is None else values.scaled(weights)).summed(groups, count)
    if isinstance(values, Unknown):
        return values.summed(summing_matrix(groups, count, weights))
    if isinstance(values, sparse.csr_array) and count * values.shape[1] <= 2 * values.nnz:
        return sparse.csr_array(_sums_in_a_table(values, groups, count, weights))
    return summing_matrix(groups, count, weights) @ values


def _sums_in_a_table(values: Matrix, groups: Indices, count: int, weights: Vector | None) -> Dense:
    """One pass in the order of the rows, where a sparse product would jump between them."""
    width, by_row = values.shape[1], values if weights is None else scale_rows(values, weights)
    # Forming a sparse matrix adds the entries that meet.
    table = sparse.coo_array((by_row.data, (by_entry(values, groups.astype(np.int32)), values.indices)), (count, width))
    return np.asarray(table.toarray())


def by_entry(matrix: Matrix, by_row: NDArray[Any]) -> NDArray[Any]:
    """A row's value for each of its entries. Most matrices here have equally many in each row, which is quicker."""
    entries = np.diff(matrix.indptr)
    if not (len(entries) and entries.min() == entries.max() <= 8):
        return np.repeat(by_row, entries)
    repeated = np.empty((len(entries), entries[0]), by_row.dtype)
    for column in repeated.T:
        column[:] = by_row
    return repeated.ravel()


def summing_matrix(groups: Indices, count: int, weights: Vector | None = None) -> Matrix:
    """The sparse (groups, rows) matrix that sums weighted rows by group."""
    rows = len(groups)
    data = np.ones(rows) if weights is None else weights
    pointers = np.arange(rows + 1, dtype=np.int32)
    return sparse.csc_array((data, groups.astype(np.int32, copy=False), pointers), shape=(count, rows)).tocsr()


def from_entries(columns: Indices, values: Dense, width: int) -> Matrix:
    """A matrix with the same number of entries in each row, given as two (rows, entries) arrays.

    Within a row the columns must differ.
    """
    rows, entries = columns.shape
    if rows * width <= SMALL or width <= 2 * entries:
        matrix = np.zeros((rows, width))
        matrix[np.arange(rows)[:, None], columns] = values
        return matrix
    pointers = np.arange(rows + 1, dtype=np.int32) * entries
    indices = columns.astype(np.int32, copy=False).ravel()
    return sparse.csr_array((values.ravel(), indices, pointers), shape=(rows, width))


def compact(codes: Indices, count: int) -> tuple[Indices, Indices]:
    """Renumber codes in [0, count) without gaps: the new codes, and the old code of each new one."""
    if count > min(32 * len(codes) + 1000, 4 * len(codes) + 1_000_000):
        used, renumbered = np.unique(codes, return_inverse=True)
        return renumbered, used
    present = np.zeros(count, dtype=bool)
    present[codes] = True
    (used,) = present.nonzero()
    if len(used) == count:
        return codes, used
    places = np.empty(count, dtype=np.intp)
    places[used] = np.arange(len(used))
    return places[codes], used


def representatives(groups: Indices, count: int) -> Indices:
    """One row of each group."""
    rows = np.zeros(count, dtype=np.intp)
    rows[groups] = np.arange(len(groups))
    return rows


def rows_by_group(groups: Indices, count: int) -> list[Indices]:
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.cumsum(np.bincount(groups, minlength=count))[:-1])


def divide(numerator: Any, denominator: Any, otherwise: float = np.nan) -> Vector:
    """Elementwise quotient, with `otherwise` where the denominator is zero."""
    if isinstance(denominator, np.ndarray) and denominator.ndim and np.count_nonzero(denominator) == denominator.size:
        return np.divide(numerator, denominator, dtype=float)
    result = np.empty(np.broadcast(numerator, denominator).shape)
    result.fill(otherwise)
    return np.divide(numerator, denominator, out=result, where=np.not_equal(denominator, 0))
