"""One draw of units within strata: a stage of a design, or its second phase."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calimp_core.design.first_stage import FirstStage
from calimp_core.design.quadratic import Squares
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Indices, Mask, Vector, divide, group_sums


@dataclass(frozen=True, eq=False)
class Draw:
    """V(z) = Σ_h Σ_i reach c (z − Σ_h a z)² / (1 − Σ_h a²), with c = 1 − π and a = c/Σ_h c (Deville 1993).

    With equal π this is the variance of simple random sampling. If the units are drawn `independently`, it is
    Σ reach c z². The only unit left to chance in its stratum is centred at the grand mean.

    unit: (rows,) each row's unit. stratum, probability: (units,), the latter 0 for a draw with replacement.
    reach: the probability of the draws before this one, which is equal within a stratum.
    """

    unit: Indices
    stratum: Indices
    probability: Vector
    reach: Vector | float = 1.0
    independently: bool = False

    @staticmethod
    def of(stage: FirstStage, probability: Vector | None = None, independently: bool = False) -> "Draw":
        """The first stage, with the sampling fractions unless the units have a `probability` of their own."""
        unit = np.arange(len(stage.stratum)) if stage.clusters is None else stage.clusters
        fraction = stage.fraction[stage.unit_stratum]
        probability = fraction if probability is None else np.where(fraction == 1, 1.0, probability)
        return Draw(unit, stage.unit_stratum, probability, independently=independently)

    @cached_property
    def lonely(self) -> Mask:
        """The units that have no other to be compared with."""
        by_chance = self.probability < 1
        return by_chance & (self._in_stratum(by_chance.astype(float)) == 1) & (not self.independently)

    @cached_property
    def shares(self) -> Vector:
        """a, or 0 where the stratum's mean is not taken out."""
        left = (1 - self.probability) * ~self.lonely * (not self.independently)
        return divide(left, self._in_stratum(left), otherwise=0.0)

    @cached_property
    def factors(self) -> Vector:
        """What each unit's squared deviation is multiplied by."""
        return self.reach * (1 - self.probability) / (1 - self._in_stratum(self.shares**2))

    @cached_property
    def varying(self) -> Indices:
        """The units that add to the variance."""
        return np.flatnonzero(self.factors > 0)

    @property
    def manner(self) -> str:
        """After "they were drawn"."""
        left = self.probability[self.probability < 1]
        if self.independently:
            return "independently of one another (Poisson sampling)"
        if len(left) and not left.any():
            return "at random, taken as with replacement"
        counts = self._in_stratum((self.shares > 0).astype(float))
        is_equal = np.allclose((self.shares * counts)[self.shares > 0], 1, rtol=1e-9)
        return "at random without replacement" if is_equal else "with unequal chances, without replacement"

    def squares(self) -> Iterator[Squares]:
        ones, stratum = np.ones(len(self.unit)), self.stratum[self.unit]
        yield Squares(self.unit, self.factors, ones)
        if self.shares.any():
            yield Squares(stratum, -group_sums(self.factors, self.stratum, 0), self.shares[self.unit])
        if (alone := self.factors * self.lonely).any():
            # Σ f (z − m)² lacks −2 m Σ f z + m² Σ f, which completing the square gives.
            own, whole = (alone / alone.sum())[self.unit], np.zeros(len(ones), dtype=np.intp)
            yield Squares(whole, np.array([alone.sum()]), own - 1 / len(alone))
            yield Squares(whole, np.array([-alone.sum()]), own)

    def perturbation(self, noise: Vector) -> Vector:
        """(rows,) δ with E(Σ δ z)² = V(z), from uncorrelated `noise` of variance 1 for each `varying` unit."""
        own = np.zeros(len(self.stratum))
        own[self.varying] = np.sqrt(self.factors[self.varying]) * noise
        return (own - self.shares * self._in_stratum(own))[self.unit]

    def _in_stratum(self, values: Vector) -> Vector:
        return group_sums(values, self.stratum, 0)[self.stratum]
