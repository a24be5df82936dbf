"""The variance method of Taylor linearisation, within one completed data set."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from calimp_core.errors import Finding, InputError
from calimp_core.estimation.cautions import cautions, small_sample
from calimp_core.estimation.contrasts import Contrasts, combined_columns, combined_estimates
from calimp_core.estimation.contributions import UnitParts
from calimp_core.estimation.data_sets import DataSet
from calimp_core.estimation.imputation_cautions import about_imputation, large_fraction
from calimp_core.estimation.inference import Request, Resources, VarianceMethod
from calimp_core.estimation.intervals import Uncertainty
from calimp_core.estimation.layout import Layout
from calimp_core.estimation.linearised import Linearised, product
from calimp_core.estimation.outliers import less_conditional_bias
from calimp_core.estimation.results import Bases, Estimates, Estimator, VarianceSplit
from calimp_core.estimation.sample_level import inflated_sampling, unstable_sampling
from calimp_core.estimation.small_samples import UNEQUAL_SIZES, skewness, skewness_of_shares, variance_factor
from calimp_core.estimation.split import IMPUTATION_MODEL, ROBUST, split_variance
from calimp_core.estimation.stacking import Split, split_each
from calimp_core.estimation.statistics import Statistic, statistic_of
from calimp_core.estimation.uneven_variance import few_carriers, no_variation
from calimp_core.linalg.arrays import Vector, divide
from calimp_core.linalg.threads import on_one_thread
from calimp_core.recipe.defaults import VarianceOptions
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.variables.asked import not_applicable

_OUTPUTS_AT_ONCE = 12
_FEW_ROWS = 1000
KORN_GRAUBARD = Estimator(
    "korn_graubard",
    "The interval of a proportion is Clopper and Pearson's at the effective sample size (Korn and Graubard 1998). It "
    "stays between 0 and 1, and is on the safe side for rare events.",
)


class Solution(NamedTuple):
    """One result, with the linearised variable that has its variance once each column is multiplied by `scale`."""

    estimates: Estimates
    linearised: Linearised
    scale: Vector


@dataclass(frozen=True)
class Linearisation(VarianceMethod):
    options: VarianceOptions

    def within(
        self, data_set: DataSet, requests: Sequence[Request], resources: Resources
    ) -> list[tuple[Estimates, ...]]:
        found = tuple(unstable_sampling(data_set.reweighting))
        # Several processes may be estimating at once. Products with few rows get one thread anyway.
        with on_one_thread() if len(data_set.weights) > _FEW_ROWS else nullcontext():
            return [tuple(r.with_findings(*found) for r in self.results(data_set, request)) for request in requests]

    def results(self, data_set: DataSet, request: Request) -> list[Estimates]:
        if isinstance(request, Contrasts):
            results = [self._contrasted(data_set, request)]
        else:
            results = [solution.estimates for solution in solutions(data_set, request, self.options)]
        if data_set.sample.spec.respondents_only:
            return [replace(result, split=result.split.without("sampling", "nonresponse")) for result in results]
        return results

    def _contrasted(self, data_set: DataSet, contrasts: Contrasts) -> Estimates:
        options = self.options
        solved = {
            (spec, solution.estimates.name): solution
            for spec in contrasts.specs
            for solution in solutions(data_set, spec, options, contrasts.outputs_of(spec))
        }
        results, linearised, scales = zip(*(solved[part.spec, part.output] for part in contrasts.parts), strict=True)
        blocks = combined_columns(contrasts, results, linearised, scales)
        split = VarianceSplit.joined([split_variance(b, data_set.reweighting, options.robust)[0] for b in blocks])
        result = combined_estimates(contrasts, results, split, options.include_model_bias)
        return _naive(result) if any(linear.is_naive for linear in linearised) else result


def solutions(
    data_set: DataSet, spec: EstimateSpec, options: VarianceOptions, only: Sequence[str] | None = None
) -> Iterator[Solution]:
    """Each result of an estimate, or those that `only` names."""
    statistic = statistic_of(spec)
    statistic.check_keys()
    if spec.compensation is not None and data_set.weighting.spec.coverage == "direct":
        raise InputError(
            f'"{spec.title}" has a compensation for undercoverage, which direct estimation already covers.',
            "Remove the compensation, or estimate the persistor total.",
        )
    estimate, recent = _Estimate(data_set, statistic, options), data_set.reweighting.recent_results.about(data_set.data)
    plain = spec.but(compare=False) if spec.compare else spec
    outputs = [
        each for each in statistic.outputs(data_set.data, data_set.sample.counted) if only is None or each.name in only
    ]
    for start in range(0, len(outputs), _OUTPUTS_AT_ONCE):
        batch = outputs[start : start + _OUTPUTS_AT_ONCE]
        linearised = [estimate.linearised(output) for output in batch]
        keys = [(plain, options, output.name) for output in batch]
        # Differences and tests come back for results that have just been made.
        if only is not None and all(known := [recent.get(key) for key in keys]):
            yield from (
                Solution(result, linear, scale) for (result, scale), linear in zip(known, linearised, strict=True)
            )
            continue
        splits = split_each(linearised, data_set.reweighting, options.robust)
        for key, solution in zip(keys, map(estimate.solution, batch, linearised, splits), strict=True):
            recent.put(key, (solution.estimates, solution.scale))
            yield solution


def _naive(result: Estimates) -> Estimates:
    return replace(result, split=result.split.without("imputation", "mixed", "model_bias"))


class _Estimate:
    """What the results of one estimate share."""

    def __init__(self, data_set: DataSet, statistic: Statistic, options: VarianceOptions) -> None:
        self.data_set, self.spec, self.options = data_set, statistic.spec, options
        self.layout = Layout.of(data_set, statistic.spec)
        self.domains = domains = self.layout.domains
        collected, table = data_set.sample.collected, data_set.data.table
        self.columns = statistic.columns(table)
        blanks = (collected[name].missing() & ~not_applicable(table, name) for name in self.columns.study)
        self.lacks_item = reduce(np.logical_or, blanks, np.zeros(table.rows, dtype=bool)) & domains.rows
        self.answered = domains.sums((~self.lacks_item).astype(float))
        self.share_imputed = divide(domains.sums(data_set.weights * self.lacks_item), self.layout.size)
        self.of_sample = tuple(small_sample(data_set.weighting, options))
        self.freedom = np.full(domains.count, np.inf) if options.interval == "normal" else self.layout.design_freedom

    def linearised(self, statistic: Statistic) -> Linearised:
        data_set, options, domains, spec = self.data_set, self.options, self.domains, self.spec
        linear = statistic.linearise(data_set.data, data_set.weights, domains, options.is_adjusted)
        # The term for undercoverage (Lundström and Särndal 2001, section 11.1) belongs to the whole population.
        compensation = (spec.compensation or 0.0) * (np.arange(domains.count) == 0)
        return replace(linear, estimates=np.where(self.layout.empty, np.nan, linear.estimates + compensation))

    def solution(self, statistic: Statistic, linear: Linearised, solved: Split) -> Solution:
        data_set, options, domains, spec = self.data_set, self.options, self.domains, self.spec
        (variable, split, items, moments), layout = solved, self.layout
        parts = UnitParts(variable, data_set.reweighting, domains, layout.layers)
        alone = layout.alone(linear.denominators) & ~np.isnan(linear.estimates)
        known = np.where(np.isnan(linear.estimates) | alone, np.nan, 1.0)
        if options.is_adjusted and linear.denominators:
            known = known * np.sqrt(variance_factor(parts, layout.sizes(linear.denominators)))
        split = split.scaled(known)
        uncertainty, of_interval = self._uncertainty(statistic, linear, parts, split)
        low, high, scale = linear.interval(uncertainty)
        on_linear_scale, split = split.total, split.scaled(scale)
        of_imputation = (IMPUTATION_MODEL, ROBUST)[: 1 + options.robust] if items else ()
        result = Estimates(
            statistic.name,
            spec.statistic,
            domains.labels,
            linear.estimates,
            split.total,
            split,
            low,
            high,
            replace(uncertainty, variance=uncertainty.variance * scale**2),
            Bases(layout.respondents, self.answered, self.share_imputed, self._simple_variance(*moments) * scale**2),
            (*data_set.reweighting.estimators, *of_imputation, *linear.estimators, *of_interval),
            categories=domains.categories,
            probability=statistic.probability,
            where=spec.where,
        )
        result = _naive(result) if linear.is_naive else result
        found: list[Finding] = [*linear.findings]
        found += about_imputation(result, items, data_set, linear, options, on_linear_scale)
        if self.share_imputed[0] > 0:
            found += large_fraction(result.name, data_set.sample.design, options)
        if statistic.is_smooth:
            found += inflated_sampling(data_set.reweighting, variable, result.variance[0], spec.title)
            design_freedom = self.freedom if options.is_adjusted and options.interval == "auto" else None
            units = layout.sizes(linear.denominators).freedom if linear.is_share else None
            found += few_carriers(result, parts, design_freedom, units)
            if spec.variable not in spec.by and uncertainty.trials is None:
                found += no_variation(result, variable, layout)
        found += cautions(result, spec, self.columns, options, data_set, alone)
        found += self.of_sample
        if spec.outliers:
            result = less_conditional_bias(result, statistic, linear, data_set.reweighting)
        return Solution(result.with_findings(*found), linear, scale * known)

    def _uncertainty(
        self, statistic: Statistic, linear: Linearised, parts: UnitParts, split: VarianceSplit
    ) -> tuple[Uncertainty, tuple[Estimator, ...]]:
        """What the interval of the linearised variable's total rests on, and the names of what is special in it."""
        options, freedom, skewed = self.options, self.freedom, np.zeros(self.domains.count)
        squared_error = split.total + options.include_model_bias * split.model_bias**2
        named: tuple[Estimator, ...] = ()
        if options.interval == "auto" and options.is_adjusted:
            freedom = np.minimum(freedom, np.maximum(self.layout.sizes(linear.denominators).freedom, 1))
            named = (UNEQUAL_SIZES,)
            if linear.is_share:
                skewed = skewness_of_shares(linear.estimates, split.total)
            # A share near a quantile is known beforehand, so its variance does not rise with its error.
            elif statistic.is_smooth:
                skewed = skewness(parts, split.naive)
        if options.interval == "auto" and linear.is_share:
            return Uncertainty(options.level, squared_error, freedom, skewed, self._trials(linear)), (
                *named,
                KORN_GRAUBARD,
            )
        on_log_scale = options.interval == "auto" and linear.is_multiplicative
        return Uncertainty(options.level, squared_error, freedom, skewed, on_log_scale=on_log_scale), named

    def _trials(self, linear: Linearised) -> Vector:
        """The units that a share is of and that gave the item; infinite where they are all that there are."""
        layout, domains = self.layout, self.domains
        in_doubt, trials = layout.in_doubt | (self.share_imputed != 0), self.answered
        if factors := linear.denominators[0]:
            counted = product(factors, len(domains.rows))
            in_doubt = domains.sums(counted * (layout.is_unobserved | self.lacks_item)) > 0
            trials = domains.sums(counted * ~self.lacks_item)
        if {*self.columns.study} <= {*self.columns.domains}:
            # A share of the domain variable itself is 0 or 1 by definition.
            in_doubt = in_doubt & (np.abs(linear.estimates - 0.5) < 0.5)
        return np.where(in_doubt, trials, np.inf)

    def _simple_variance(self, totals: Vector, squares: Vector) -> Vector:
        """N² S²/n, with S² the weighted variance of the linearised variable in the domain, times n/(n − 1)."""
        squares = self.layout.size * squares
        spread = squares - totals**2
        return divide(np.where(spread > 1e-12 * squares, spread, np.nan), np.maximum(self.layout.respondents - 1, 0))
