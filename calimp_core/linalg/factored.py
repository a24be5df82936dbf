"""Many columns that are combinations of a few sparse ones."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from calimp_core.lazy import cached_property

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer[Any]]


@dataclass(frozen=True, eq=False)
class Combinations:
    """Columns that each combine a few others, as the differences between domains do. `matrix` is (others, columns)."""

    matrix: sparse.csc_array

    def quadratic(self, products: Floats) -> Floats:
        """c' products c, for each column c."""
        return np.asarray(self._outer_products @ products.ravel())

    @cached_property
    def _outer_products(self) -> sparse.csr_array:
        (size, width), matrix = self.matrix.shape, self.matrix
        counts = np.diff(matrix.indptr)
        pointers = np.append(0, np.cumsum(counts**2))
        column = np.repeat(np.arange(width), counts**2)
        first, second = matrix.indptr[column] + np.divmod(np.arange(pointers[-1]) - pointers[column], counts[column])
        places = matrix.indices[first].astype(np.intp) * size + matrix.indices[second]
        return sparse.csr_array((matrix.data[first] * matrix.data[second], places, pointers), shape=(width, size**2))


@dataclass(frozen=True, eq=False)
class Factored:
    """A matrix that is never formed: entry e adds `data[e]` times the row `kinds[e]` of `mix` to its row `rows[e]`.

    Whatever runs over the rows is done on the entries, so its cost does not grow with the columns of `mix`.
    is_plain: whether no row has more than one entry. combined: if given, the columns are these combinations of those.
    """

    height: int
    rows: Integers
    kinds: Integers
    data: Floats
    mix: Floats
    is_plain: bool = False
    combined: Combinations | None = None
    # So that an array on the left of an operator leaves the work to this class.
    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, (self.mix if self.combined is None else self.combined.matrix).shape[1]

    def toarray(self) -> Floats:
        return np.asarray(self._base @ self._written_out.mix)

    def scaled(self, factors: Floats) -> "Factored":
        """Each row times its factor."""
        own = factors[self.rows]
        if np.count_nonzero(own) > len(own) // 2:
            return self._with(self.height, self.rows, self.kinds, self.data * own, self.is_plain)
        (kept,) = own.nonzero()
        return self._with(self.height, self.rows[kept], self.kinds[kept], self.data[kept] * own[kept], self.is_plain)

    def summed(self, groups: Integers, count: int) -> "Factored":
        """The sum of the rows in each group. Entries that meet are added where many do, as products go by pairs."""
        rows, width = groups[self.rows], len(self.mix)
        if count * width > len(rows):
            return self._with(count, rows, self.kinds, self.data)
        table = _table(rows, self.kinds, self.data, (count, width))
        rows, kinds = table.nonzero()
        return self._with(count, rows, kinds, table[rows, kinds])

    def occupied_columns(self) -> NDArray[np.bool_]:
        """With combinations, also those in which the columns cancel."""
        occupied = self.mix[self._by_kind(np.abs(self.data)) > 0].any(axis=0)
        return np.asarray(occupied if self.combined is None else self.combined.quadratic(np.diag(occupied)) > 0)

    def products(self, other: Any, weights: Floats | None) -> Floats:
        """Σ_k weights_k self_kj other_kj for each column j."""
        if isinstance(other, Factored) and other.combined is not self.combined:
            return self._written_out.products(other._written_out, weights)
        if isinstance(other, Factored) and self.is_plain and not other.is_plain:
            return other.products(self, weights)
        data = self.data if weights is None else self.data * weights[self.rows]
        if not isinstance(other, Factored):
            return np.asarray(np.einsum("pj,pj->j", self._written_out.mix, _dense(self._transposed(data) @ other)))
        is_alike = _equal(self.rows, other.rows) and _equal(self.kinds, other.kinds)
        if is_alike and self.is_plain:
            return self._mixed(self._by_kind(data * other.data)[:, None] * other.mix)
        shape = len(self.mix), len(other.mix)
        if is_alike and _equal(self.data, other.data) and self._pairs is not None:
            first, second = self._pairs
            crossed = _table(self.kinds[first], self.kinds[second], data[first] * self.data[second], shape)
            crossed = crossed + crossed.T + np.diag(self._by_kind(data * self.data))
        elif other.is_plain:
            kinds, entries = other._by_row
            crossed = _table(self.kinds, kinds[self.rows], data * entries[self.rows], shape)
        else:
            crossed = _dense(self._transposed(data) @ other._base)
        return self._mixed(crossed @ other.mix)

    def magnitudes(self, weights: Floats) -> Floats:
        """Σ weights y² for each column as if no entries met in a row: the scale on which digits are lost."""
        return self._mixed(self._by_kind(self.data**2 * weights[self.rows])[:, None] * self.mix)

    def crossed_with(self, left: Floats) -> Floats:
        """left' self, for a dense `left` that is narrow."""
        entries = sparse.coo_array((self.data, (self.kinds, self.rows)), shape=(len(self.mix), self.height))
        return self._columns((entries @ left).T)

    def __getitem__(self, key: tuple[Any, Any]) -> Any:
        """Some columns of all rows; or, from two arrays, one entry of each row."""
        rows, columns = key
        if isinstance(rows, slice) and self.combined is not None:
            chosen = self.combined.matrix[:, columns]
            return replace(self, mix=np.asarray(self.mix @ chosen), combined=None)
        if isinstance(rows, slice):
            return replace(self, mix=np.ascontiguousarray(self.mix[:, columns]))
        entries = self._written_out.mix.ravel()[self.kinds * self.shape[1] + columns[self.rows]]
        return np.bincount(self.rows, self.data * entries, self.height)

    def __rmatmul__(self, left: Any) -> Floats:
        by_kind = self._by_kind(self.data * left[self.rows]) if left.ndim == 1 else _dense(left @ self._base)
        return self._columns(by_kind)

    def __neg__(self) -> "Factored":
        return self._with(self.height, self.rows, self.kinds, -self.data, self.is_plain)

    def __add__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return other + self.toarray()
        if not isinstance(other, Factored):
            if not (sparse.issparse(other) and other.nnz):
                return self
            entries = other.tocoo()
            other = Factored(self.height, entries.row, entries.col, entries.data, np.eye(self.shape[1]))
        if other.combined is not self.combined:
            return self._written_out + other._written_out
        is_shared = other.mix is self.mix
        return Factored(
            self.height,
            np.concatenate([self.rows, other.rows]),
            np.concatenate([self.kinds, other.kinds + (0 if is_shared else len(self.mix))]),
            np.concatenate([self.data, other.data]),
            self.mix if is_shared else np.vstack([self.mix, other.mix]),
            combined=self.combined,
        )

    __radd__ = __add__

    def _with(self, height: int, rows: Integers, kinds: Integers, data: Floats, is_plain: bool = False) -> "Factored":
        return Factored(height, rows, kinds, data, self.mix, is_plain, self.combined)

    def _columns(self, by_kind: Floats) -> Floats:
        """From sums by kind, along the last axis, to sums by column."""
        return np.asarray(by_kind @ self.mix if self.combined is None else by_kind @ self.mix @ self.combined.matrix)

    def _mixed(self, right: Floats) -> Floats:
        """Each column's product with itself of `mix` and of `right`, which has the shape of `mix`."""
        if self.combined is None:
            return np.asarray(np.einsum("pj,pj->j", self.mix, right))
        return self.combined.quadratic(self.mix.T @ right)

    def _by_kind(self, values: Floats) -> Floats:
        return np.bincount(self.kinds, values, len(self.mix)).astype(float, copy=False)

    def _transposed(self, data: Floats) -> sparse.csr_array:
        return _compressed(self.kinds, self.rows, data, (len(self.mix), self.height))

    @property
    def _written_out(self) -> "Factored":
        return self if self.combined is None else self[:, :]

    @cached_property
    def _base(self) -> sparse.csr_array:
        return _compressed(self.rows, self.kinds, self.data, (self.height, len(self.mix)))

    @cached_property
    def _by_row(self) -> tuple[Integers, Floats]:
        """Of a plain matrix, each row's kind and entry."""
        kinds, data = np.zeros(self.height, dtype=np.intp), np.zeros(self.height)
        kinds[self.rows], data[self.rows] = self.kinds, self.data
        return kinds, data

    @cached_property
    def _pairs(self) -> tuple[Integers, Integers] | None:
        """The pairs of entries that share a row; None where they are many."""
        counts = np.bincount(self.rows)
        if counts @ counts > 10 * len(self.rows) or counts.max(initial=0) > 60:
            return None
        order = np.argsort(self.rows, kind="stable")
        rows, found = np.append(self.rows[order], -1), list[Integers]()
        (starts,) = (rows[:-1] == rows[1:]).nonzero()
        while len(starts):
            found.append(starts)
            starts = starts[rows[starts + len(found) + 1] == rows[starts]]
        first = np.concatenate([starts, *found])
        second = np.concatenate([starts, *(each + lag for lag, each in enumerate(found, 1))])
        return order[first], order[second]


def _equal(one: NDArray[Any], other: NDArray[Any]) -> bool:
    return one is other or np.array_equal(one, other)


def _table(rows: Integers, columns: Integers, values: Floats, shape: tuple[int, int]) -> Floats:
    """The sum of the values in each cell."""
    cells = rows.astype(np.intp, copy=False) * shape[1] + columns
    return np.bincount(cells, values, shape[0] * shape[1]).astype(float, copy=False).reshape(shape)


def _dense(matrix: Any) -> Floats:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def _compressed(rows: Integers, columns: Integers, data: Floats, shape: tuple[int, int]) -> sparse.csr_array:
    """For products alone: repeated entries are left as they are, since a product adds them anyway."""
    entries = sparse.coo_array((data, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)
    entries.has_canonical_format = True
    matrix = entries.tocsr()
    matrix.has_canonical_format = matrix.has_sorted_indices = False
    return matrix
