"""Predictive mean matching (Little 1988), made proper where the matches are coarse."""

from collections.abc import Sequence

import numpy as np

from calimp_core.files.crossing import combine
from calimp_core.imputation.multiple_draws import ROUNDING, BayesianRegression, Drawn
from calimp_core.linalg.arrays import Dense, Indices, Vector, divide

POOL = 10
_MIN_CELL = 30


class PredictiveMeanMatching:
    """Each recipient takes the value of one of the donors whose fitted means lie around its own drawn mean.

    Where the pool's fitted means miss that mean, as at the ends or where many are tied, the chances lean toward its
    larger or smaller values so as to make up the difference. Thus the uncertainty of the coefficients always reaches
    the imputed values. A pool's own noise does too, through a Bayesian bootstrap of the donors.

    cells: over donors then recipients; a donor serves its own cell only.
    size: over all rows; with it, a donor's value is scaled to the recipient.
    """

    def __init__(
        self,
        model: BayesianRegression,
        values: Vector,
        donors: Indices,
        recipients: Indices,
        cells: Indices,
        size: Vector | None = None,
    ) -> None:
        self.model, self.values, self.donors, self.cells = model, values[donors], donors, cells
        self.sizes = None if size is None else (size[donors], size[recipients, None])
        counts, own = np.bincount(cells[: len(donors)]), cells[len(donors) :]
        self.ends = np.cumsum(counts)[own]
        self.starts = self.ends - counts[own]
        self.pool = np.minimum(counts[own], np.clip(np.sqrt(counts[own]).astype(int), 3, POOL))

    def draw(self, rng: np.random.Generator) -> Drawn:
        fitted, wanted = self.model.means(rng)
        resampled, fit = rng.exponential(size=len(fitted)), self.model.fit
        # The part of the bootstrap's noise that the predictors explain is in `wanted` already, so it is cancelled.
        noise = (resampled - 1) * (self.values - fitted) * np.mean((self.pool - 1) / (self.pool + 1))
        fitted = fitted + fit.x.dot(fit.solver.solve(fit.x.totals(fit.weights * noise)))
        pools = self._pools(fitted, wanted, rng)
        values, means = self.values[pools], fitted[pools]
        if self.sizes is not None:
            # The ratio of the means is unstable near 0, so that of the sizes bounds it.
            growth = self.sizes[1] / self.sizes[0][pools]
            ratio = divide(wanted[:, None], np.maximum(means, 0), otherwise=1.0)
            factors = np.clip(ratio, np.minimum(growth, 1), np.maximum(growth, 1))
            values, means = values * factors, means * factors
        chances = resampled[pools] * (np.arange(pools.shape[1]) < self.pool[:, None])
        chances /= chances.sum(axis=1, keepdims=True)
        chosen = _leaning_choice(values, chances, wanted - (chances * means).sum(axis=1), rng)
        rows = np.arange(len(pools))
        return Drawn(self.donors[pools[rows, chosen]], None if self.sizes is None else values[rows, chosen])

    def _pools(self, fitted: Vector, wanted: Vector, rng: np.random.Generator) -> Indices:
        """(recipients, POOL): places among the donors. A smaller pool repeats its last."""
        count, tolerance = len(fitted), ROUNDING * np.abs(fitted).max()
        merged = np.lexsort((np.concatenate([fitted, wanted]), self.cells))
        is_donor = merged < count
        order, above = merged[is_donor], np.empty(len(wanted), dtype=np.intp)
        above[merged[~is_donor] - count] = np.cumsum(is_donor)[~is_donor]
        ordered = fitted[order]
        below, above = np.maximum(above - 1, self.starts), np.minimum(above, self.ends - 1)
        nearest = np.where(wanted - ordered[below] <= ordered[above] - wanted, below, above)
        # Donors with one fitted mean are shuffled, and are all equally near.
        is_first = np.r_[True, (np.diff(ordered) > tolerance) | (np.diff(self.cells[order]) > 0)]
        tie, firsts = np.cumsum(is_first) - 1, np.flatnonzero(np.r_[is_first, True])
        order = order[np.lexsort((rng.random(count)[order], tie))]
        first, tied = firsts[tie[nearest]], np.diff(firsts)[tie[nearest]]
        place, steps = rng.random(len(wanted)), np.minimum(np.arange(self.pool.max()), self.pool[:, None] - 1)
        among_tied = first[:, None] + ((place * tied).astype(int)[:, None] + steps) % tied[:, None]
        start = np.clip(
            np.floor(first + place + (tied - self.pool) / 2).astype(int), self.starts, self.ends - self.pool
        )
        return order[np.where((tied >= self.pool)[:, None], among_tied, start[:, None] + steps)]


def _leaning_choice(values: Dense, chances: Dense, shifts: Vector, rng: np.random.Generator) -> Indices:
    """One column for each row, whose value exceeds the row's mean by `shifts` on average, as far as the values allow.

    The `chances` are mixed with ones that grow with how far a value lies on the wanted side of the mean.
    """
    deviations = (values - (chances * values).sum(axis=1)[:, None]) * np.sign(shifts)[:, None]
    leaning = np.where(deviations > ROUNDING * np.abs(values), chances * deviations, 0.0)
    sums = leaning.sum(axis=1)
    share = np.minimum(divide(np.abs(shifts) * sums, (leaning * deviations).sum(axis=1), otherwise=0.0), 1.0)
    chances = chances * (1 - share)[:, None] + leaning * divide(share, sums, 0.0)[:, None]
    cumulated = chances.cumsum(axis=1)
    return np.asarray((cumulated <= (rng.random(len(values)) * cumulated[:, -1])[:, None]).sum(axis=1))


def matching_cells(groups: Indices, classifications: Sequence[Indices], donors: int) -> Indices:
    """`groups`, divided by each classification in turn wherever every part with recipients keeps donors enough.

    All run over the donors and then the recipients.
    """
    cells, least = groups, max(_MIN_CELL, 2 * np.sqrt(donors))
    for codes in classifications:
        count, kinds = int(cells.max()) + 1, int(codes.max()) + 1
        parts, part_count = combine([(cells, count), (codes, kinds)], len(cells))
        is_thin = np.bincount(parts[:donors], minlength=part_count)[parts[donors:]] < least
        stays_whole = np.bincount(cells[donors:], is_thin, count)[cells] > 0
        cells, _ = combine([(cells, count), (np.where(stays_whole, 0, codes), kinds)], len(cells))
    return cells
