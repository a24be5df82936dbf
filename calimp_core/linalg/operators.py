"""A sparse matrix that is applied to the entries of many factored ones."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from calimp_core.lazy import cached_property
from calimp_core.linalg.entries import Entries, Floats, Integers, block_sums, taken
from calimp_core.recent import Recent

_MOST_MEETINGS = 20  # For each entry. Beyond that, a sparse product is quicker than a list of them.


class Meetings(NamedTuple):
    """The pairs of a left and a right entry that a product multiplies, each with a coefficient."""

    left: Integers
    right: Integers
    coefficients: Floats


class Operator:
    """The `recent` of its methods keeps what depends on the entries' rows or kinds alone."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = sparse.csr_array(matrix)
        self.matrix.eliminate_zeros()

    def times(self, part: Entries, recent: Recent) -> list[Floats]:
        """For each block, (layers of data, its rows, kinds)."""
        if (rows := part.rows) is None or part.data is None:
            # The tests of a table come back for the kinds that its estimates had.
            return recent.call((self, part.kinds_key), lambda: list(self._by_kind(part)))
        own, height = recent.call((self, part.key), lambda: self._by_column[:, rows]), self.matrix.shape[0]
        entries, data, tables = np.diff(own.indptr), np.ascontiguousarray(part.data.T), []
        for kinds, count in zip(part.kinds.T, part.counts, strict=True):
            cells = own.indices * count + kinds.repeat(entries)
            sums = sparse.csc_array((own.data, cells, own.indptr), shape=(height * count, len(rows))) @ data
            tables.append(sums.T.reshape(-1, height, count))
        return tables

    def _by_kind(self, part: Entries) -> Iterator[Floats]:
        """Its columns, summed by kind. Forming a sparse matrix adds entries that meet, and is the quickest way to."""
        matrix, by_entry = self.matrix, part.narrow_kinds.take(self._columns, 0, mode="wrap")
        for kinds, count in zip(by_entry.T, part.counts, strict=True):
            entries = (matrix.data, kinds.astype(matrix.indptr.dtype), matrix.indptr)
            yield sparse.csr_array(entries, shape=(matrix.shape[0], count)).toarray()[None]

    @cached_property
    def _columns(self) -> Integers:
        return np.asarray(self.matrix.indices, dtype=np.intp)

    @cached_property
    def _by_column(self) -> sparse.csc_array:
        return self.matrix.tocsc()


def product_tables(
    left: Entries, operator: Operator | None, right: Entries, height: int, recent: Recent, crossed: bool = False
) -> list[Floats]:
    """For each block, (layers of data, left kinds, right kinds): the products of their entries through the operator.

    If the layers are `crossed`, each on the left meets each on the right, and otherwise only its own.
    """
    widths = np.array(right.counts, left.kinds.dtype)
    if operator is None and right.rows is None:
        own = right.kinds if left.rows is None else right.kinds.take(left.rows, 0)
        cells, values = left.kinds * widths + own, left.values
    elif meetings := recent.call((operator, height, left.key, right.key), lambda: _met(left, operator, right, height)):
        first, second, values = meetings
        cells = (left.kinds * widths).take(first, 0, mode="wrap") + right.kinds.take(second, 0, mode="wrap")
        values = values[None] if left.data is None else taken(left.data, first) * values
        if right.data is not None:
            own = taken(right.data, second)
            values = (values[:, None] * own).reshape(len(values) * len(own), -1) if crossed else values * own
    else:
        return [_multiplied(left, operator, right, block, height, crossed) for block in range(len(widths))]
    shapes = list(zip(left.counts, right.counts, strict=True))
    tables = block_sums(cells, values, [rows * columns for rows, columns in shapes])
    return [table.reshape(-1, *shape) for table, shape in zip(tables, shapes, strict=True)]


def _met(left: Entries, operator: Operator | None, right: Entries, height: int) -> Meetings | tuple[()]:
    """Nothing where they would be too many."""
    matrix = sparse.eye_array(height, format="csr") if operator is None else operator.matrix
    matrix = matrix if left.rows is None else matrix[left.rows]
    if right.rows is not None:
        if np.bincount(right.rows, minlength=height)[matrix.indices].sum() > _MOST_MEETINGS * height:
            return ()
        matrix = matrix[:, right.rows]
    first = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
    return Meetings(first, matrix.indices.astype(np.intp), matrix.data)


def _multiplied(
    left: Entries, operator: Operator | None, right: Entries, block: int, height: int, crossed: bool
) -> Floats:
    ones, others = left.layers(block, height), right.layers(block, height)
    others = others if operator is None else [operator.matrix @ other for other in others]
    if crossed:
        table = (sparse.hstack(ones).T @ sparse.hstack(others)).toarray()
        table = table.reshape(len(ones), -1, len(others), right.counts[block]).transpose(0, 2, 1, 3)
        return np.asarray(table.reshape(-1, *table.shape[2:]))
    layers = range(max(len(ones), len(others)))
    return np.array([(ones[at % len(ones)].T @ others[at % len(others)]).toarray() for at in layers])
