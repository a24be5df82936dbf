"""A typed function of totals and medians."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from calimp_core.errors import InputError
from calimp_core.estimation.distribution import Distribution, distributions, quantiles
from calimp_core.estimation.distribution_terms import about_predictions, function_terms
from calimp_core.estimation.domains import Domains
from calimp_core.estimation.linearised import Linearised, Term, product
from calimp_core.estimation.results import Estimator
from calimp_core.estimation.statistics.statistic import Reading, Statistic
from calimp_core.estimation.statistics.totals import Factors, FunctionOfTotals, factors_in
from calimp_core.grammar.expression import Expression, Median, Total, parse_expression, totals_in
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Dense, Mask, Vector
from calimp_core.recipe.estimate import EstimateSpec

MEDIAN_DENSITY = Estimator(
    "median_density",
    "A median in an expression is linearised with the density at it, which is a difference quotient of the "
    "distribution function.",
)


class TypedExpression(FunctionOfTotals, called="expression"):
    label = "Function of totals"
    required = ("expression",)

    def __init__(self, spec: EstimateSpec, name: str | None = None) -> None:
        super().__init__(spec, name)
        self._medians: list[Median] = []
        with suppress(InputError):
            self._medians = [part for part in totals_in(self.expression()) if isinstance(part, Median)]
        self.is_smooth = not self._medians

    def expression(self) -> Expression:
        return parse_expression(self.spec.expression or "")

    def readings(self) -> Iterator[Reading]:
        for total in totals_in(self.expression()) if self.spec.expression else ():
            yield from (Reading(name, None if label is None else (label,)) for name, label in total.factors)

    def linearise(self, data: Completed, weights: Vector, domains: Domains, adjusted: bool = False) -> Linearised:
        linear = super().linearise(data, weights, domains, adjusted)
        if not self._medians:
            return linear
        read = [factors_in(data, domains.rows)(median) for median in self._medians]
        return replace(
            linear,
            denominators=list(dict.fromkeys([*linear.denominators, *(factors[1:] for factors in read)])),
            is_share=False,
            estimators=(MEDIAN_DENSITY,),
            **about_predictions(self.name, *(factors[0] for factors in read)),
        )

    def replicated(self, data: Completed, weights: Sequence[Vector], domains: Domains) -> Dense:
        return (Statistic if self._medians else FunctionOfTotals).replicated(self, data, weights, domains)

    def shifted(self, data: Completed, weights: Vector, rows: Mask, moving: Vector) -> Callable[[float], float]:
        return (Statistic if self._medians else FunctionOfTotals).shifted(self, data, weights, rows, moving)

    def part_values(self, part: Total, factors: Factors, weights: Vector, domains: Domains) -> Vector:
        if not isinstance(part, Median):
            return super().part_values(part, factors, weights, domains)
        return quantiles(_distributions(part, factors, weights, domains), 0.5)

    def part_terms(self, part: Total, factors: Factors, slope: Vector, weights: Vector, domains: Domains) -> list[Term]:
        """A median m has the linearised variable (1[y > m] − ½)/(N f(m))."""
        if not isinstance(part, Median):
            return super().part_terms(part, factors, slope, weights, domains)
        variable, *conditions = factors(part)
        by_domain = _distributions(part, factors, weights, domains)
        medians, (scales, shares) = quantiles(by_domain, 0.5), np.zeros((2, domains.count))
        for place, (each, median) in enumerate(zip(by_domain, medians, strict=True)):
            if each.defined:
                scales[place], shares[place] = (
                    each.sparsity(median) / each.size,
                    1 - each.size_up_to(median) / each.size,
                )
        above = function_terms(variable, domains, [partial(_above, median) for median in medians])
        terms = [Term((*term.factors, *conditions), term.coefficients * scales * slope) for term in above]
        return [*terms, Term(tuple(conditions), -shares * scales * slope)]


def _above(limit: float, values: Vector) -> Vector:
    return (values > limit).astype(float)


def _distributions(median: Median, factors: Factors, weights: Vector, domains: Domains) -> list[Distribution]:
    variable, *conditions = factors(median)
    return distributions(variable.values, weights * product(conditions, len(weights)), domains)
