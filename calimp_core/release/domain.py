"""Calibrated imputation in one domain, and why it can fail."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from calimp_core.design.formula import Formula
from calimp_core.errors import InputError, counted, figure, quoted, say
from calimp_core.linalg.arrays import Dense, Mask, Vector, compact
from calimp_core.release.adjustment import Movable, is_singular, shift_to_totals, smallest_eigenvalue

Condition = Literal["total", "units", "floor", "covariance", "bounds", "precision"]
_NOISE = 1e-4  # Of the spread that is wanted: enough to break ties, too little to change any other order.


class NoSolution(InputError):
    """No imputed values meet the targets. `condition` is what fails, and `place` the domain."""

    def __init__(self, problem: str, remedy: str = "", condition: Condition = "floor", place: str = "") -> None:
        super().__init__(problem, remedy)
        self.condition, self.place = condition, place


def misses(reached: Dense, wanted: Dense, sizes: Vector, tolerance: float = 1e-10) -> bool:
    """Whether two covariance matrices differ by more than the tolerance, and than rounding in estimates of `sizes`."""
    scale = np.sqrt(np.maximum(np.diag(wanted), 0))
    return bool((np.abs(reached - wanted) > tolerance * np.outer(scale, scale) + 1e-28 * np.outer(sizes, sizes)).any())


def ratio_adjusted(values: Vector, weights: Vector, total: float) -> Vector:
    """Step 1, eq. 7. Where the ratio is undefined or not positive, the values are shifted as in eq. 22."""
    current = weights @ values
    if abs(current) > 1e-9 * np.abs(weights * values).sum() and total / current > 0:
        return values * (total / current)
    return values + weights * (total - current) / (weights @ weights)


class DomainProblem:
    """Works on weighted values u = w (y − origin), where the origin is the target for a mean and 0 for a total.

    Each stratum keeps the total that step 1 gives it. One β serves all strata, which shares out the variance above
    the floor in proportion to what each stratum's imputed values add.
    """

    def __init__(
        self,
        formula: Formula,
        domain: int,
        values: Dense,
        imputed: Mask,
        target: Vector,
        centre: Vector | None,
        bounds: tuple[Vector, Vector],
        names: Sequence[str],
    ) -> None:
        self.formula, self.layout, self.place = formula, formula.layouts[domain], formula.describe(domain)
        self.values, self.imputed, self.centre, self.bounds, self.names = values, imputed, centre, bounds, names
        self.weights = weights = formula.design.weights[self.layout.rows]
        is_mean = formula.statistic == "mean"
        self.divisor = float(weights.sum()) if is_mean else 1.0
        self.origin: Vector = target if is_mean else np.zeros(len(target))
        self.sizes = np.abs(weights) @ np.abs(values)
        self.has_noise = False

        adjusted = np.column_stack([self._step_one(j, target[j] * self.divisor) for j in range(len(target))])
        self.start = self._weighted(adjusted)
        ends = [self._weighted(np.where(imputed, bound, adjusted)) for bound in bounds]
        self.low, self.high = np.minimum(*ends), np.maximum(*ends)
        self.inside = np.column_stack([self._within_bounds(j) for j in range(len(target))])
        self._find_movable_units()

    def _weighted(self, values: Dense) -> Dense:
        return self.weights[:, None] * (values - self.origin)

    def _failure(self, condition: Condition, problem: str, remedy: str) -> NoSolution:
        return NoSolution(problem, remedy, condition, self.place)

    def _step_one(self, j: int, total: float) -> Vector:
        values, imputed, weights = self.values[:, j].copy(), self.imputed[:, j], self.weights
        if abs(weights @ values - total) <= 1e-12 * self.sizes[j]:
            return values
        if not imputed.any():
            raise self._failure(
                "total",
                say(
                    f'"{self.names[j]}" has no imputed value in ',
                    self.place,
                    f", so its estimate there stays at {figure(float(weights @ values) / self.divisor)} and cannot ",
                    f"become {figure(total / self.divisor)}.",
                ),
                "Use that figure as the target, or merge the domain with another.",
            )
        rest = total - float(weights[~imputed] @ values[~imputed])
        values[imputed] = ratio_adjusted(values[imputed], weights[imputed], rest)
        return values

    def _within_bounds(self, j: int) -> Vector:
        start, low, high = self.start[:, j], self.low[:, j], self.high[:, j]
        if ((start >= low) & (start <= high)).all():
            return start
        if not low.sum() - 1e-12 * self.sizes[j] <= start.sum() <= high.sum() + 1e-12 * self.sizes[j]:
            least, most, target = (figure(u.sum() / self.divisor + self.origin[j], 6) for u in (low, high, start))
            raise self._failure(
                "total",
                say(
                    f'Within its bounds, the estimate of "{self.names[j]}" for ',
                    self.place,
                    f" lies between {least} and {most}, so it cannot become {target}.",
                ),
                "Widen the bounds, or correct the target.",
            )
        one_group = np.zeros(len(start), dtype=np.intp)
        return shift_to_totals(start, self.imputed[:, j].astype(float), low, high, one_group, start.sum(keepdims=True))

    def _find_movable_units(self) -> None:
        """A unit moves if it has an imputed value of every variable, and its stratum adds to the variance."""
        layout = self.layout
        has_all = (layout.unit_totals(self.imputed.astype(float)) > 0).all(axis=1)
        self.moves = has_all & layout.is_sampled
        strata, used = compact(layout.unit_stratum[self.moves], len(layout.sizes))
        self.freedom = len(strata) - len(used)
        self.totals = layout.unit_totals(self.inside)
        self.levelled = self.totals.copy()
        if self.freedom:
            factors = layout.factors[used][strata]
            low, high, current = (layout.unit_totals(u)[self.moves] for u in (self.low, self.high, self.inside))
            means = current - Movable(strata, factors, low, high).centred(current)
            self.movable = Movable(strata, factors, low - means, high - means)
            self.levelled[self.moves] = means
        self.floor = self.bounded_floor = layout.covariance(self.levelled, self.centre)
        if self.freedom and not self.movable.allows(np.zeros_like(self.movable.low)):
            self.bounded_floor = self.floor + self.movable.spread(self.movable.tightest())

    @property
    def floor_variances(self) -> Vector:
        return np.diag(self.bounded_floor) / self.divisor**2

    def solve(self, covariance: Dense, publish_factor: bool, rng: np.random.Generator) -> tuple[Dense, float]:
        """The calibrated values, and the factor γ that the analyst needs with them."""
        wanted = covariance * self.divisor**2
        try:
            return self._values(self._meeting(wanted, rng)), 1.0
        except NoSolution:
            squared = self._squared_factor(wanted) if publish_factor else 0.0
            if not squared > 0:
                raise
        return self._values(self._meeting(wanted / squared, rng)), float(np.sqrt(squared))

    def _squared_factor(self, wanted: Dense) -> float:
        """The largest γ² at which no spread must shrink. With one variable, the values then stay as they are."""
        current = self.layout.covariance(self.totals, self.centre)
        scale = np.sqrt(np.diag(wanted))
        if smallest_eigenvalue(wanted, scale) < 1e-12 or (np.diag(current) <= 1e-26 * self.sizes**2).any():
            return 0.0
        units = np.outer(scale, scale)
        return float(1 / np.linalg.eigvals(np.linalg.solve(wanted / units, current / units)).real.max())

    def _meeting(self, wanted: Dense, rng: np.random.Generator) -> Dense:
        """Step 2: weighted values with this covariance matrix."""
        self.has_noise = False
        if not misses(self.layout.covariance(self.totals, self.centre), wanted, self.sizes):
            return self.inside
        self._check_conditions(wanted)
        excess = wanted - self.floor
        start = self.movable.centred(self.layout.unit_totals(self.start)[self.moves])
        spread = self.movable.spread(start)
        is_flat = (np.diag(spread) <= 1e-22 * self.sizes**2).any()
        # Condition (14) fails after mean imputation. Ties can also keep values from spreading out to their bounds.
        for self.has_noise in (True,) if is_flat or is_singular(spread) else (False, True):
            deviations = self._stretched(start + self._noise(wanted, spread, rng) if self.has_noise else start, excess)
            reached = self.floor + self.movable.spread(deviations)
            if not misses(reached, wanted, self.sizes):
                return self._shared_out(deviations)
        raise self._beyond_bounds(reached, wanted)

    def _noise(self, wanted: Dense, spread: Dense, rng: np.random.Generator) -> Dense:
        noise = self.movable.centred(rng.standard_normal(self.movable.low.shape))
        size = np.maximum(np.maximum(np.diag(wanted), np.diag(spread)), 1e-300)
        return _NOISE * noise * np.sqrt(size / np.diag(self.movable.spread(noise)))

    def _stretched(self, start: Dense, excess: Dense) -> Dense:
        free = self.movable.stretched(start, excess)
        return free if self.movable.allows(free) else self.movable.stretched_within_bounds(start, excess)

    def _shared_out(self, deviations: Dense) -> Dense:
        """Eq. 22: each unit's new total goes to its imputed values, in proportion to their squared weights."""
        totals = self.levelled.copy()
        totals[self.moves] += deviations
        unit = self.layout.unit
        steps = self.weights[:, None] ** 2 * self.imputed
        columns = zip(self.start.T, steps.T, self.low.T, self.high.T, totals.T, strict=True)
        shared = [shift_to_totals(start, step, low, high, unit, total) for start, step, low, high, total in columns]
        return np.where(self.moves[unit][:, None], np.column_stack(shared), self.inside)

    def _values(self, weighted: Dense) -> Dense:
        moved = self.imputed & (weighted != self._weighted(self.values))
        unweighted = np.divide(weighted, self.weights[:, None], out=np.zeros_like(weighted), where=moved) + self.origin
        return np.where(self.imputed, np.clip(np.where(moved, unweighted, self.values), *self.bounds), self.values)

    def _variance(self, covariance: Dense, j: int) -> str:
        variance = max(covariance[j, j], 0.0) / self.divisor**2
        return f"{figure(variance, 4)} (standard error {figure(np.sqrt(variance), 4)})"

    def _check_conditions(self, wanted: Dense) -> None:
        width = len(wanted)
        if self.freedom < width:
            raise self._too_few_units(wanted)
        if (short := np.flatnonzero(np.diag(wanted) < np.diag(self.bounded_floor) * (1 - 1e-11))).size:
            j = short[0]
            raise self._failure(
                "floor",
                say(
                    f'No imputed values give the right standard error for "{self.names[j]}" in ',
                    self.place,
                    f": the target variance is {self._variance(wanted, j)}, but the smallest that the imputed ",
                    f"values can give is {self._variance(self.bounded_floor, j)}.{self._largest_stratum(j)}",
                ),
                "That is usual after strong calibration or with large sampling fractions.",
            )
        if width > 1 and smallest_eigenvalue(wanted - self.bounded_floor, np.sqrt(np.diag(wanted))) < -1e-11:
            floors = ", ".join(self._variance(self.bounded_floor, j) for j in range(width))
            raise self._failure(
                "covariance",
                say(
                    "Theorem 2 has no solution for ",
                    self.place,
                    f": each variance of {quoted(self.names)} can be reached (the smallest are {floors}), but not ",
                    "together with their covariances, as B is not positive definite.",
                ),
                "Some difference or sum of them would need a variance below its floor.",
            )

    def _too_few_units(self, wanted: Dense) -> NoSolution:
        width, noun = len(wanted), "row" if self.formula.design.clusters is None else "cluster"
        what = f'an imputed "{self.names[0]}"' if width == 1 else f"all of {quoted(self.names)} imputed"
        needed = f"at least {width + 1}" + (" in one stratum" if len(self.formula.design.centring.sizes) > 1 else "")
        has = f"{counted(int(self.moves.sum()), noun)} with {what}"
        outside = ", outside take-all strata" if not self.layout.is_sampled.all() else ""
        current = self.layout.covariance(self.totals, self.centre)
        return self._failure(
            "units",
            say(
                "Too few values can move in ",
                self.place,
                f': it has {has}{outside}, and needs {needed}. The variance of "{self.names[0]}" stays at ',
                f"{self._variance(current, 0)}, and its target is {self._variance(wanted, 0)}.",
            ),
            "Larger domains hold more imputed values.",
        )

    def _largest_stratum(self, j: int) -> str:
        layout, names = self.layout, self.formula.stratum_names
        if len(layout.sizes) < 2 or not names or not self.floor[j, j] > 0:
            return ""
        shares = layout.stratum_variances(self.levelled[:, j]) / self.floor[j, j]
        return f" The stratum {names[layout.strata[shares.argmax()]]} gives {shares.max():.0%} of that floor."

    def _beyond_bounds(self, reached: Dense, wanted: Dense) -> NoSolution:
        if len(wanted) > 1:
            problem = say(
                "Within the bounds, no values were found that give the target covariances for ", self.place, "."
            )
        else:
            problem = say(
                f'The bounds keep the variance of "{self.names[0]}" in ',
                self.place,
                f" from its target of {self._variance(wanted, 0)}: stretching reaches from ",
                f"{self._variance(self.bounded_floor, 0)} to {self._variance(reached, 0)}.",
            )
        return self._failure("bounds", problem, "Wider bounds leave more room.")
