"""Proper imputation within one group: each draw carries the uncertainty of the model as well as the noise."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from calimp_core.imputation.regression import Predictors, Regression
from calimp_core.linalg.arrays import Dense, Indices, Vector, divide
from calimp_core.recipe.multiple import PriorName

MIN_CLASS = 10
ROUNDING = 1e-9
_PRIOR_DONORS = 5


class Drawn(NamedTuple):
    """The recipients' donors, if there are any, and their values, unless these are the donors' own."""

    donors: Indices | None
    values: Vector | None = None


class Drawer(Protocol):
    def draw(self, rng: np.random.Generator) -> Drawn: ...


class BayesianRegression:
    """y = x'β + ε with var ε = σ² f and a flat prior on β, fitted on `donors`.

    σ² = SSE/χ²_df, with df = r − p under the standard prior (Schenker and Welsh 1988), and r − p + 2 under the
    single observation unbiased prior (Kim 2004); β ~ N(β̂, σ² (X'F⁻¹X)⁻¹); y ~ N(x'β, σ² f).

    `factors`, over donors then recipients, multiply var ε. They leave β̂ as it is, and give it the sandwich variance.
    """

    def __init__(
        self,
        predictors: Predictors,
        values: Vector,
        donors: Indices,
        recipients: Indices,
        prior: PriorName,
        factors: Vector | None = None,
        fit: Regression | None = None,
    ) -> None:
        self.fit = fit = fit or Regression(predictors, donors)
        self.coefficients = fit.coefficients(values)
        self.fitted = fit.x.dot(self.coefficients)
        self.squares = fit.weights @ (values[donors] - self.fitted) ** 2
        self.freedom = len(donors) - fit.rank + (2 if prior == "soup" else 0)
        self.x, self.spread = predictors.on(recipients), np.sqrt(predictors.variance_function[recipients])
        roots = np.ones(len(donors) + len(recipients)) if factors is None else np.sqrt(factors)
        self.donor_roots, self.recipient_roots = np.split(roots, [len(donors)])

    def draw(self, rng: np.random.Generator) -> Drawn:
        _, means, sigma = self._posterior_draw(rng)
        noise = self.spread * self.recipient_roots * rng.standard_normal(len(self.spread))
        return Drawn(None, means + sigma * noise)

    def means(self, rng: np.random.Generator) -> tuple[Vector, Vector]:
        """The donors' fitted means, and the recipients' means under a draw from the posterior."""
        return self._posterior_draw(rng)[:2]

    def _posterior_draw(self, rng: np.random.Generator) -> tuple[Vector, Vector, float]:
        sigma = float(np.sqrt(self.squares / rng.chisquare(self.freedom)))
        # The fit to pure noise has covariance (X'F⁻¹X)⁻¹, and needs no dense Cholesky factor.
        error = self.fit.solver.solve(self.fit.x.totals(np.sqrt(self.fit.weights) * self._donor_noise(rng)))
        return self.fitted, self.x @ (self.coefficients + sigma * error), sigma

    def _donor_noise(self, rng: np.random.Generator) -> Vector:
        return self.donor_roots * rng.standard_normal(len(self.donor_roots))


def variance_factors(fit: Regression, values: Vector, rows: Indices, classifications: Sequence[Indices]) -> Vector:
    """For each of `rows`, its residual variance over the donors' mean: a product of a factor for each classification.

    A class of r donors keeps the share r/(r + 5) of the logarithm of its factor.
    """
    donors, inflation = fit.rows, fit.residual_inflation
    squares = fit.weights * ((values[donors] - fit.predict(values, donors)) * inflation) ** 2
    of_donors, of_rows = np.ones(len(donors)), np.ones(len(rows))
    if not squares.sum() > ROUNDING**2 * (fit.weights @ values[donors] ** 2):
        return of_rows
    for codes in classifications:
        count, ratios = int(codes.max()) + 1, squares / of_donors
        sizes = np.bincount(codes[donors], inflation > 0, count)
        means = divide(np.bincount(codes[donors], ratios, count), sizes, 0.0) * sizes.sum() / ratios.sum()
        factors = np.maximum(means, 1e-6) ** (sizes / (sizes + _PRIOR_DONORS))
        of_donors, of_rows = of_donors * factors[codes[donors]], of_rows * factors[codes[rows]]
    return np.asarray(of_rows / of_donors.mean())


class ApproximateBayesianBootstrap:
    """Resample a class's donors, then draw from the resample (Rubin and Schenker 1986).

    `scores` (donors then recipients, columns) divides the group into classes of similar units.
    """

    def __init__(self, donors: Indices, recipients: int, scores: Dense | None = None, portable: bool = False) -> None:
        count = len(donors)
        classes = np.zeros(count + recipients, np.intp) if scores is None else similar_classes(scores, count, portable)
        order = np.argsort(classes[:count], kind="stable")
        self.donors, self.donor_class, self.recipient_class = donors[order], classes[order], classes[count:]
        self.sizes = np.bincount(self.donor_class)
        self.starts = np.cumsum(self.sizes) - self.sizes

    def draw(self, rng: np.random.Generator) -> Drawn:
        return Drawn(self.donors_drawn(rng))

    def donors_drawn(self, rng: np.random.Generator) -> Indices:
        def places(classes: Indices) -> Indices:
            return self.starts[classes] + rng.integers(self.sizes[classes])

        return self.donors[places(self.donor_class)][places(self.recipient_class)]


def predicted_scores(fit: Regression, outcomes: list[Vector], rows: Indices) -> Dense:
    """(rows, outcomes): least-squares predictions."""
    return fit.predictors.on(rows) @ np.column_stack([fit.coefficients(outcome) for outcome in outcomes])


def similar_classes(scores: Dense, donors: int, portable: bool = False) -> Indices:
    """Split the rows again and again where that separates the scores most. The first `donors` rows are donors.

    A class keeps at least √donors donors, and at least 10. Rows with equal scores stay together. If `portable`, the
    first of several splits that are equally good is taken, and not the one that the processor's rounding favours.
    """
    smallest = max(MIN_CLASS, int(np.sqrt(donors)))
    rounding, slack = ROUNDING * np.abs(scores).max(), ROUNDING * portable
    classes, count = np.zeros(len(scores), dtype=np.intp), 0
    waiting = [np.arange(len(scores))]
    while waiting:
        rows = waiting.pop()
        own = scores[rows[rows < donors]]
        column = _first_best(own.var(axis=0), slack)
        cut = _best_cut(np.sort(own[:, column]), smallest, rounding, slack)
        if cut is None:
            classes[rows], count = count, count + 1
        else:
            below = scores[rows, column] <= cut + rounding / 4 * portable
            waiting += [rows[below], rows[~below]]
    return classes


def _first_best(merits: Vector, slack: float) -> int:
    return int((merits >= merits.max() * (1 - slack)).argmax())


def _best_cut(ordered: Vector, smallest: int, rounding: float, slack: float) -> float | None:
    count = len(ordered)
    left = np.arange(smallest, count - smallest + 1)
    left = left[ordered[left] - ordered[left - 1] > rounding]
    if not len(left):
        return None
    between = np.cumsum(ordered - ordered.mean())[left - 1] ** 2 / (left * (count - left))
    best = left[_first_best(between, slack)]
    return float(ordered[best - 1] + ordered[best]) / 2
