"""Many columns in which rows of the same kind are alike, so that sums over the rows are taken once for all."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise, product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from calimp_core.lazy import cached_property
from calimp_core.linalg.combinations import Combinations
from calimp_core.linalg.entries import Entries, Floats, Integers
from calimp_core.linalg.operators import Operator, product_tables
from calimp_core.recent import Recent


@dataclass(frozen=True, eq=False)
class Factored:
    """A matrix that is never formed: the sum of its `parts`, with their layers, and in each their blocks, side by side.

    Whatever takes a factor for each row also takes one for each layer and row. With `combined`, the layers are
    added instead, and the columns are these combinations of their columns. `recent` keeps what depends on the entries'
    rows alone.
    """

    height: int
    parts: tuple[Entries, ...]
    recent: Recent
    combined: Combinations | None = None
    # So that an array on the left of an operator leaves the work to this class.
    __array_ufunc__ = None

    @staticmethod
    def joined(matrices: Sequence["Factored"]) -> "Factored":
        """Each becomes a block. They have the same layers, and each row has one entry in them."""
        first, parts = matrices[0], [part for matrix in matrices for part in matrix.parts]
        kinds, mixes = np.hstack([part.kinds for part in parts]), tuple(mix for part in parts for mix in part.mixes)
        return Factored(first.height, (Entries(kinds, mixes),), first.recent)

    @property
    def widths(self) -> list[int]:
        """Of each block in one layer, before any combination."""
        return [mix.shape[2] for mix in self.parts[0].mixes]

    @property
    def shape(self) -> tuple[int, int]:
        layers = len(self.parts[0].mixes[0])
        return self.height, layers * sum(self.widths) if self.combined is None else self.combined.matrix.shape[1]

    def scaled(self, factors: Floats) -> "Factored":
        """Each row times its factor."""
        return self._each(lambda part: part.scaled(factors))

    def remixed(self, change: Callable[[Floats], Floats]) -> "Factored":
        return self._each(lambda part: replace(part, mixes=tuple(map(change, part.mixes))))

    def summed(self, groups: Integers, count: int) -> "Factored":
        """The sum of the rows in each group."""
        return Factored(count, tuple(part.summed(groups, count) for part in self.parts), self.recent, self.combined)

    def columns(self, columns: Integers) -> Floats:
        """Some of the columns, formed."""
        formed, (layers, places) = np.zeros((self.height, len(columns))), np.divmod(columns, sum(self.widths))
        for part, (block, (start, end)) in product(self.parts, enumerate(self._spans)):
            if self.combined is not None:
                if (coefficients := self.combined.matrix[start:end, columns]).nnz:
                    mix = part.added_mixes(part.depth)[block]
                    formed += sparse.hstack(part.layers(block, self.height)) @ (mix @ coefficients)
            elif (inside := (start <= places) & (places < end)).any():
                bases, mix = part.layers(block, self.height), part.mixes[block]
                for layer in np.unique(layers[inside]).tolist():
                    own = inside & (layers == layer)
                    formed[:, own] += bases[layer % len(bases)] @ mix[layer][:, places[own] - start]
        return formed

    def occupied_columns(self) -> NDArray[np.bool_]:
        """Those that may hold anything but zeros."""
        occupied = np.any([np.hstack([mix.any(axis=1) for mix in part.mixes]) for part in self.parts], axis=0)
        return occupied.ravel() if self.combined is None else self.combined.largest(1.0 * occupied.any(axis=0)) > 0

    def magnitudes(self, weights: Floats) -> Floats:
        """Σ weights y² for each column as if no entries met in a row: the scale on which digits are lost."""
        blocks = (zip(part.mixes, part.by_kind(weights, 2), strict=True) for part in self.parts)
        return _added(self._paired((mix, sums[:, :, None] * mix) for mix, sums in own) for own in blocks)

    @cached_property
    def largest(self) -> Floats:
        """For each column, a bound on the squares that `magnitudes` adds in a row. It needs no pass over the rows."""
        bounds = _added(np.hstack([np.abs(mix).max(1) for mix in p.mixes]) ** 2 * p.largest_square for p in self.parts)
        return bounds.ravel() if self.combined is None else self.combined.largest(np.sqrt(bounds.sum(axis=0))) ** 2

    def products(self, other: "Factored", weights: Floats | None, between: Floats | None = None) -> Floats:
        """Σ_k weights_k self_kj other_kj for each column j.

        If they are `combined` and their layers share their data, each pair of layers may have weights of its own:
        those of `between` @ `weights`, which is symmetric.
        """
        is_full = all(part.rows is None for part in self.parts)
        left, right = (other, self) if is_full else (self, other)
        pairs = product((left if weights is None else left.scaled(weights)).parts, right.parts)
        return self._finished(self._products(one, None, other, between) for one, other in pairs)

    def through(self, matrix: Operator, other: "Factored") -> Floats:
        """self_j' matrix other_j for each column j."""

        def of_parts(left: Entries, right: Entries) -> Floats:
            known = left.known if left is right else {}
            if (key := (matrix, self.combined is None)) not in known:
                known[key] = self._products(left, matrix, right)
            return np.asarray(known[key])

        return self._finished(of_parts(left, right) for left, right in product(self.parts, other.parts))

    def times(self, matrix: Operator) -> Floats:
        """(layers, its rows, columns of a layer): the matrix times this one, before any combination."""
        for part in self.parts:
            if (key := (matrix, self.combined is None, "times")) not in part.known:
                tables, mixes = matrix.times(part, self.recent), list(part.mixes)
                if self.combined is not None:
                    tables = [table.transpose(1, 0, 2).reshape(1, table.shape[1], -1) for table in tables]
                    mixes = part.added_mixes(part.depth)
                part.known[key] = np.concatenate([table @ mix for table, mix in zip(tables, mixes, strict=True)], 2)
        return _added(part.known[matrix, self.combined is None, "times"] for part in self.parts)

    def paired(self, left: Floats, right: Floats) -> Floats:
        """For each column, its product in two arrays (layers, any, columns of a layer) that are not yet combined."""
        spans = [(0, left.shape[2])] if self.combined is None else self._spans
        return self._paired((left[..., start:end], right[..., start:end]) for start, end in spans)

    def __rmatmul__(self, weights: Floats) -> Floats:
        blocks = (zip(part.by_kind(weights), part.mixes, strict=True) for part in self.parts)
        totals = _added(np.hstack([(sums[:, None] @ mix)[:, 0] for sums, mix in own]) for own in blocks)
        return totals.ravel() if self.combined is None else np.asarray(self.combined.by_row @ totals.sum(axis=0))

    def __neg__(self) -> "Factored":
        return self._each(lambda part: part.scaled(np.full(self.height, -1.0)))

    def __add__(self, other: "Factored") -> "Factored":
        (*own, last), (first, *others) = self.parts, other.parts
        if last.mixes is not first.mixes or last.rows is None or first.rows is None or last.depth != first.depth:
            return replace(self, parts=self.parts + other.parts)
        kinds, rows = np.vstack([last.kinds, first.kinds]), np.append(last.rows, first.rows)
        joined = Entries(kinds, last.mixes, rows, np.hstack([last.values, first.values]))
        return replace(self, parts=(*own, joined, *others))

    @property
    def _spans(self) -> list[tuple[int, int]]:
        return list(pairwise(accumulate(self.widths, initial=0)))

    def _each(self, change: Callable[[Entries], Entries]) -> "Factored":
        return Factored(self.height, tuple(map(change, self.parts)), self.recent, self.combined)

    def _paired(self, blocks: Iterable[tuple[Floats, Floats]]) -> Floats:
        if self.combined is None:
            return np.hstack([np.einsum("lpj,lpj->lj", *pair) for pair in blocks]).ravel()
        flat = ((left.reshape(-1, left.shape[2]), right.reshape(-1, right.shape[2])) for left, right in blocks)
        return self.combined.quadratic(np.concatenate([(left.T @ right).ravel() for left, right in flat]))

    def _products(
        self, left: Entries, matrix: Operator | None, right: Entries, between: Floats | None = None
    ) -> Floats:
        """For each column; or if they are to be combined, for each pair of columns in each block."""
        tables = product_tables(left, matrix, right, self.height, self.recent, self.combined is not None)
        if self.combined is None:
            blocks = zip(left.mixes, tables, right.mixes, strict=True)
            return self._paired((one, table @ other) for one, table, other in blocks)
        depths = (left.depth, right.depth) if between is None else between.shape[:2]

        def of_block(one: Floats, table: Floats, other: Floats) -> Floats:
            by_pair = table if between is None else between @ table.reshape(len(table), -1)
            crossed = by_pair.reshape(*depths, *table.shape[1:]).transpose(0, 2, 1, 3).reshape(len(one), -1)
            return (one.T @ crossed @ other).ravel()

        return np.concatenate(list(map(of_block, left.added_mixes(depths[0]), tables, right.added_mixes(depths[1]))))

    def _finished(self, products: Iterable[Floats]) -> Floats:
        return _added(products) if self.combined is None else self.combined.quadratic(_added(products))


def _added(terms: Any) -> Floats:
    first, *others = terms
    return np.asarray(sum(others, first))
