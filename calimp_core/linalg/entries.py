"""The entries of a factored matrix, in layers and blocks."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from calimp_core.lazy import cached_property

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer[Any]]


@dataclass(frozen=True, eq=False)
class Entries:
    """In each layer and block, entry e adds `data[layer, e]` times `mixes[block][layer, kinds[e, block]]` to `rows[e]`.

    A block has columns of its own, and shares the work on `rows` and `data` with the others. Without those two, every
    row has one entry, which is 1. One layer of `data` serves all layers.
    """

    kinds: Integers
    mixes: tuple[Floats, ...]
    rows: Integers | None = None
    data: Floats | None = None
    known: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @property
    def counts(self) -> list[int]:
        """How many kinds each block has."""
        return [mix.shape[1] for mix in self.mixes]

    @cached_property
    def key(self) -> bytes | None:
        """Equal for entries in the same rows."""
        return None if self.rows is None else self.rows.astype(np.int32).tobytes()

    @cached_property
    def narrow_kinds(self) -> Integers:
        """In so few bytes that those of all blocks are fetched at once."""
        return self.kinds.astype(np.min_scalar_type(max(self.counts)))

    @cached_property
    def kinds_key(self) -> Hashable:
        return *self.counts, self.narrow_kinds.tobytes()

    @property
    def largest_square(self) -> float:
        """Of the sum of squared `data` in a row."""
        if self.rows is None or self.data is None:
            return 1.0
        return float(np.abs(self.data).max(initial=0.0) ** 2 * np.bincount(self.rows).max(initial=0))

    def by_kind(self, weights: Floats, power: int = 1) -> list[Floats]:
        """For each block, (layers, kinds): Σ weights · data^power. The weights are by row, or by layer and row."""
        if self.rows is None or self.data is None:
            return block_sums(self.kinds, weights, self.counts)
        return block_sums(self.kinds, taken(weights, self.rows) * self.data**power, self.counts)

    def scaled(self, factors: Floats) -> "Entries":
        own = np.atleast_2d(factors if self.rows is None else taken(factors, self.rows))
        if self.rows is not None and self.data is not None and (len(own) > 1 or np.count_nonzero(own) == own.size):
            return Entries(self.kinds, self.mixes, self.rows, own * self.data)
        kept = np.flatnonzero(own[0] != 0 if len(own) == 1 else (own != 0).any(axis=0))
        if self.rows is None or self.data is None:
            return Entries(self.kinds.take(kept, 0), self.mixes, kept, own.take(kept, 1))
        return Entries(self.kinds.take(kept, 0), self.mixes, self.rows[kept], (own * self.data).take(kept, 1))

    def summed(self, groups: Integers, count: int) -> "Entries":
        """Entries that meet are added where many do, as products go by pairs."""
        rows, data, (kinds, *others) = groups if self.rows is None else groups[self.rows], self.values, self.counts
        if others or count * kinds > len(rows):
            return Entries(self.kinds, self.mixes, rows, data)
        table = layer_sums(rows.astype(np.intp) * kinds + self.kinds[:, 0], data, count * kinds)
        cells = np.flatnonzero(table.any(axis=0))
        return Entries(cells[:, None] % kinds, self.mixes, cells // kinds, table.take(cells, 1))

    def added_mixes(self, depth: int) -> list[Floats]:
        """For each block, (`depth` times kinds, columns), for when the layers are added."""
        return [mix.reshape(-1, mix.shape[2]) if len(mix) == depth else mix.sum(axis=0) for mix in self.mixes]

    def layers(self, block: int, height: int) -> list[sparse.csr_array]:
        """For each layer of `data`, the matrix (rows, kinds) of one block."""
        places = (np.arange(height) if self.rows is None else self.rows, self.kinds[:, block])
        return [sparse.csr_array((data, places), shape=(height, self.counts[block])) for data in self.values]

    @property
    def depth(self) -> int:
        """How many layers of `data` it has."""
        return 1 if self.data is None else len(self.data)

    @property
    def values(self) -> Floats:
        return np.ones((1, len(self.kinds))) if self.data is None else self.data


def taken(values: NDArray[Any], places: Integers) -> NDArray[Any]:
    """Along the last axis. Many layers are quickest if each place has all its values together.

    The places are all valid, and wrapping them is quicker than checking them.
    """
    if values.flags.f_contiguous:
        return values.T.take(places, 0, mode="wrap").T
    return values.take(places, -1, mode="wrap")


def layer_sums(cells: Integers, values: Floats, count: int) -> Floats:
    """(layers, count): the sum in each cell, of one or several layers of values."""
    return np.array([np.bincount(cells, layer, count) for layer in np.atleast_2d(values)], dtype=float)


def block_sums(cells: Integers, values: Floats, counts: Sequence[int]) -> list[Floats]:
    """The `layer_sums` for each column of `cells`."""
    (entries, blocks), values = cells.shape, np.atleast_2d(values)
    if blocks * len(values) <= 8 and not (blocks > 1 and len(values) > 1):
        return [layer_sums(own, values, count) for own, count in zip(cells.T, counts, strict=True)]
    *starts, size = limits = [*accumulate(counts, initial=0)]
    places, pointers = cells + np.array(starts, cells.dtype), np.arange(0, cells.size + 1, blocks, dtype=cells.dtype)
    sums = sparse.csc_array((np.ones(cells.size), places.ravel(), pointers), shape=(size, entries)) @ values.T
    return [sums[start:end].T for start, end in pairwise(limits)]
