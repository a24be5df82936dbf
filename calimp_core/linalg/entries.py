"""The entries of a factored matrix, in layers."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from calimp_core.lazy import cached_property

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer[Any]]
_MANY_LAYERS = 8


@dataclass(frozen=True, eq=False)
class Entries:
    """In each layer, entry e adds `data[layer, e]` times `mix[layer, kinds[e]]` to the row `rows[e]`.

    Without `rows` and `data`, every row has one entry, which is 1. One layer of `data` serves all layers.
    """

    kinds: Integers
    mix: Floats
    rows: Integers | None = None
    data: Floats | None = None
    known: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @property
    def count(self) -> int:
        return int(self.mix.shape[1])

    @cached_property
    def key(self) -> bytes | None:
        """Equal for entries in the same rows."""
        return None if self.rows is None else self.rows.astype(np.int32).tobytes()

    @cached_property
    def kinds_key(self) -> Hashable:
        return self.count, self.kinds.astype(np.min_scalar_type(self.count)).tobytes()

    @property
    def largest_square(self) -> float:
        """Of the sum of squared `data` in a row."""
        if self.rows is None or self.data is None:
            return 1.0
        return float(np.abs(self.data).max(initial=0.0) ** 2 * np.bincount(self.rows).max(initial=0))

    def by_kind(self, weights: Floats, power: int = 1) -> Floats:
        """(layers, kinds): Σ weights · data^power. The weights are by row, or by layer and row."""
        if self.rows is None or self.data is None:
            return layer_sums(self.kinds, weights, self.count)
        return layer_sums(self.kinds, taken(weights, self.rows) * self.data**power, self.count)

    def scaled(self, factors: Floats) -> "Entries":
        own = np.atleast_2d(factors if self.rows is None else taken(factors, self.rows))
        if self.rows is not None and self.data is not None and (len(own) > 1 or np.count_nonzero(own) == own.size):
            return Entries(self.kinds, self.mix, self.rows, own * self.data)
        kept = np.flatnonzero(own[0] != 0 if len(own) == 1 else (own != 0).any(axis=0))
        if self.rows is None or self.data is None:
            return Entries(self.kinds[kept], self.mix, kept, own.take(kept, 1))
        return Entries(self.kinds[kept], self.mix, self.rows[kept], (own * self.data).take(kept, 1))

    def summed(self, groups: Integers, count: int) -> "Entries":
        """Entries that meet are added where many do, as products go by pairs."""
        rows, data = groups if self.rows is None else groups[self.rows], self.values
        if count * self.count > len(rows):
            return Entries(self.kinds, self.mix, rows, data)
        table = layer_sums(rows.astype(np.intp) * self.count + self.kinds, data, count * self.count)
        cells = np.flatnonzero(table.any(axis=0))
        return Entries(cells % self.count, self.mix, cells // self.count, table.take(cells, 1))

    @cached_property
    def added_mix(self) -> Floats:
        """(layers of data times kinds, columns), for when the layers are added."""
        return self.mix.sum(axis=0) if self.depth == 1 else self.mix.reshape(-1, self.mix.shape[2])

    def layers(self, height: int) -> list[sparse.csr_array]:
        """For each layer of `data`, the matrix (rows, kinds)."""
        places = (np.arange(height) if self.rows is None else self.rows, self.kinds)
        return [sparse.csr_array((data, places), shape=(height, self.count)) for data in self.values]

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
    if values.ndim == 2 and len(values) > _MANY_LAYERS and values.flags.f_contiguous:
        summing = sparse.csc_array((np.ones(len(cells)), cells, np.arange(len(cells) + 1)), shape=(count, len(cells)))
        return np.asarray(summing @ values.T).T
    return np.array([np.bincount(cells, layer, count) for layer in np.atleast_2d(values)], dtype=float)
