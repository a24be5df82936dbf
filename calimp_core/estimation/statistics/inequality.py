"""The Gini coefficient and the quintile share ratio, as Eurostat defines them."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from calimp_core.estimation.distribution import Distribution, distributions
from calimp_core.estimation.distribution_terms import Function, about_predictions, function_terms
from calimp_core.estimation.domains import Domains
from calimp_core.estimation.linearised import Linearised, Term
from calimp_core.estimation.results import Estimator
from calimp_core.estimation.statistics.statistic import Statistic
from calimp_core.estimation.study_values import StudyValues, study_values
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Vector

Solved = tuple[float, Function | None]
_UNDEFINED: Solved = (np.nan, None)


class OfDistribution(Statistic):
    """A subclass gives its value in one distribution, with its derivative in the weight of a unit of any value."""

    estimator: ClassVar[Estimator]
    is_multiplicative: ClassVar[bool] = False
    serves_rao_shao = False

    @abstractmethod
    def solve(self, distribution: Distribution) -> Solved: ...

    def values(self, data: Completed, weights: Vector, domains: Domains) -> Vector:
        return np.array([value for value, _ in self._solved(data, weights, domains)[1]])

    def linearise(self, data: Completed, weights: Vector, domains: Domains, adjusted: bool = False) -> Linearised:
        variable, solved = self._solved(data, weights, domains)
        return Linearised(
            np.array([value for value, _ in solved]),
            domains,
            list(function_terms(variable, domains, [influence for _, influence in solved]))
            or [Term((), np.zeros(domains.count))],
            denominators=[(), (variable,)],
            estimators=(self.estimator,),
            is_multiplicative=self.is_multiplicative,
            **about_predictions(self.name, variable),
        )

    def _solved(self, data: Completed, weights: Vector, domains: Domains) -> tuple[StudyValues, list[Solved]]:
        variable = study_values(data, domains.rows, self.spec.variable or "")
        by_domain = distributions(variable.values, weights, domains)
        return variable, [self.solve(each) if each.defined else _UNDEFINED for each in by_domain]


class Gini(OfDistribution, called="gini"):
    """G = Σ_k Σ_l w_k w_l |y_k − y_l| / (2 N Y), from 0 to 1."""

    noun = "Gini coefficient"
    estimator = Estimator(
        "gini",
        "The Gini coefficient is half the mean difference between two units, over the mean. Its linearised variable is "
        "its derivative in each unit's weight.",
    )

    def solve(self, distribution: Distribution) -> Solved:
        size, total = distribution.size, distribution.total
        if not total > 0:
            return _UNDEFINED

        def distances(y: Vector) -> Vector:
            """Σ_l w_l |y − y_l|."""
            return y * (2 * distribution.size_up_to(y) - size) + total - 2 * distribution.total_up_to(y)

        gini = float(distribution.weights @ distances(distribution.values)) / (2 * size * total)
        return gini, lambda y: distances(y) / (size * total) - gini * (1 / size + y / total)


class QuintileRatio(OfDistribution, called="quintile_ratio"):
    """S80/S20: the total above the fourth quintile, over the total at or below the first."""

    noun = "quintile share ratio"
    is_multiplicative = True
    serves_jackknife = False
    estimator = Estimator(
        "quintile_ratio",
        "The quintile share ratio is the total of the top fifth over that of the bottom fifth. Its linearised variable "
        "allows for the error of the two quintiles, and needs no density.",
    )

    def solve(self, distribution: Distribution) -> Solved:
        low, high = distribution.midpoint_quantile(0.2), distribution.midpoint_quantile(0.8)
        bottom, top = float(distribution.total_up_to(low)), distribution.total - float(distribution.total_up_to(high))
        if not (bottom > 0 and high < distribution.values[-1]):
            return _UNDEFINED
        ratio = top / bottom

        def influence(y: Vector) -> Vector:
            """The total up to the quantile q of probability p has the influence min(y − q, 0) + p q."""
            of_top, of_bottom = np.maximum(y - high, 0) + 0.2 * high, np.minimum(y - low, 0) + 0.2 * low
            return (of_top - ratio * of_bottom) / bottom

        return ratio, influence
