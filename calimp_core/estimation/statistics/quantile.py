"""Quantiles, with the interval of Woodruff (1952)."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from calimp_core.errors import Finding, Fix
from calimp_core.estimation.distribution import Distribution, distributions, quantiles
from calimp_core.estimation.domains import Domains
from calimp_core.estimation.intervals import Interval, Uncertainty
from calimp_core.estimation.linearised import Linearised, Term
from calimp_core.estimation.results import Estimator
from calimp_core.estimation.statistics.statistic import Statistic
from calimp_core.estimation.study_values import StudyValues, study_values
from calimp_core.imputation.result import Completed, ImputedVariable
from calimp_core.linalg.arrays import Mask, Vector, divide

WOODRUFF = Estimator(
    "woodruff",
    "The interval of a quantile is that of the share at or below it, mapped back through the distribution function "
    "(Woodruff 1952). Its standard error follows from the interval's length.",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Woodruff(Linearised):
    """The linearised variable is that of the share above the quantile, which rises when the quantile does."""

    distributions: Sequence[Distribution]
    centres: Vector

    def interval(self, uncertainty: Uncertainty) -> Interval:
        margin = uncertainty.margin
        low, high = (quantiles(self.distributions, self.centres + sign * margin) for sign in (-1, 1))
        return Interval(low, high, divide(high - low, 2 * margin, 0.0))


class Quantile(Statistic, called="quantile"):
    required: ClassVar[tuple[str, ...]] = ("variable", "probability")
    is_smooth = False

    @property
    def probability(self) -> float:
        return self.spec.probability or 0.5

    def values(self, data: Completed, weights: Vector, domains: Domains) -> Vector:
        return quantiles(distributions(self._variable(data, domains.rows).values, weights, domains), self.probability)

    def linearise(self, data: Completed, weights: Vector, domains: Domains, adjusted: bool = False) -> Linearised:
        variable = self._variable(data, domains.rows)
        by_domain = distributions(variable.values, weights, domains)
        return self._woodruff(variable, by_domain, quantiles(by_domain, self.probability), weights, domains, adjusted)

    def linearise_at(self, estimates: Vector, data: Completed, weights: Vector, domains: Domains) -> Linearised:
        variable = self._variable(data, domains.rows)
        return self._woodruff(variable, distributions(variable.values, weights, domains), estimates, weights, domains)

    def _woodruff(
        self,
        variable: StudyValues,
        by_domain: list[Distribution],
        estimates: Vector,
        weights: Vector,
        domains: Domains,
        adjusted: bool = False,
    ) -> Woodruff:
        inverse_size = divide(1.0, domains.sums(weights), otherwise=0.0)
        # Nothing lies above the largest value, so there it is the share at that value whose variance tells.
        is_largest = np.array([each.is_largest(value) for each, value in zip(by_domain, estimates, strict=True)])
        limits = np.where(is_largest, np.nextafter(estimates, -np.inf), estimates)
        imputation = variable.imputation
        follows = adjusted and imputation is not None and imputation.keeps_distribution
        indicators = (_imputed_indicators if follows else _observed_indicators)(variable, limits, domains)
        above = inverse_size * sum(domains.sums(weights * item.values) * columns for item, columns in indicators)
        terms = [Term((item,), inverse_size * columns) for item, columns in indicators]
        is_naive = imputation is not None and not follows
        return Woodruff(
            estimates,
            domains,
            [*terms, Term((), -above * inverse_size)],
            denominators=[()],
            is_naive=is_naive,
            estimators=(WOODRUFF,),
            findings=(self._naive(imputation),) if imputation and is_naive else (),
            distributions=by_domain,
            centres=np.where(is_largest | adjusted, self.probability, 1 - above),
        )

    def shifted(self, data: Completed, weights: Vector, rows: Mask, moving: Vector) -> Callable[[float], float]:
        """The quantile of a mixture: each value keeps the weight w − m, and gives m to itself plus the shift."""
        distinct, place = np.unique(self._variable(data, rows).values[rows], return_inverse=True)
        parts = ((weights - moving)[rows], moving[rows])
        staying, moved = (np.cumsum(np.bincount(place + 1, part), dtype=float) for part in parts)
        wanted = (self.probability - 1e-12) * weights[rows].sum()

        def first(own: Vector, other: Vector, offset: float) -> float:
            def reached(index: int) -> bool:
                below = other[np.searchsorted(distinct, distinct[index] + offset, "right")]
                return bool(own[index + 1] + below >= wanted)

            index = bisect_left(range(len(distinct)), True, key=reached)
            return float(distinct[index]) if index < len(distinct) else np.inf

        return lambda shift: min(first(staying, moved, -shift), first(moved, staying, shift) + shift)

    def _variable(self, data: Completed, rows: Mask) -> StudyValues:
        return study_values(data, rows, self.spec.variable or "")

    def _naive(self, imputation: ImputedVariable) -> Finding:
        message = f'The interval of the quantile "{self.name}" is naive: it takes imputed values as observed.'
        if imputation.keeps_distribution:
            fix = Fix("Use the adjusted method", "variance.method", "adjusted")
            remedy = "It is likely too short. Use the adjusted method, which allows for the imputation."
            return Finding("naive_quantile", "variance", message, remedy, fixes=(fix,))
        message += (
            f' The quantile is biased too, since the imputed values of "{imputation.name}" are predictions, which vary '
            "less than real values do."
        )
        remedy = "Impute by donors or with random residuals, or use multiple imputation."
        return Finding("naive_quantile", "imputation", message, remedy)


class Median(Quantile, called="median"):
    required = ("variable",)


def _observed_indicators(variable: StudyValues, limits: Vector, domains: Domains) -> list[tuple[StudyValues, Mask]]:
    """Whether a row lies above the whole population's limit, and above its own domain's, with the columns of each."""
    whole = np.arange(domains.count) == 0
    by_row = [(limits[0], whole), *([(limits[domains.columns], ~whole)] if domains.cells else [])]
    return [(StudyValues(variable.name, (variable.values > limit).astype(float)), columns) for limit, columns in by_row]


def _imputed_indicators(variable: StudyValues, limits: Vector, domains: Domains) -> list[tuple[StudyValues, Mask]]:
    """One indicator on all rows for each distinct limit, since a donor may lie in another domain than its recipient."""
    assert variable.imputation is not None
    indicators = []
    for limit in np.unique(limits[~np.isnan(limits)]).tolist():
        above = (variable.values > limit).astype(float)
        item = StudyValues(variable.name, above, variable.imputation.of_function(above), above=limit)
        indicators.append((item, limits == limit))
    return indicators
