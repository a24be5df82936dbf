"""Many columns in which rows of the same kind are alike, so that sums over the rows are taken once for all."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from calimp_core.lazy import cached_property
from calimp_core.linalg.combinations import Combinations
from calimp_core.linalg.entries import Entries, Floats, Integers, layer_sums, taken
from calimp_core.recent import Recent

_MOST_MEETINGS = 20  # For each entry. Beyond that, a sparse product is quicker than a list of them.


class Operator:
    """A sparse matrix that is applied to many `Factored` ones."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = sparse.csr_array(matrix)
        self.matrix.eliminate_zeros()
        self.columns = self.matrix.indices.astype(np.intp)

    def by_kind(self, kinds: Integers, count: int) -> Floats:
        """Its columns, summed by kind. Forming a sparse matrix adds entries that meet, and is the quickest way to."""
        matrix = self.matrix
        entries = (matrix.data, taken(kinds.astype(matrix.indptr.dtype), self.columns), matrix.indptr)
        return np.asarray(sparse.csr_array(entries, shape=(matrix.shape[0], count)).toarray())

    @cached_property
    def by_column(self) -> sparse.csc_array:
        return self.matrix.tocsc()


class Meetings(NamedTuple):
    """The pairs of a left and a right entry that a product multiplies, each with a coefficient."""

    left: Integers
    right: Integers
    coefficients: Floats


