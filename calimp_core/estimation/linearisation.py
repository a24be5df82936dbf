"""From a weighting and completed data to estimates with intervals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calimp_core.errors import Finding, InputError
from calimp_core.estimation.cautions import cautions, small_sample
from calimp_core.estimation.domains import Domains, build_domains
from calimp_core.estimation.expression import Expression
from calimp_core.estimation.imputation_cautions import (
    composite,
    ignored_correlation,
    large_fraction,
    omissions,
    unequal_spread,
)
from calimp_core.estimation.imputed_items import ImputedItem, imputed_items
from calimp_core.estimation.linearise import Linearised, check_keys, expressions, linearise, study_values
from calimp_core.estimation.quantiles import distributions, quantiles
from calimp_core.estimation.results import Estimates, critical_value, standard_error
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.estimation.robust import beyond_the_model, within_clusters
from calimp_core.estimation.sample_level import inflated_sampling
from calimp_core.estimation.split import VarianceSplit, split_variance
from calimp_core.estimation.uneven_variance import few_carriers, no_variation
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Vector, divide
from calimp_core.linalg.residuals import weighted_squares
from calimp_core.recipe.estimate import EstimateSpec, VarianceSpec

QUANTILES = ("quantile", "median")


def estimate(
    reweighting: ReweightingVariance, data: Completed, spec: EstimateSpec, options: VarianceSpec
) -> tuple[Estimates, ...]:
    """The statistic for the population and each domain; one result for each category of a proportion or count."""
    check_keys(spec)
    if spec.compensation is not None and reweighting.weighting.spec.coverage == "direct":
        raise InputError(
            f'"{spec.title}" has a compensation for undercoverage, which direct estimation already covers.',
            "Remove the compensation, or estimate the persistor total.",
        )
    estimator = _Estimator(reweighting, data, spec, options)
    if spec.statistic in QUANTILES:
        results = [estimator.quantile()]
    else:
        named = expressions(spec, data, estimator.domains.rows)
        results = [estimator.function_of_totals(name, expression) for name, expression in named.items()]
    return tuple(estimator.finished(result) for result in results)


def point_estimates(data: Completed, weights: Vector, domains: Domains, spec: EstimateSpec) -> dict[str, Vector]:
    """The estimates alone, by output name, under any weights: for replicates and for true values."""
    check_keys(spec)
    data = Completed(data.table)
    if spec.statistic in QUANTILES:
        values = study_values(data, domains.rows, spec.variable or "").values
        return {spec.title: quantiles(distributions(values, weights, domains), spec.probability or 0.5)}
    return {
        name: _compensated(linearise(expression, data, weights, domains, variable=False).estimates, spec)
        for name, expression in expressions(spec, data, domains.rows).items()
    }


def _compensated(estimates: Vector, spec: EstimateSpec) -> Vector:
    """The whole population's total with the term for undercoverage (Lundström and Särndal 2001, section 11.1)."""
    return np.concatenate([estimates[:1] + (spec.compensation or 0.0), estimates[1:]])


