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
class Factored:
    """A matrix that is never formed: entry e adds `data[e]` times the row `kinds[e]` of `mix` to its row `rows[e]`.

    Whatever runs over the rows is done on the entries, so its cost does not grow with the columns of `mix`.
    is_plain: whether no row has more than one entry.
    """

    height: int
    rows: Integers
    kinds: Integers
    data: Floats
    mix: Floats
    is_plain: bool = False
    # So that an array on the left of an operator leaves the work to this class.
    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.mix.shape[1]

    def toarray(self) -> Floats:
        return np.asarray(self._base @ self.mix)

    def scaled(self, factors: Floats) -> "Factored":
        """Each row times its factor."""
        data = self.data * factors[self.rows]
        if np.count_nonzero(data) > len(data) // 2:
            return replace(self, data=data)
        (kept,) = data.nonzero()
        return replace(self, rows=self.rows[kept], kinds=self.kinds[kept], data=data[kept])

    def summed(self, groups: Integers, count: int) -> "Factored":
        """The sum of the rows in each group."""
        return Factored(count, groups[self.rows], self.kinds, self.data, self.mix)

    def occupied_columns(self) -> NDArray[np.bool_]:
        return np.asarray(self.mix[self._by_kind(np.abs(self.data)) > 0].any(axis=0))

    def products(self, other: Any, weights: Floats | None) -> Floats:
        """Σ_k weights_k self_kj other_kj for each column j."""
        data = self.data if weights is None else self.data * weights[self.rows]
        if isinstance(other, Factored) and self.is_plain and other.rows is self.rows and other.kinds is self.kinds:
            return self._by_kind(data * other.data) @ (self.mix * other.mix)
        transposed = _compressed(self.kinds, self.rows, data, (len(self.mix), self.height))
        crossed = transposed @ other
        return np.asarray(np.einsum("pj,pj->j", self.mix, crossed.toarray() if sparse.issparse(crossed) else crossed))

    def __getitem__(self, key: tuple[Any, Any]) -> Any:
        """Some columns of all rows; or, from two arrays, one entry of each row."""
        rows, columns = key
        if isinstance(rows, slice):
            return replace(self, mix=np.ascontiguousarray(self.mix[:, columns]))
        entries = self.mix.ravel()[self.kinds * self.shape[1] + columns[self.rows]]
        return np.bincount(self.rows, self.data * entries, self.height)

    def __rmatmul__(self, left: Any) -> Floats:
        if left.ndim == 1:
            return self._by_kind(self.data * left[self.rows]) @ self.mix
        crossed = left @ self._base
        return np.asarray((crossed.toarray() if sparse.issparse(crossed) else crossed) @ self.mix)

    def __neg__(self) -> "Factored":
        return replace(self, data=-self.data)

    def __add__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return other + self.toarray()
        if not isinstance(other, Factored):
            if not (sparse.issparse(other) and other.nnz):
                return self
            entries = other.tocoo()
            other = Factored(self.height, entries.row, entries.col, entries.data, np.eye(self.shape[1]))
        is_shared = other.mix is self.mix
        return Factored(
            self.height,
            np.concatenate([self.rows, other.rows]),
            np.concatenate([self.kinds, other.kinds + (0 if is_shared else len(self.mix))]),
            np.concatenate([self.data, other.data]),
            self.mix if is_shared else np.vstack([self.mix, other.mix]),
        )

    __radd__ = __add__

    def _by_kind(self, values: Floats) -> Floats:
        return np.bincount(self.kinds, values, len(self.mix)).astype(float, copy=False)

    @cached_property
    def _base(self) -> sparse.csr_array:
        return _compressed(self.rows, self.kinds, self.data, (self.height, len(self.mix)))


def _compressed(rows: Integers, columns: Integers, data: Floats, shape: tuple[int, int]) -> sparse.csr_array:
    """For products alone: repeated entries are left as they are, since a product adds them anyway."""
    entries = sparse.coo_array((data, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)
    entries.has_canonical_format = True
    matrix = entries.tocsr()
    matrix.has_canonical_format = matrix.has_sorted_indices = False
    return matrix
