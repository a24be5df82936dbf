"""The smallest adjustment that gives values a chosen sum and spread (Da Silva and Zhang 2019, Theorems 1 and 2)."""

from dataclasses import dataclass

import numpy as np

from calimp_core.linalg.arrays import Dense, Indices, Vector, divide, group_sums

# Beyond this multiple of the slope without bounds, rounding would spoil the sums.
_STEEPEST = 2.0**18


def shift_to_totals(
    values: Vector, steps: Vector, low: Vector, high: Vector, groups: Indices, totals: Vector
) -> Vector:
    """clip(values + λ_g steps), with λ_g such that each group has its total.

    Each pass fixes the side whose bounds are broken the most, as these values stay at their bound in the solution.
    """
    result, free, count = values, np.ones(len(values), dtype=bool), len(totals)
    while True:
        gap = totals - np.bincount(groups, np.where(free, values, result), count)
        shift = divide(gap, np.bincount(groups, steps * free, count), otherwise=0.0)
        trial = np.where(free, values + steps * shift[groups], result)
        result = np.clip(trial, low, high)
        raised = np.bincount(groups, result - trial, count)[groups]
        fixed = ((trial < low) & (raised >= 0)) | ((trial > high) & (raised <= 0))
        if not fixed.any():
            return result
        free &= ~fixed


def least_change(current: Dense, wanted: Dense) -> Dense:
    """The β with β C β' = B that moves vectors the least: C^−½ (C^½ B C^½)^½ C^−½, and √(B/C) for one variable.

    It is computed as L Q M⁻¹ from triangular roots B = L L' and C = M M' and a rotation Q, so that the constraint
    holds to rounding even when the variables' units differ by many powers of ten.
    """
    if len(current) == 1:
        return np.sqrt(np.maximum(wanted, 0) / current)
    order = np.argsort(-np.diag(current) * np.diag(wanted))
    largest_first = np.ix_(order, order)
    of_current, of_wanted = _triangular_root(current[largest_first]), _triangular_root(wanted[largest_first])
    left, _, right = np.linalg.svd(of_wanted.T @ of_current)
    slope = np.empty_like(current)
    slope[largest_first] = np.linalg.solve(of_current.T, (of_wanted @ left @ right).T).T
    return slope


def _triangular_root(matrix: Dense) -> Dense:
    scale = np.sqrt(np.maximum(np.diag(matrix), 0))
    eigenvalues, vectors = np.linalg.eigh(divide(matrix, np.outer(scale, scale), otherwise=0.0))
    return scale[:, None] * np.linalg.qr((vectors * np.sqrt(np.maximum(eigenvalues, 0))).T).R.T


def smallest_eigenvalue(matrix: Dense, scale: Vector) -> float:
    """That of the matrix in units of `scale`, a standard deviation for each variable."""
    return float(np.linalg.eigvalsh(divide(matrix, np.outer(scale, scale), otherwise=0.0))[0])


def is_singular(spread: Dense) -> bool:
    return smallest_eigenvalue(spread, np.sqrt(np.maximum(np.diag(spread), 0))) < 1e-10


