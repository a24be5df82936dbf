"""Jackknife and bootstrap replicates of a design, as factors on its weights."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from calimp_core.design.first_stage import FirstStage
from calimp_core.errors import Fix, InputError, counted, rows_aside, say
from calimp_core.linalg.arrays import Indices, Mask, Vector, divide
from calimp_core.recipe.replicates import ReplicateMethod

DEFAULT_COUNT = 500
DEFAULT_RHO = 0.5
MAX_FULL_JACKKNIFE = 1000
MAX_WEIGHTS = 200_000_000  # Rows times replicates: 1.6 GB.
_STREAM = 5  # Keeps these random numbers apart from the other uses of the recipe's seed.


class Replication(ABC):
    """Σ_r scales_r (θ_r − θ)² estimates the design's V(z), finite population correction included.

    Replicates of one of the `families` stand in for one another if some cannot be used.
    A replicate depends on its number and the seed alone.
    """

    name: str
    serves_quantiles = False
    is_complete = False  # Whether the set of replicates owes nothing to chance.
    scales: Vector
    families: Indices

    @property
    def count(self) -> int:
        return len(self.scales)

    @property
    def chance(self) -> float:
        """The relative standard deviation that the random choice of replicates gives a standard error."""
        return 0.0 if self.is_complete else (2 * (self.count - 1)) ** -0.5

    @abstractmethod
    def factors(self, number: int) -> Vector:
        """Each row's factor; `number` counts from 0."""

    def as_given(self, weights: Vector) -> Sequence[Vector] | None:
        """The design `weights` of every replicate, if they are at hand and need not be computed."""
        return None


class UnitReplication(Replication):
    """The replicates of a stratified design, in which the rows of a first-stage unit share their factor."""

    def __init__(self, stage: FirstStage, seed: int) -> None:
        self.stage, self.seed = stage, seed
        self.sampled = np.flatnonzero((stage.fraction < 1)[stage.unit_stratum])

    def factors(self, number: int) -> Vector:
        return self._by_row(self._unit_factors(number))

    def _by_row(self, by_unit: np.ndarray) -> np.ndarray:
        return by_unit if self.stage.clusters is None else by_unit[self.stage.clusters]

    @abstractmethod
    def _unit_factors(self, number: int) -> Vector: ...


class Jackknife(UnitReplication):
    """Leave out one first-stage unit, and raise the rest of its stratum by n_h/(n_h − 1)."""

    name = "jackknife"
    is_complete = True

    def __init__(self, stage: FirstStage, seed: int) -> None:
        super().__init__(stage, seed)
        self.families = stage.unit_stratum[self.sampled]
        self.scales = ((1 - stage.fraction) * (1 - divide(1.0, stage.sizes, 1.0)))[self.families]

    def _unit_factors(self, number: int) -> Vector:
        stratum = self.families[number]
        size = self.stage.sizes[stratum]
        factors = np.where(self.stage.unit_stratum == stratum, size / (size - 1), 1.0)
        factors[self.sampled[number]] = 0.0
        return factors


class GroupedJackknife(UnitReplication):
    """Leave out one of G random groups that run across the strata.

    The m units of a stratum in that group get 1 − k_h and its other units 1 + k_h m/(n_h − m), with
    k_h² = (1 − f_h) G/(G − 1) / Σ_g m_g/(n_h − m_g), which is unbiased also where n_h < G. Where G divides n_h and
    f_h = 0, k_h is 1 and this is the usual delete-a-group jackknife.
    """

    name = "delete-a-group jackknife"

    def __init__(self, stage: FirstStage, seed: int, count: int) -> None:
        super().__init__(stage, seed)
        self.scales, self.families = np.full(count, (count - 1) / count), np.zeros(count, dtype=np.intp)
        shuffled = np.random.default_rng([seed, _STREAM]).permutation(self.sampled)
        self._group = np.full(len(stage.unit_stratum), -1)
        self._group[shuffled[np.argsort(stage.unit_stratum[shuffled], kind="stable")]] = (
            np.arange(len(shuffled)) % count
        )
        sizes = stage.sizes
        few, fuller = np.divmod(sizes, count)
        odds = (count - fuller) * divide(few, sizes - few, 0.0) + fuller * divide(few + 1, sizes - few - 1, 0.0)
        reduction = np.sqrt(divide((1 - stage.fraction) * count / (count - 1), odds, 0.0))
        self._reduction = np.where(reduction > 1 - 1e-12, 1.0, reduction)

    def _unit_factors(self, number: int) -> Vector:
        stratum, sizes, inside = self.stage.unit_stratum, self.stage.sizes, self._group == number
        left_out = np.bincount(stratum[inside], minlength=len(sizes))
        return 1 + self._reduction[stratum] * np.where(inside, -1.0, divide(left_out, sizes - left_out, 0.0)[stratum])


