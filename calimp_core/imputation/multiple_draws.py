"""Proper imputation within one group: each draw carries the uncertainty of the model as well as the noise."""

import numpy as np

from calimp_core.imputation.methods import Unusable
from calimp_core.imputation.regression import Predictors, Regression
from calimp_core.linalg.arrays import Dense, Indices, Vector
from calimp_core.recipe.multiple import PriorName

MIN_CLASS = 10


class BayesianRegression:
    """y = x'β + ε with var ε = σ² f and a flat prior on β, fitted on `donors`.

    σ² = SSE/χ²_df, with df = r − p under the standard prior (Schenker and Welsh 1988), and r − p + 2 under the
    single observation unbiased prior (Kim 2004); β ~ N(β̂, σ² (X'F⁻¹X)⁻¹); y ~ N(x'β, σ² f).
    """

    def __init__(
        self, predictors: Predictors, values: Vector, donors: Indices, recipients: Indices, prior: PriorName
    ) -> None:
        self.fit = fit = Regression(predictors, donors)
        if len(donors) <= fit.rank:
            raise Unusable("there are no more donors than coefficients")
        if not fit.determines(recipients).all():
            raise Unusable("no donor has a recipient's category, or predictors are collinear among the donors alone")
        self.coefficients = fit.coefficients(values)
        self.squares = fit.weights @ (values[donors] - fit.x.dot(self.coefficients)) ** 2
        self.freedom = len(donors) - fit.rank + (2 if prior == "soup" else 0)
        self.x, self.spread = predictors.on(recipients), np.sqrt(predictors.variance_function[recipients])

    def draw(self, rng: np.random.Generator) -> Vector:
        fit, sigma = self.fit, np.sqrt(self.squares / rng.chisquare(self.freedom))
        # The fit to pure noise has covariance (X'F⁻¹X)⁻¹, and needs no dense Cholesky factor.
        error = fit.solver.solve(fit.x.totals(np.sqrt(fit.weights) * rng.standard_normal(len(fit.rows))))
        noise = self.spread * rng.standard_normal(len(self.spread))
        return self.x @ (self.coefficients + sigma * error) + sigma * noise


class ApproximateBayesianBootstrap:
    """Resample a class's donors, then draw from the resample (Rubin and Schenker 1986).

    `scores` (donors then recipients, columns) divides the group into classes of similar units.
    """

    def __init__(self, donors: Indices, recipients: int, scores: Dense | None = None) -> None:
        count = len(donors)
        classes = np.zeros(count + recipients, dtype=np.intp) if scores is None else similar_classes(scores, count)
        order = np.argsort(classes[:count], kind="stable")
        self.donors, self.donor_class, self.recipient_class = donors[order], classes[order], classes[count:]
        self.sizes = np.bincount(self.donor_class)
        self.starts = np.cumsum(self.sizes) - self.sizes

    def draw(self, rng: np.random.Generator) -> Indices:
        """Each recipient's donor."""

        def places(classes: Indices) -> Indices:
            return self.starts[classes] + rng.integers(self.sizes[classes])

        return self.donors[places(self.donor_class)][places(self.recipient_class)]


def predicted_scores(predictors: Predictors, outcomes: list[Vector], donors: Indices, recipients: Indices) -> Dense:
    """(donors then recipients, outcomes): least-squares predictions."""
    fit = Regression(predictors, donors)
    coefficients = np.column_stack([fit.coefficients(outcome) for outcome in outcomes])
    return predictors.on(np.concatenate([donors, recipients])) @ coefficients


def similar_classes(scores: Dense, donors: int) -> Indices:
    """Split the rows again and again where that separates the scores most. The first `donors` rows are donors.

    A class keeps at least √donors donors, and at least 10. Rows with equal scores stay together.
    """
    smallest = max(MIN_CLASS, int(np.sqrt(donors)))
    rounding = 1e-9 * np.abs(scores).max()
    classes, count = np.zeros(len(scores), dtype=np.intp), 0
    waiting = [np.arange(len(scores))]
    while waiting:
        rows = waiting.pop()
        own = scores[rows[rows < donors]]
        column = int(own.var(axis=0).argmax())
        cut = _best_cut(np.sort(own[:, column]), smallest, rounding)
        if cut is None:
            classes[rows], count = count, count + 1
        else:
            below = scores[rows, column] <= cut
            waiting += [rows[below], rows[~below]]
    return classes


def _best_cut(ordered: Vector, smallest: int, rounding: float) -> float | None:
    count = len(ordered)
    left = np.arange(smallest, count - smallest + 1)
    left = left[ordered[left] - ordered[left - 1] > rounding]
    if not len(left):
        return None
    between = np.cumsum(ordered - ordered.mean())[left - 1] ** 2 / (left * (count - left))
    best = left[between.argmax()]
    return float(ordered[best - 1] + ordered[best]) / 2
