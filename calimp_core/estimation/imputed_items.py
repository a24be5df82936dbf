"""The imputed variables within one statistic, with what every variance needs of them."""

import numpy as np

from calimp_core.estimation.linearise import Linearised, StudyValues
from calimp_core.linalg.arrays import Matrix, Vector, divide, scale_rows


class ImputedItem:
    """slope: a, by row and domain. error: each y's coefficient in the imputation error."""

    def __init__(self, variable: StudyValues, slope: Matrix, weights: Vector) -> None:
        assert variable.imputation is not None and variable.model is not None
        self.imputation, self.model = variable.imputation, variable.model
        self.values, self.slope, self.imputed = variable.values, slope, self.imputation.imputed
        self.residuals = np.where(self.imputation.observed, self.values - self.model.mean, 0.0)
        self.error = self.imputation.operator.error_coefficients(scale_rows(slope, weights * self.imputed))

    def moved_to(self, values: Vector) -> Matrix:
        """The change in the linearised variable if the imputed values were these."""
        return scale_rows(self.slope, self.imputed * (values - self.values))

    def covariance(self, other: "ImputedItem") -> Vector:
        """σ_yz,k = ρ σ_yk σ_zk, with ρ from the standardised residuals of the units that gave both."""
        if other is self:
            return self.model.variance
        both = self.imputation.observed & other.imputation.observed
        first, second = self._standardised()[both], other._standardised()[both]
        correlation = divide(first @ second, np.sqrt((first @ first) * (second @ second)), otherwise=0.0)
        return correlation * np.sqrt(self.model.variance * other.model.variance)

    def _standardised(self) -> Vector:
        return divide(self.residuals, np.sqrt(self.model.variance), otherwise=0.0)


def imputed_items(statistic: Linearised, weights: Vector) -> list[ImputedItem]:
    return [ImputedItem(values, slope, weights) for values, slope in statistic.slopes.items()]
