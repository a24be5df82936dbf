"""Many linear combinations of the columns of a factored matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from calimp_core.lazy import cached_property
from calimp_core.linalg.entries import Floats


@dataclass(frozen=True, eq=False)
class Combinations:
    """Columns that each combine a few others, as the differences between domains do. `matrix` is (others, columns)."""

    matrix: sparse.csc_array

    def quadratic(self, products: Floats) -> Floats:
        """c' products c, for each column c."""
        return np.asarray(self._outer_products @ products.ravel())

    def largest(self, sizes: Floats) -> Floats:
        """|c|' sizes, for each column c."""
        return np.asarray(self._sizes @ sizes)

    @cached_property
    def by_row(self) -> sparse.csr_array:
        return self.matrix.T

    @cached_property
    def _sizes(self) -> sparse.csr_array:
        return abs(self.by_row)

    @cached_property
    def _outer_products(self) -> sparse.csr_array:
        (size, width), matrix = self.matrix.shape, self.matrix
        counts = np.diff(matrix.indptr)
        pointers = np.append(0, np.cumsum(counts**2))
        column = np.repeat(np.arange(width), counts**2)
        first, second = matrix.indptr[column] + np.divmod(np.arange(pointers[-1]) - pointers[column], counts[column])
        places = matrix.indices[first].astype(np.intp) * size + matrix.indices[second]
        return sparse.csr_array((matrix.data[first] * matrix.data[second], places, pointers), shape=(width, size**2))