class Bootstrap(UnitReplication):
    """Rao and Wu (1988): n_h − 1 draws with replacement give 1 − λ + λ m n_h/(n_h − 1), with λ = √(1 − f_h)."""

    name = "Rao-Wu bootstrap"
    serves_quantiles = True

    def __init__(self, stage: FirstStage, seed: int, count: int) -> None:
        super().__init__(stage, seed)
        self.scales, self.families = np.full(count, 1 / count), np.zeros(count, dtype=np.intp)
        self._order = np.argsort(stage.unit_stratum, kind="stable")
        sizes = stage.sizes
        drawn_in = np.repeat(np.arange(len(sizes)), np.where(stage.fraction < 1, np.maximum(sizes - 1, 0), 0))
        self._first, self._choices = (np.cumsum(sizes) - sizes)[drawn_in], sizes[drawn_in]
        shrinkage = np.sqrt(1 - stage.fraction)
        self._base = (1 - shrinkage)[stage.unit_stratum]
        self._per_draw = (shrinkage * divide(sizes, sizes - 1, 0.0))[stage.unit_stratum]

    def draws(self, number: int) -> Indices:
        """How often each row is drawn."""
        return self._by_row(self._unit_draws(number))

    def thinned(self, number: int) -> Vector:
        """The factors for choosing donors, whom a small weight does not keep from being the nearest.

        A unit that is not drawn stays with probability f_h, and then with its factor divided by f_h.
        """
        fraction = self.stage.fraction[self.stage.unit_stratum]
        stays = np.random.default_rng([self.seed, _STREAM, number, 1]).random(len(fraction)) < fraction
        draws = self._unit_draws(number)
        return self._by_row(np.where(draws > 0, self._unit_factors(number), stays * divide(self._base, fraction, 0.0)))

    def _unit_draws(self, number: int) -> Indices:
        uniform = np.random.default_rng([self.seed, _STREAM, number]).random(len(self._choices))
        return np.bincount(
            self._order[self._first + (uniform * self._choices).astype(np.intp)], minlength=len(self._order)
        )

    def _unit_factors(self, number: int) -> Vector:
        return self._base + self._per_draw * self._unit_draws(number)


def replicate(
    stage: FirstStage, method: ReplicateMethod, count: int | None = None, seed: int = 1, rho: float | None = None
) -> Replication:
    """The bootstrap or the jackknife of a stratified design."""
    units = int(stage.sizes[stage.fraction < 1].sum())
    count = replicate_count(method, count, units, check_replicable(units, stage.lonely[stage.stratum], method, rho))
    if method == "bootstrap":
        return Bootstrap(stage, seed, count)
    return Jackknife(stage, seed) if count == units else GroupedJackknife(stage, seed, count)


def check_replicable(units: int, alone: Mask, method: ReplicateMethod, rho: float | None) -> int:
    """How many replicates fit in memory. `alone` marks the rows of strata with a single unit."""
    if units == 0:
        raise InputError("Every stratum is taken in full, so there is nothing to resample.", "Use no replicates.")
    if alone.any():
        raise InputError(
            say("A stratum with a single first-stage unit", rows_aside(alone), " cannot be resampled."),
            "Collapse such strata, or treat them as certain.",
            "data",
        )
    if rho is not None and method != "fay":
        fix = Fix("Remove the coefficient", "replicates.rho", None)
        raise InputError("Fay's coefficient is given, but the method is another.", "Remove it.", fixes=(fix,))
    return MAX_WEIGHTS // len(alone)


def replicate_count(method: ReplicateMethod, count: int | None, units: int, most: int) -> int:
    if count is None:
        in_full = method == "jackknife" and units <= min(MAX_FULL_JACKKNIFE, most)
        count = units if in_full else min(DEFAULT_COUNT, most, units if method == "jackknife" else most)
    if count > most:
        raise InputError(f"{count:,} replicates of so many rows do not fit in memory.", f"Ask for at most {most:,}.")
    if method == "jackknife" and count > units:
        raise InputError(
            f"{count:,} jackknife replicates are asked for, but there are {counted(units, 'unit')} to leave out.",
            "Ask for fewer, or leave the number empty.",
        )
    return count