class _Estimator:
    def __init__(
        self, reweighting: ReweightingVariance, data: Completed, spec: EstimateSpec, options: VarianceSpec
    ) -> None:
        self.reweighting, self.data, self.spec, self.options = reweighting, data, spec, options
        self.sample = sample = reweighting.weighting.sample
        self.weights = reweighting.weighting.estimation_weights
        self.domains = domains = build_domains(sample, data.table, spec.by)
        self.respondents = domains.sums(sample.response.respondent.astype(float))
        self.empty = domains.sums(np.ones(sample.table.rows)) == 0
        self.freedom = self._degrees_of_freedom() if options.interval == "t" else np.full(domains.count, np.inf)
        self.critical = critical_value(options.level, self.freedom)

    def _degrees_of_freedom(self) -> Vector:
        design, cells = self.sample.design, self.domains.cells
        rows = self.sample.counted & self.sample.response.respondent
        by_domain = design.degrees_of_freedom(rows, cells.codes, cells.count) if cells else np.zeros(0)
        return np.concatenate([design.degrees_of_freedom(rows), by_domain])

    def _split(self, statistic: Linearised, items: Sequence[ImputedItem] = ()) -> VarianceSplit:
        split = split_variance(statistic, items, self.reweighting)
        if items and self.options.robust:
            split = replace(split, sampling=split.sampling + beyond_the_model(statistic, items, self.reweighting))
        # What is left of a variance that is zero in exact arithmetic, such as that of a calibrated total.
        rounding = 1e-27 * weighted_squares(statistic.variable, self.weights**2)
        is_zero = np.abs(split.sampling) + np.abs(split.nonresponse) + np.abs(split.imputation) <= rounding
        return split.scaled(np.where(np.isnan(statistic.estimates) | self.empty, np.nan, ~is_zero))

    def _result(self, name: str, values: Vector, split: VarianceSplit, low: Vector, high: Vector) -> Estimates:
        labels, statistic = self.domains.labels, self.spec.statistic
        return Estimates(name, statistic, labels, values, split.total, split, low, high, self.freedom, self.respondents)

    def function_of_totals(self, name: str, expression: Expression) -> Estimates:
        statistic = linearise(expression, self.data, self.weights, self.domains)
        items = imputed_items(statistic, self.weights)
        split = self._split(statistic, items)
        values = np.where(self.empty, np.nan, _compensated(statistic.estimates, self.spec))
        margin = self.critical * standard_error(split.total + self.options.include_model_bias * split.model_bias**2)
        result = self._result(name, values, split, values - margin, values + margin)
        weighting = self.reweighting.weighting
        omitted = [omissions(item, weighting, self.domains) for item in statistic.slopes]
        omitted += [unequal_spread(item, weighting, self.domains, self.options.robust) for item in statistic.slopes]
        omitted += [composite(item, weighting, self.options) for item in statistic.slopes]
        omitted += [large_fraction(i.imputation.name, self.sample.design) for i in statistic.slopes if i.imputation]
        omitted.append(inflated_sampling(self.reweighting, statistic.variable, split.total[0], self.spec.title))
        omitted.append(few_carriers(result, statistic.variable, self.reweighting, self.domains))
        if self.spec.variable not in self.spec.by:
            omitted.append(no_variation(result, statistic.variable, self.reweighting, self.domains))
        if items and not self.options.robust:
            omitted.append(ignored_correlation(self.spec, split.total, within_clusters(items, self.reweighting)))
        return replace(result, findings=tuple(finding for found in omitted for finding in found))

    def quantile(self) -> Estimates:
        """Woodruff's interval: that of the share at or below the quantile, mapped back through the distribution."""
        variable = study_values(self.data, self.domains.rows, self.spec.variable or "")
        domains, weights = self.domains, self.weights
        by_domain = distributions(variable.values, weights, domains)
        values = quantiles(by_domain, self.spec.probability or 0.5)

        whole = np.arange(domains.count) == 0
        own_domain = values[1 + domains.cells.codes] if domains.cells else values[0]
        below = [
            ((variable.values <= limit).astype(float), mask)
            for limit, mask in ((values[0], whole), (own_domain, ~whole))
        ]
        inverse_size = divide(1.0, domains.sums(weights), otherwise=0.0)
        shares = inverse_size * np.sum([domains.sums(weights * indicator) * mask for indicator, mask in below], axis=0)
        parts = [(indicator, inverse_size * mask) for indicator, mask in below]
        linear = domains.matrix([*parts, (np.ones(len(weights)), -shares * inverse_size)])
        split = self._split(Linearised(values, linear))

        margin = self.critical * standard_error(split.total)
        low, high = quantiles(by_domain, shares - margin), quantiles(by_domain, shares + margin)
        result = self._result(self.spec.title, values, split.scaled(divide(high - low, 2 * margin, 0.0)), low, high)
        if variable.imputation is None:
            return result
        message = f'The interval of the quantile "{result.name}" is naive: it takes imputed values as observed.'
        remedy = "It is likely too short. Use multiple imputation, or replicates that impute anew."
        unknown = np.full(domains.count, np.nan)
        split = replace(result.split, imputation=unknown, mixed=unknown, model_bias=unknown)
        return replace(result, split=split, findings=(Finding("naive_quantile", "variance", message, remedy),))

    def finished(self, result: Estimates) -> Estimates:
        findings = (
            *result.findings,
            *cautions(result, self.spec, self.options, self.sample, self.data),
            *small_sample(self.reweighting.weighting, self.options),
        )
        if self.sample.spec.respondents_only:
            unknown = np.full(self.domains.count, np.nan)
            result = replace(result, split=replace(result.split, sampling=unknown, nonresponse=unknown))
        return replace(result, findings=findings)
