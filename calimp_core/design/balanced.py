"""Balanced repeated replication and Fay's method for a stratified design."""

import numpy as np

from calimp_core.design.first_stage import FirstStage
from calimp_core.design.hadamard import BalancedSigns
from calimp_core.design.replicates import DEFAULT_RHO, UnitReplication, check_replicable
from calimp_core.errors import Fix, InputError
from calimp_core.linalg.arrays import Vector
from calimp_core.recipe.replicates import ReplicateMethod

_STREAM = 8


class Balanced(UnitReplication):
    """The two units of a stratum get 1 ± (1 − ρ) √(1 − f_h), with signs from a Hadamard matrix.

    A larger stratum is split into random pairs. If its size is odd, one unit stands against two, with √2 and −1/√2
    in place of ±1. Either way the variance of a total is unbiased.
    """

    serves_quantiles = True

    def __init__(
        self, stage: FirstStage, method: ReplicateMethod, count: int | None, seed: int, rho: float | None
    ) -> None:
        super().__init__(stage, seed)
        most = check_replicable(len(self.sampled), stage.lonely[stage.stratum], method, rho)
        rho = 0.0 if method == "brr" else DEFAULT_RHO if rho is None else rho
        self.name = f"Fay method with coefficient {rho:g}" if rho else "balanced half-sample method"
        is_paired = (stage.sizes[stage.fraction < 1] == 2).all()
        units = self.sampled if is_paired else np.random.default_rng([seed, _STREAM]).permutation(self.sampled)
        units = units[np.argsort(stage.unit_stratum[units], kind="stable")]
        stratum = stage.unit_stratum[units]
        place, size = np.arange(len(units)) - np.searchsorted(stratum, stratum), stage.sizes[stratum]
        in_triple = (size % 2 == 1) & (place >= size - 3)
        leads = (place % 2 == 0) & (place < size - 1)
        side = np.where(in_triple, np.where(leads, 2**0.5, -(0.5**0.5)), np.where(leads, 1.0, -1.0))
        self._pair, self._change = np.zeros(len(stage.unit_stratum), dtype=np.intp), np.zeros(len(stage.unit_stratum))
        self._pair[units] = np.cumsum(leads) - 1
        self._change[units] = (1 - rho) * np.sqrt(1 - stage.fraction[stratum]) * side
        if np.abs(self._change).max() > 1:
            fix = Fix("Use Fay's method", "replicates.method", "fay")
            raise InputError(
                "A stratum has an odd number of first-stage units, so some replicate weights would be negative.",
                "Use Fay's method with a coefficient of at least 0.3.",
                fixes=(fix if method == "brr" else Fix("Use 0.5", "replicates.rho", 0.5),),
            )
        self._signs = BalancedSigns(int(leads.sum()), count, most, seed)
        count, self.is_complete = self._signs.count, bool(is_paired and self._signs.is_complete)
        self.scales, self.families = np.full(count, 1 / (count * (1 - rho) ** 2)), np.zeros(count, dtype=np.intp)

    def _unit_factors(self, number: int) -> Vector:
        return 1 + self._change * self._signs(number)[self._pair]
