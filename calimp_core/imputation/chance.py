"""Where the random numbers of an imputation come from."""

import hashlib
from dataclasses import dataclass, field, replace

import numpy as np

from calimp_core.design.sample import Sample
from calimp_core.linalg.arrays import Indices


@dataclass(frozen=True, eq=False)
class Chance:
    """Either one stream that serves the rows in the file's order, or a stream of its own for each group.

    In the second case a group's rows are served in the order of their identifiers, so its draws depend neither on the
    order of the file nor on the other groups.
    """

    seed: tuple[int, ...]
    is_keyed: bool = False
    ranks: Indices | None = None
    _shared: list[np.random.Generator] = field(default_factory=list, init=False)

    @staticmethod
    def of(sample: Sample, seed: int, by_identifier: bool) -> "Chance":
        identifier = sample.spec.identifier if by_identifier else None
        return Chance((seed,), by_identifier, sample.table.categories(identifier).codes if identifier else None)

    def branch(self, *numbers: int) -> "Chance":
        """An independent source, such as that of one variable or one imputation."""
        return replace(self, seed=(*self.seed, *numbers))

    def ordered(self, rows: Indices) -> Indices:
        return rows if self.ranks is None else rows[np.argsort(self.ranks[rows], kind="stable")]

    def generator(self, *key: str | int) -> np.random.Generator:
        """The stream of the group that `key` names."""
        if self.is_keyed:
            digest = hashlib.blake2b("\0".join(map(str, key)).encode(errors="replace"), digest_size=16).digest()
            return np.random.default_rng([*self.seed, int.from_bytes(digest, "little")])
        if not self._shared:
            self._shared.append(np.random.default_rng(self.seed))
        return self._shared[0]