@dataclass(frozen=True, eq=False)
class Movable:
    """The units that can move, as (units, variables) deviations from their stratum's mean, which must stay.

    factors: each unit's factor in the variance formula. low, high: bounds on the deviations.
    """

    strata: Indices
    factors: Vector
    low: Dense
    high: Dense

    def centred(self, values: Dense) -> Dense:
        counts = np.bincount(self.strata)
        means = np.column_stack([np.bincount(self.strata, column) / counts for column in values.T])
        return values - means[self.strata]

    def spread(self, deviations: Dense) -> Dense:
        """What the deviations add to the covariance matrix."""
        return (deviations.T * self.factors) @ deviations

    def allows(self, deviations: Dense) -> bool:
        return bool(((deviations >= self.low) & (deviations <= self.high)).all())

    def stretched(self, start: Dense, wanted: Dense) -> Dense:
        """β â, eq. 9 and 24. A second pass removes the rounding of a nearly singular C, if B has full rank."""
        for _ in range(1 if len(wanted) == 1 or is_singular(wanted) else 2):
            start = self.centred(start @ least_change(self.spread(start), wanted).T)
        return start

    def clipped(self, values: Vector, variable: int) -> Vector:
        """clip(α_h + values), with α_h such that each stratum's deviations sum to zero."""
        bounds = self.low[:, variable], self.high[:, variable]
        return shift_to_totals(values, np.ones(len(values)), *bounds, self.strata, np.zeros(self.strata.max() + 1))

    def tightest(self) -> Dense:
        """The deviations with the least spread that the bounds allow."""
        return np.column_stack([self.clipped(np.zeros(len(self.strata)), j) for j in range(self.low.shape[1])])

    def stretched_within_bounds(self, start: Dense, wanted: Dense) -> Dense:
        """The deviations nearest `start` that have the spread `wanted`; failing that, as near that spread as found."""
        slope = least_change(self.spread(start), wanted)
        if len(wanted) == 1:
            return self._one_variable(start[:, 0] * slope[0, 0], wanted[0, 0])[:, None]
        return self._several_variables(start, wanted, slope)

    def _one_variable(self, stretched: Vector, wanted: float) -> Vector:
        """clip(α + β â), whose spread grows with β."""
        from scipy.optimize import brentq

        def excess(slope: float) -> float:
            return float(self.factors @ self.clipped(slope * stretched, 0) ** 2 - wanted)

        if excess(0.0) >= 0:
            return self.clipped(0.0 * stretched, 0)
        upper = 1.0
        while excess(upper) < 0:
            if upper >= _STEEPEST:
                return self.clipped(upper * stretched, 0)
            upper *= 4
        return self.clipped(brentq(excess, 0.0, upper, xtol=1e-15, rtol=1e-14, maxiter=500, disp=False) * stretched, 0)

    def _several_variables(self, start: Dense, wanted: Dense, slope: Dense) -> Dense:
        """Search for the multipliers Λ of the covariance constraints, which are β⁻¹ where no bound binds."""
        from scipy.optimize import least_squares

        if is_singular(wanted):
            return self.tightest()
        size = np.sqrt(np.diag(wanted))
        # In these units the entries of Λ are of order 1, whatever the variables' own units.
        units = np.minimum.outer(size, size) / np.maximum.outer(size, size)
        lower = np.tril_indices(len(size))
        standardised = np.linalg.inv(slope * np.outer(1 / size, size))
        guess = np.where(size[:, None] >= size, standardised.T, standardised)[lower]

        def multipliers(entries: Vector) -> Dense:
            matrix = np.zeros_like(wanted)
            matrix[lower] = matrix.T[lower] = entries
            return matrix * units

        def misses(entries: Vector) -> Vector:
            if np.linalg.eigvalsh(multipliers(entries))[0] <= 0:
                return np.full(len(entries), 1e3)  # There is no minimum, so the search must step back.
            reached = self.spread(self._minimiser(start, multipliers(entries), size))
            return ((reached - wanted) / np.outer(size, size))[lower]

        found = least_squares(misses, guess, x_scale="jac", xtol=1e-13, ftol=1e-6, gtol=1e-14, max_nfev=40)
        return self._minimiser(start, multipliers(found.x), size) if found.cost < 1e-12 else self.tightest()

    def _minimiser(self, start: Dense, multipliers: Dense, size: Vector) -> Dense:
        """The minimum of Σ (a' Λ a / 2 − â' a) within bounds and sums. Passes by variable confirm or finish it."""
        deviations = self._by_active_sets(start, multipliers)
        for _ in range(200):
            previous = deviations.copy()
            for j, row in enumerate(multipliers):
                deviations[:, j] = self.clipped(deviations[:, j] + (start[:, j] - deviations @ row) / row[j], j)
            if (np.abs(deviations - previous) <= 1e-13 * size).all():
                break
        return deviations

    def _by_active_sets(self, start: Dense, multipliers: Dense) -> Dense:
        """Guess which values lie at a bound, solve for the rest, and revise the guess.

        Passes by variable alone need hundreds of rounds when the variables were imputed from the same predictor.
        """
        width, count = start.shape[1], self.strata.max() + 1
        at_low = at_high = np.zeros(start.shape, dtype=bool)
        for _ in range(30):
            free, fixed = ~(at_low | at_high), np.where(at_low, self.low, np.where(at_high, self.high, 0.0))
            _, first, pattern = np.unique(free @ 2.0 ** np.arange(width), return_index=True, return_inverse=True)
            both_free = free[first, :, None] & free[first, None, :]
            inverses = (np.linalg.inv(np.where(both_free, multipliers, np.eye(width))) * both_free)[pattern]
            unshifted = fixed + np.einsum("kij,kj->ki", inverses, start - fixed @ multipliers)
            summed = group_sums(inverses.reshape(len(start), -1), self.strata, count).reshape(count, width, width)
            shifts = -np.einsum("hij,hj->hi", np.linalg.pinv(summed), group_sums(unshifted, self.strata, count))
            deviations = unshifted + np.einsum("kij,kj->ki", inverses, shifts[self.strata])
            gradient = deviations @ multipliers - start - shifts[self.strata]
            low = np.where(free, deviations < self.low, at_low & (gradient > 0))
            high = np.where(free, deviations > self.high, at_high & (gradient < 0))
            if (low == at_low).all() and (high == at_high).all():
                break
            at_low, at_high = low, high
        return deviations
