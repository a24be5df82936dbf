"""Replicates for any design: the weights are perturbed so that totals vary as the design's formula says."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np

from calimp_core.design.draw import Draw
from calimp_core.design.hadamard import BalancedSigns
from calimp_core.design.replicates import DEFAULT_RHO, Replication, check_replicable, replicate_count
from calimp_core.errors import Fix, InputError
from calimp_core.linalg.arrays import Indices, Mask, Vector
from calimp_core.recipe.replicates import ReplicateMethod

LEAST_FACTOR = 0.05
_STREAM = 7
Changes = Callable[[Vector], Vector]


@dataclass(frozen=True, eq=False)
class Perturbation:
    """A linear map from uncorrelated noise of variance 1 to δ for each row, with E(Σ δ z)² = V(z).

    parts: the length of a stretch of the noise, and the map of that stretch. lonely: the rows that cannot be resampled.
    """

    parts: tuple[tuple[int, Changes], ...]
    lonely: Mask

    @staticmethod
    def of(draws: Sequence[Draw]) -> "Perturbation":
        lonely = np.any([(draw.lonely & (draw.factors > 0))[draw.unit] for draw in draws], axis=0)
        return Perturbation(tuple((len(draw.varying), draw.perturbation) for draw in draws), lonely)

    @property
    def size(self) -> int:
        return sum(size for size, _ in self.parts)

    def __call__(self, noise: Vector) -> Vector:
        stretches = np.split(noise, np.cumsum([size for size, _ in self.parts])[:-1])
        return np.sum([changes(own) for (_, changes), own in zip(self.parts, stretches, strict=True)], axis=0)

    def __add__(self, other: "Perturbation") -> "Perturbation":
        return Perturbation(self.parts + other.parts, self.lonely | other.lonely)

    def then(self, step: Changes, rows: Indices) -> "Perturbation":
        """Followed by a linear `step`, which leaves the `rows`."""
        return Perturbation(((self.size, partial(_composed, self, step)),), self.lonely[rows])

    def take(self, rows: Indices) -> "Perturbation":
        return self.then(partial(np.take, indices=rows), rows)


def _composed(first: Changes, second: Changes, noise: Vector) -> Vector:
    return second(first(noise))


class Generalised(Replication):
    """The factors are 1 + κ δ, with κ at most `largest` and small enough to keep every weight positive.

    `scale` is that of κ = 1.
    """

    def __init__(self, perturbation: Perturbation, count: int, scale: float, largest: float = 1.0) -> None:
        self._perturbation = perturbation
        self.deepest = max(-perturbation(self._noise(number)).min() for number in range(count))
        self._step = min(largest, (1 - LEAST_FACTOR) / max(self.deepest, 1e-9))
        self.scales, self.families = np.full(count, scale / self._step**2), np.zeros(count, dtype=np.intp)

    def factors(self, number: int) -> Vector:
        return 1 + self._step * self._perturbation(self._noise(number))

    def _noise(self, number: int) -> Vector:
        raise NotImplementedError


class GeneralisedBootstrap(Generalised):
    """Each unit goes up or down at random."""

    name = "generalised bootstrap"
    serves_quantiles = True

    def __init__(self, perturbation: Perturbation, count: int, seed: int) -> None:
        self._seed = seed
        super().__init__(perturbation, count, 1 / count)

    def _noise(self, number: int) -> Vector:
        return np.random.default_rng([self._seed, _STREAM, number]).choice([-1.0, 1.0], self._perturbation.size)


class GeneralisedJackknife(Generalised):
    """One unit at a time goes down, or those of one random group go up or down at random."""

    name = "generalised jackknife"

    def __init__(self, perturbation: Perturbation, count: int, seed: int) -> None:
        size, random = perturbation.size, np.random.default_rng([seed, _STREAM])
        self.is_complete = count == size
        self._groups = np.arange(size) if self.is_complete else random.permutation(size) % count
        self._signs = -np.ones(size) if self.is_complete else random.choice([-1.0, 1.0], size)
        super().__init__(perturbation, count, 1.0)

    def _noise(self, number: int) -> Vector:
        return self._signs * (self._groups == number)


class GeneralisedFay(Generalised):
    """The units go up or down in a balanced pattern."""

    name = "generalised Fay method"
    serves_quantiles = True

    def __init__(self, perturbation: Perturbation, signs: BalancedSigns, rho: float | None) -> None:
        self._signs, self.is_complete = signs, signs.is_complete
        super().__init__(perturbation, signs.count, 1 / signs.count, 1 - (DEFAULT_RHO if rho is None else rho))
        if rho is not None and self._step < 1 - rho:
            least = ceil(100 * (1 - self._step)) / 100
            raise InputError(
                f"With Fay's coefficient {rho:g}, some replicate weights of this design come near zero or below.",
                f"Use at least {least:g}.",
                fixes=(Fix(f"Use {least:g}", "replicates.rho", least),),
            )

    def _noise(self, number: int) -> Vector:
        return self._signs(number)


def generalised(
    perturbation: Perturbation, design: str, method: ReplicateMethod, count: int | None, seed: int, rho: float | None
) -> Replication:
    """`design` names the design in a refusal."""
    units = perturbation.size
    most = check_replicable(units, perturbation.lonely, method, rho)
    if method == "brr":
        raise InputError(
            f"Balanced half-samples are not available for {design}.",
            "Use Fay's method, which serves any design.",
            fixes=(Fix("Use Fay's method", "replicates.method", "fay"),),
        )
    if method == "fay":
        return GeneralisedFay(perturbation, BalancedSigns(units, count, most, seed), rho)
    kind = GeneralisedBootstrap if method == "bootstrap" else GeneralisedJackknife
    return kind(perturbation, replicate_count(method, count, units, most), seed)
