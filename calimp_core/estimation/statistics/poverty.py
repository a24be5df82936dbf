"""The at-risk-of-poverty rate, as Eurostat defines it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from calimp_core.estimation.distribution import Distribution, distributions
from calimp_core.estimation.distribution_terms import about_predictions, of_function
from calimp_core.estimation.domains import Domains
from calimp_core.estimation.linearised import LinearColumns, Linearised, Term
from calimp_core.estimation.results import Estimator
from calimp_core.estimation.statistics.statistic import Statistic
from calimp_core.estimation.study_values import StudyValues, study_values
from calimp_core.imputation.result import Completed
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Vector, dense, divide

USUAL_LINE = 0.6
POVERTY_LINE = Estimator(
    "poverty_line",
    "The poverty line is a share of the whole population's median, and its error counts in every domain. The densities "
    "at the median and at the line are difference quotients of the distribution function.",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class _WithLine(Linearised):
    """The line moves with every unit of the population: by `above_median` less its mean, times `by_line`."""

    above_median: StudyValues
    share_above: float
    by_line: Vector

    @cached_property
    def columns(self) -> LinearColumns:
        own, item = Linearised(self.estimates, self.domains, self.terms).columns, self.above_median
        slope = np.outer(self.domains.population, self.by_line)
        slopes = {key: dense(matrix) for key, matrix in own.slopes.items()} | ({item: slope} if item.imputation else {})
        return LinearColumns(dense(own.variable) + (item.values - self.share_above)[:, None] * slope, slopes)


class _Line(NamedTuple):
    variable: StudyValues
    whole: Distribution
    median: float
    line: float


class PovertyRate(Statistic, called="poverty_rate"):
    """The share of units strictly below the line. Neither `by` nor `where` moves the line."""

    noun = "at-risk-of-poverty rate"
    optional = ("line",)
    is_smooth = serves_flag_free = False

    def values(self, data: Completed, weights: Vector, domains: Domains) -> Vector:
        return _rates(self._line(data, weights, domains), weights, domains)

    def linearise(self, data: Completed, weights: Vector, domains: Domains, adjusted: bool = False) -> Linearised:
        """z = δ_d (1[y < t] − p_d)/N_d + c f_d(t) (1[y > m] − ½)/(N f(m)), with the line t = c m."""
        found = variable, whole, median, line = self._line(data, weights, domains)
        y, rates = variable.values, _rates(found, weights, domains)
        inverse_size = divide(1.0, domains.size(weights), otherwise=0.0)
        poor, above = (of_function(variable, rows.astype(float)) for rows in (y < line, y > median))
        low, high = whole.window(line)
        # Each domain's density is taken over the same incomes as the whole population's.
        densities = divide(domains.sums(weights * ((y > low) & (y <= high))) * inverse_size, high - low, otherwise=0.0)
        by_line = (self.spec.line or USUAL_LINE) * densities * whole.sparsity(median) / whole.size
        return _WithLine(
            rates,
            domains,
            [Term((poor,), inverse_size), Term((), -np.nan_to_num(rates) * inverse_size)],
            denominators=[()],
            is_share=True,
            estimators=(POVERTY_LINE,),
            above_median=above,
            share_above=1 - float(whole.size_up_to(median)) / whole.size,
            by_line=np.nan_to_num(by_line),
            **about_predictions(self.name, variable),
        )

    def _line(self, data: Completed, weights: Vector, domains: Domains) -> _Line:
        variable = study_values(data, domains.population, self.spec.variable or "")
        (whole,) = distributions(variable.values, weights, replace(domains, cells=None, rows=domains.population))
        median = whole.midpoint_quantile(0.5)
        return _Line(variable, whole, median, (self.spec.line or USUAL_LINE) * median)


def _rates(found: _Line, weights: Vector, domains: Domains) -> Vector:
    poor = domains.sums(weights * (found.variable.values < found.line))
    return divide(poor, domains.size(weights) * (found.median > 0))
