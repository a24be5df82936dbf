"""Many linear combinations of the columns of a factored matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from calimp_core.lazy import cached_property
from calimp_core.linalg.entries import Floats


@dataclass(frozen=True, eq=False)
class Combinations:
    """Columns that each combine a few others, as the differences between domains do.

    `matrix` is (others, columns). The others come in blocks of these `widths`, and a column combines those of one.
    """

    matrix: sparse.csc_array
    widths: Sequence[int]

    def quadratic(self, products: Floats) -> Floats:
        """c' products c, for each column c. The `products` are a flattened square for each block, one after another."""
        return np.asarray(self._outer_products @ products)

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
        matrix, widths, counts = self.matrix, np.array(self.widths), np.diff(self.matrix.indptr)
        pointers = np.append(0, np.cumsum(counts**2))
        column = np.repeat(np.arange(len(counts)), counts**2)
        first, second = matrix.indptr[column] + np.divmod(np.arange(pointers[-1]) - pointers[column], counts[column])
        # Where each row of a square begins, and each column's place in such a row.
        lengths, within = widths.repeat(widths), np.concatenate([np.arange(width) for width in self.widths])
        places = (np.cumsum(lengths) - lengths)[matrix.indices[first]] + within[matrix.indices[second]]
        data = matrix.data[first] * matrix.data[second]
        return sparse.csr_array((data, places, pointers), shape=(len(counts), lengths.sum()))
