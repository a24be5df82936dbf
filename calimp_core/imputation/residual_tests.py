"""Whether the residuals of an imputation model follow something that the model leaves out."""

import numpy as np

from calimp_core.imputation.result import ImputationModel
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Indices, Mask, Vector, divide

SIGNIFICANCE = 0.001
SPREAD_SIGNIFICANCE = 0.01
STANDARD_ERRORS = 2.5


class StandardResiduals:
    """The residuals over σ̂, on the `observed` rows. In a classification, -1 marks a row that is in no cell."""

    def __init__(self, values: Vector, model: ImputationModel, observed: Mask) -> None:
        self._arguments = values, model, observed
        (self.rows,) = (observed & (model.variance > 0)).nonzero()
        self.variance = model.variance.take(self.rows)
        self.residuals = (values - model.mean).take(self.rows) / np.sqrt(self.variance)

    def weighted_spread(self, weights: Vector) -> float:
        """Their squares, weighted as in a variance, against their plain mean; 1 unless significant."""
        squares, weights = self.residuals**2, weights.take(self.rows)
        importance = np.maximum(weights * (weights - 1), 0) * self.variance
        if not (importance.sum() > 0 and squares.sum() > 0):
            return 1.0
        contrast = importance / importance.sum() - 1 / len(squares)
        difference, spread = contrast @ squares, squares.std() * np.linalg.norm(contrast)
        return float(1 + difference / squares.mean()) if abs(difference) > STANDARD_ERRORS * spread else 1.0

    def spread_between(self, classes: Indices) -> float:
        """How far the cells' residual variances lie from σ̂², as a root mean square share; 0 unless significant.

        The test is Levene's, on the absolute residuals, which heavy tails disturb less than the squares.
        """
        from scipy.special import chdtrc

        if (cells := classes.take(self.rows)).min(initial=0) < 0:
            return self._among(classes >= 0).spread_between(classes)
        sizes = np.bincount(cells)
        if (freedom := np.count_nonzero(sizes) - 1) < 1:
            return 0.0
        absolute, squares = self._absolute
        if not squares > 1e-12 * len(cells):
            return 0.0
        statistic = divide(np.bincount(cells, absolute) ** 2, sizes, 0.0).sum() * len(cells) / squares
        if chdtrc(freedom, statistic) > SPREAD_SIGNIFICANCE:
            return 0.0
        # The size comes from the squares, since cells of equal variance but unlike shape also fail the test.
        found, expected = np.bincount(cells, self.residuals**2 * self.variance), np.bincount(cells, self.variance)
        ratios = divide(found, expected, 0.0)[cells]
        return float(ratios.std() / ratios.mean())

    def explained_by(self, classes: Indices, slope: Vector | None = None) -> float:
        """The share of their variance that a term explains, less chance; 0 unless it is significant.

        The term is a classification, with a slope in each cell if `slope` is given.
        """
        from scipy.special import fdtrc

        if (cells := classes.take(self.rows)).min(initial=0) < 0:
            return self._among(classes >= 0).explained_by(classes, slope)
        if len(cells) < 3:
            return 0.0
        sizes, (residuals, total) = np.bincount(cells), self._centred
        explained = divide(np.bincount(cells, residuals) ** 2, sizes, 0.0).sum()
        parameters = np.count_nonzero(sizes) - 1
        if slope is not None:
            centred = slope[self.rows] - divide(np.bincount(cells, slope[self.rows]), sizes, 0.0)[cells]
            spread = np.bincount(cells, centred**2)
            explained += divide(np.bincount(cells, residuals * centred) ** 2, spread, 0.0).sum()
            parameters += np.count_nonzero(spread)
        freedom = len(residuals) - 1 - parameters
        if parameters < 1 or freedom < 1 or not total > 0:
            return 0.0
        rest = max(total - explained, 1e-12 * total) / freedom
        significant = fdtrc(parameters, freedom, explained / parameters / rest) < SIGNIFICANCE
        return float(1 - rest * (len(residuals) - 1) / total) if significant else 0.0

    def _among(self, rows: Mask) -> "StandardResiduals":
        values, model, observed = self._arguments
        return StandardResiduals(values, model, observed & rows)

    @cached_property
    def _centred(self) -> tuple[Vector, float]:
        return _centred(self.residuals)

    @cached_property
    def _absolute(self) -> tuple[Vector, float]:
        return _centred(np.abs(self.residuals))


def _centred(values: Vector) -> tuple[Vector, float]:
    """The deviations from the mean, and the sum of their squares."""
    deviations = values - values.mean()
    return deviations, float(deviations @ deviations)