@dataclass(frozen=True, eq=False)
class Factored:
    """A matrix that is never formed: the sum of its `parts`, with their layers side by side.

    Whatever takes a factor for each row also takes one for each layer and row. With `combined`, the layers are
    added instead, and the columns are these combinations of their columns. Only `products` then still pairs each layer
    with its own alone. `recent` keeps what depends on the entries' rows alone.
    """

    height: int
    parts: tuple[Entries, ...]
    recent: Recent
    combined: Combinations | None = None
    # So that an array on the left of an operator leaves the work to this class.
    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, int]:
        layers, _, width = self.parts[0].mix.shape
        return self.height, layers * width if self.combined is None else self.combined.matrix.shape[1]

    def scaled(self, factors: Floats) -> "Factored":
        """Each row times its factor."""
        return self._each(lambda part: part.scaled(factors))

    def with_mix(self, mix: Floats) -> "Factored":
        return self._each(lambda part: replace(part, mix=mix))

    def summed(self, groups: Integers, count: int) -> "Factored":
        """The sum of the rows in each group."""
        return Factored(count, tuple(part.summed(groups, count) for part in self.parts), self.recent, self.combined)

    def columns(self, columns: Integers) -> Floats:
        """Some of the columns, formed."""
        formed = np.zeros((self.height, len(columns)))
        for part in self.parts:
            if self.combined is not None:
                formed += sparse.hstack(part.layers(self.height)) @ (part.added_mix @ self.combined.matrix[:, columns])
                continue
            bases, (layers, places) = part.layers(self.height), np.divmod(columns, part.mix.shape[2])
            for layer in np.unique(layers).tolist():
                formed[:, layers == layer] += bases[layer % len(bases)] @ part.mix[layer][:, places[layers == layer]]
        return formed

    def occupied_columns(self) -> NDArray[np.bool_]:
        """Those that may hold anything but zeros."""
        occupied = np.any([part.mix.any(axis=1) for part in self.parts], axis=0)
        return occupied.ravel() if self.combined is None else self.combined.largest(1.0 * occupied.any(axis=0)) > 0

    def magnitudes(self, weights: Floats) -> Floats:
        """Σ weights y² for each column as if no entries met in a row: the scale on which digits are lost."""
        return _added(self.paired(p.mix, p.by_kind(weights, 2)[:, :, None] * p.mix) for p in self.parts)

    @cached_property
    def largest(self) -> Floats:
        """For each column, a bound on the squares that `magnitudes` adds in a row. It needs no pass over the rows."""
        bounds = _added(np.abs(part.mix).max(axis=1) ** 2 * part.largest_square for part in self.parts)
        return bounds.ravel() if self.combined is None else self.combined.largest(np.sqrt(bounds.sum(axis=0))) ** 2

    def products(self, other: "Factored", weights: Floats | None) -> Floats:
        """Σ_k weights_k self_kj other_kj for each column j."""
        is_full = all(part.rows is None for part in self.parts)
        left, right = (other, self) if is_full else (self, other)
        pairs = product((left if weights is None else left.scaled(weights)).parts, right.parts)
        return _added(self.paired(one.mix, self._table(one, None, other) @ other.mix) for one, other in pairs)

    def through(self, matrix: Operator, other: "Factored") -> Floats:
        """self_j' matrix other_j for each column j."""

        def of_parts(left: Entries, right: Entries) -> Floats:
            known = left.known if left is right else {}
            if (key := (matrix, self.combined is None)) not in known:
                table = self._table(left, matrix, right, self.combined is not None)
                known[key] = table @ right.mix if self.combined is None else left.added_mix.T @ table @ right.added_mix
            return self.paired(left.mix, known[key]) if self.combined is None else known[key]

        found = _added(of_parts(left, right) for left, right in product(self.parts, other.parts))
        return found if self.combined is None else self.combined.quadratic(found)

    def times(self, matrix: Operator) -> Floats:
        """(layers, its rows, columns of a layer): the matrix times this one, before any combination."""
        for part in self.parts:
            if matrix not in part.known:
                part.known[matrix] = self._times(matrix, part) @ part.mix
        parts = (part.known[matrix] for part in self.parts)
        return _added(parts if self.combined is None else (each.sum(axis=0, keepdims=True) for each in parts))

    def paired(self, left: Floats, right: Floats) -> Floats:
        """For each column, its product in two arrays (layers, any, columns of a layer) that are not yet combined."""
        if self.combined is None:
            return np.asarray(np.einsum("lpj,lpj->lj", left, right)).ravel()
        return self.combined.quadratic(left.reshape(-1, left.shape[2]).T @ right.reshape(-1, right.shape[2]))

    def __rmatmul__(self, weights: Floats) -> Floats:
        totals = _added(part.by_kind(weights)[:, None] @ part.mix for part in self.parts)
        return totals.ravel() if self.combined is None else np.asarray(self.combined.by_row @ totals.sum(axis=0)[0])

    def __neg__(self) -> "Factored":
        return self._each(lambda part: part.scaled(np.full(self.height, -1.0)))

    def __add__(self, other: "Factored") -> "Factored":
        (*own, last), (first, *others) = self.parts, other.parts
        if last.mix is not first.mix or last.rows is None or first.rows is None or last.depth != first.depth:
            return replace(self, parts=self.parts + other.parts)
        kinds, rows = np.append(last.kinds, first.kinds), np.append(last.rows, first.rows)
        joined = Entries(kinds, last.mix, rows, np.hstack([last.values, first.values]))
        return replace(self, parts=(*own, joined, *others))

    def _each(self, change: Callable[[Entries], Entries]) -> "Factored":
        return Factored(self.height, tuple(map(change, self.parts)), self.recent, self.combined)

    def _times(self, operator: Operator, part: Entries) -> Floats:
        """(layers of data, the operator's rows, kinds)."""
        matrix, rows = operator.matrix, part.rows
        if rows is None or part.data is None:
            # The tests of a table come back for the kinds that its estimates had.
            return self.recent.call((operator, part.kinds_key), lambda: operator.by_kind(part.kinds, part.count)[None])
        own = self.recent.call((operator, part.key), lambda: operator.by_column[:, rows])
        cells = own.indices * part.count + part.kinds.repeat(np.diff(own.indptr))
        summing = sparse.csc_array((own.data, cells, own.indptr), shape=(matrix.shape[0] * part.count, len(rows)))
        return np.asarray(summing @ part.data.T).T.reshape(-1, matrix.shape[0], part.count)

    def _table(self, left: Entries, matrix: Operator | None, right: Entries, crossed: bool = False) -> Floats:
        """(layers of data, left kinds, right kinds): the products of their entries.

        If the layers are `crossed`, it has (layers of data times kinds) on either side.
        """
        if matrix is None and right.rows is None:
            rows = left.rows if left.rows is not None else slice(None)
            cells, values = left.kinds * right.count + right.kinds[rows], left.values
        elif meetings := self.recent.call(
            (matrix, self.height, left.key, right.key), lambda: self._met(left, matrix, right)
        ):
            first, second, values = meetings
            cells = taken(left.kinds * right.count, first) + taken(right.kinds, second)
            values = values[None] if left.data is None else taken(left.data, first) * values
            if right.data is not None:
                own = taken(right.data, second)
                values = (values[:, None] * own).reshape(len(values) * len(own), -1) if crossed else values * own
        else:
            ones, others = left.layers(self.height), right.layers(self.height)
            others = others if matrix is None else [matrix.matrix @ other for other in others]
            if crossed:
                return np.asarray((sparse.hstack(ones).T @ sparse.hstack(others)).toarray())
            layers = range(max(len(ones), len(others)))
            return np.array([(ones[at % len(ones)].T @ others[at % len(others)]).toarray() for at in layers])
        table = layer_sums(cells, values, left.count * right.count)
        if not crossed:
            return table.reshape(-1, left.count, right.count)
        table = table.reshape(left.depth, -1, left.count, right.count).transpose(0, 2, 1, 3)
        return table.reshape(left.depth * left.count, -1)

    def _met(self, left: Entries, operator: Operator | None, right: Entries) -> Meetings | tuple[()]:
        """Nothing where they would be too many."""
        matrix = sparse.eye_array(self.height, format="csr") if operator is None else operator.matrix
        matrix = matrix if left.rows is None else matrix[left.rows]
        if right.rows is not None:
            if np.bincount(right.rows, minlength=self.height)[matrix.indices].sum() > _MOST_MEETINGS * self.height:
                return ()
            matrix = matrix[:, right.rows]
        first = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
        return Meetings(first, matrix.indices.astype(np.intp), matrix.data)


def _added(terms: Any) -> Floats:
    first, *others = terms
    return np.asarray(sum(others, first))
