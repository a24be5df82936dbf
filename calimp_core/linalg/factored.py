"""Many columns that are combinations of a few sparse ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Factored:
    """The (rows, columns) matrix base · mix, which is never formed. `base` is sparse, and `mix` small and dense.

    Whatever runs over the rows is done on `base`, so its cost does not grow with the columns.
    """

    base: sparse.csr_array
    mix: NDArray[np.float64]
    # So that an array on the left of an operator leaves the work to this class.
    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.base.shape[0], self.mix.shape[1]

    def toarray(self) -> NDArray[np.float64]:
        return np.asarray(self.base @ self.mix)

    def __getitem__(self, key: tuple[Any, Any]) -> Any:
        """Some columns of all rows; or, from two arrays, one entry of each row."""
        rows, columns = key
        if isinstance(rows, slice):
            return Factored(self.base, self.mix[:, columns])
        base = self.base
        row = np.repeat(rows, np.diff(base.indptr))
        return np.bincount(row, base.data * self.mix[base.indices, columns[row]], len(rows))

    def __rmatmul__(self, left: Any) -> NDArray[np.float64]:
        return np.asarray(_as_array(left @ self.base) @ self.mix)

    def __neg__(self) -> "Factored":
        return Factored(self.base, -self.mix)

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Factored):
            if isinstance(other, np.ndarray):
                return other + self.toarray()
            return self + Factored(other, np.eye(self.shape[1])) if sparse.issparse(other) and other.nnz else self
        if self.mix.shape == other.mix.shape and (self.mix == -other.mix).all():
            return Factored(self.base - other.base, self.mix)
        if self.mix.shape == other.mix.shape and (self.mix == other.mix).all():
            return Factored(self.base + other.base, self.mix)
        added = other.base.copy()
        added.eliminate_zeros()
        return Factored(sparse.hstack([self.base, added], "csr"), np.vstack([self.mix, other.mix]))

    __radd__ = __add__

    def products(self, weighted: Any) -> NDArray[np.float64]:
        """Σ_k self_kj weighted_kj for each column j."""
        if isinstance(weighted, Factored):
            crossed = _as_array(self.base.T @ weighted.base) @ weighted.mix
        else:
            crossed = _as_array(self.base.T @ weighted)
        return np.asarray(np.einsum("pj,pj->j", self.mix, crossed))


def _as_array(matrix: Any) -> Any:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
