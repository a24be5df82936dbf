"""From an estimate to its linearised results, each with its variance, interval and findings."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from calimp_core.errors import Finding, InputError
from calimp_core.estimation.batches import Batch, layered_batches, plain_batch, row_of
from calimp_core.estimation.cautions import cautions, small_sample
from calimp_core.estimation.contributions import UnitParts
from calimp_core.estimation.data_sets import DataSet
from calimp_core.estimation.imputation_cautions import ImputationDoubts, large_fraction
from calimp_core.estimation.intervals import Uncertainty
from calimp_core.estimation.layout import Layout
from calimp_core.estimation.linearised import Linearised, product
from calimp_core.estimation.outliers import less_conditional_bias
from calimp_core.estimation.results import Bases, Estimates, Estimator, VarianceSplit
from calimp_core.estimation.sample_level import inflated_sampling
from calimp_core.estimation.small_samples import UNEQUAL_SIZES, Sizes, skewness, skewness_of_shares, variance_factor
from calimp_core.estimation.split import IMPUTATION_MODEL, ROBUST
from calimp_core.estimation.statistics import Statistic, statistic_of
from calimp_core.estimation.uneven_variance import few_carriers, no_variation
from calimp_core.linalg.arrays import Mask, Vector, divide
from calimp_core.recipe.defaults import VarianceOptions
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.variables.asked import not_applicable

_OUTPUTS_AT_ONCE = 12
FEWEST_LAYERED = 10_000  # Rows times domains.
KORN_GRAUBARD = Estimator(
    "korn_graubard",
    "The interval of a proportion is Clopper and Pearson's at the effective sample size (Korn and Graubard 1998). It "
    "stays between 0 and 1, and is on the safe side for rare events.",
)


class Solution(NamedTuple):
    """One result, and the way to the linearised variable whose columns, each times its `scale`, have its variance.

    layer: its place in that variable, if it is of all categories together.
    """

    estimates: Estimates
    linearise: Callable[[], Linearised]
    layer: int
    scale: Vector


def solutions(
    data_set: DataSet, specs: Sequence[EstimateSpec], options: VarianceOptions, only: Sequence[str] | None = None
) -> Iterator[tuple[int, Solution]]:
    """Each result, or those that `only` names, with its estimate's place. The estimates have one `subject`."""
    estimates = [_Estimate(data_set, spec, options, only) for spec in specs]
    layouts = [estimate.layout for estimate in estimates]
    for start in range(0, len(estimates[0].outputs), _OUTPUTS_AT_ONCE):
        together = [estimate.outputs[start : start + _OUTPUTS_AT_ONCE] for estimate in estimates]
        linears = [estimate.layered(outputs) for estimate, outputs in zip(estimates, together, strict=True)]
        # Differences and tests come back for results that have just been made.
        if only is not None and not specs[1:] and (known := estimates[0].recalled(together[0], linears[0])):
            yield from ((0, solution) for solution in known)
            continue
        batches = dict(layered_batches(linears, data_set.reweighting, layouts, options.robust))
        for place, (estimate, outputs) in enumerate(zip(estimates, together, strict=True)):
            yield from ((place, solution) for solution in estimate.solved(outputs, batches.get(place)))


def naive(split: VarianceSplit) -> VarianceSplit:
    return split.without("imputation", "mixed", "model_bias")


class _Estimate:
    """What the results of one estimate share."""

    def __init__(
        self, data_set: DataSet, spec: EstimateSpec, options: VarianceOptions, only: Sequence[str] | None
    ) -> None:
        self.data_set, self.spec, self.options = data_set, spec, options
        self.statistic = statistic = statistic_of(spec)
        statistic.check_keys()
        if spec.compensation is not None and data_set.weighting.spec.coverage == "direct":
            raise InputError(
                f'"{spec.title}" has a compensation for undercoverage, which direct estimation already covers.',
                "Remove the compensation, or estimate the persistor total.",
            )
        self.recent = data_set.reweighting.recent_results.about(data_set.data)
        self.key = (spec.but(compare=False) if spec.compare else spec, options)
        self.layout = Layout.of(data_set, spec)
        self.domains = domains = self.layout.domains
        collected, table = data_set.sample.collected, data_set.data.table
        self.columns = statistic.columns(table)
        blanks = [(collected[name].missing() & domains.rows, name) for name in self.columns.study]
        lacking = (blank & ~not_applicable(table, name) for blank, name in blanks if np.count_nonzero(blank))
        self.lacks_item = reduce(np.logical_or, lacking, np.zeros(table.rows, dtype=bool))
        self.answered, imputed = self.layout.counted, np.zeros(domains.count)
        if np.count_nonzero(self.lacks_item):
            self.answered = self.answered - domains.sums(self.lacks_item.astype(float))
            imputed = domains.sums(data_set.weights * self.lacks_item)
        self.share_imputed = divide(imputed, self.layout.size)
        self.of_sample = tuple(small_sample(data_set.weighting, options))
        self.freedom = np.full(domains.count, np.inf) if options.interval == "normal" else self.layout.design_freedom
        outputs = statistic.outputs(data_set.data, data_set.sample.counted)
        self.outputs = [each for each in outputs if only is None or each.name in only]

    def linearised(self, statistic: Statistic) -> Linearised:
        data_set = self.data_set
        return self._mended(
            statistic.linearise(data_set.data, data_set.weights, self.domains, self.options.is_adjusted)
        )

    def layered(self, outputs: Sequence[Statistic]) -> Linearised | None:
        """All the outputs at once where that is quicker, as for the categories of a question."""
        data_set, domains = self.data_set, self.domains
        if len(outputs) < 2 or len(domains.rows) * domains.count < FEWEST_LAYERED:
            return None

        def linearised() -> Linearised | None:
            linear = self.statistic.linearise_each(outputs, data_set.data, data_set.weights, domains)
            return linear and self._mended(linear)

        return self.layout.last_layers.call((self.key, *(output.name for output in outputs)), linearised)

    def recalled(self, outputs: Sequence[Statistic], layered: Linearised | None) -> list[Solution]:
        """None unless all of them are at hand."""
        if not all(known := [self.recent.get((self.key, output.name)) for output in outputs]):
            return []
        return [
            Solution(result, (lambda: layered) if layered else partial(self.linearised, output), place, scale)
            for place, (output, (result, scale)) in enumerate(zip(outputs, known, strict=True))
        ]

    def solved(self, outputs: Sequence[Statistic], layered: Batch | None) -> Iterator[Solution]:
        if layered is not None:
            yield from self._solutions(outputs, layered)
            return
        for output in outputs:
            linear = self.linearised(output)
            # A copy, so that the columns of only one statistic are held at a time.
            columns = (replace(linear) if outputs[1:] else linear).columns
            batch = plain_batch(linear, columns, self.data_set.reweighting, self.layout, self.options.robust)
            yield from self._solutions([output], batch)

    def _mended(self, linear: Linearised) -> Linearised:
        if self.spec.compensation is None and not np.count_nonzero(self.layout.empty):
            return linear
        # The term for undercoverage (Lundström and Särndal 2001, section 11.1) belongs to the whole population.
        compensation = (self.spec.compensation or 0.0) * (np.arange(self.domains.count) == 0)
        return replace(linear, estimates=np.where(self.layout.empty, np.nan, linear.estimates + compensation))

    def _solutions(self, statistics: Sequence[Statistic], batch: Batch) -> Iterator[Solution]:
        options, layout, linear, reweighting = self.options, self.layout, batch.linear, self.data_set.reweighting
        undefined = np.isnan(linear.estimates)
        alone = layout.alone(reweighting, linear.denominators) & ~undefined
        known = np.where(undefined | alone, np.nan, 1.0)
        if options.is_adjusted and linear.denominators:
            known = known * np.sqrt(batch.of_each(partial(variance_factor, sizes=self._sizes(linear))))
        split = batch.split.scaled(known)
        on_linear_scale = split.total
        uncertainty, of_interval = self._uncertainty(statistics[0], batch, split)
        low, high, scale = linear.interval(uncertainty)
        split, squared = split.scaled(scale), scale**2
        of_imputation = (IMPUTATION_MODEL, ROBUST)[: 1 + options.robust]
        estimators = (
            *reweighting.estimators,
            *(of_imputation if batch.items else ()),
            *linear.estimators,
            *of_interval,
        )
        total, split = split.total, naive(split) if linear.is_naive else split
        errors, simple, scale = (
            uncertainty.variance * squared,
            self._simple_variance(*batch.moments) * squared,
            scale * known,
        )
        doubts = (
            ImputationDoubts(batch, self.data_set, self.spec.where, options, on_linear_scale) if batch.items else None
        )
        for place, statistic in enumerate(statistics):
            own = partial(row_of, place)
            result = Estimates(
                statistic.name,
                self.spec.statistic,
                self.domains.labels,
                own(linear.estimates),
                own(total),
                split.mapped(own),
                own(low),
                own(high),
                Uncertainty(
                    uncertainty.level,
                    own(errors),
                    uncertainty.freedom,
                    own(uncertainty.skewness),
                    own(uncertainty.trials),
                    uncertainty.on_log_scale,
                ),
                Bases(layout.respondents, self.answered, self.share_imputed, own(simple)),
                estimators,
                categories=self.domains.categories,
                probability=statistic.probability,
                where=self.spec.where,
            )
            found = [*linear.findings, *(doubts.about(result, place) if doubts else ())]
            found += self._findings(result, statistic, linear, batch.parts[place], own(alone))
            if self.spec.outliers:
                result = less_conditional_bias(result, statistic, linear.layer(place), reweighting)
            result = result.with_findings(*found)
            self.recent.put((self.key, result.name), (result, own(scale)))
            yield Solution(result, lambda: linear, place, own(scale))

    def _findings(
        self, result: Estimates, statistic: Statistic, linear: Linearised, parts: UnitParts, alone: Mask
    ) -> Iterator[Finding]:
        data_set, options, spec = self.data_set, self.options, self.spec
        if self.share_imputed[0] > 0:
            yield from large_fraction(result.name, data_set.sample.design, options)
        if statistic.is_smooth:
            yield from inflated_sampling(data_set.reweighting, parts.variable, result.variance[0], spec.title)
            design_freedom = self.freedom if options.is_adjusted and options.interval == "auto" else None
            units = self._sizes(linear).freedom if linear.is_share else None
            yield from few_carriers(result, parts, design_freedom, units)
            if spec.variable not in spec.by and result.uncertainty.trials is None:
                yield from no_variation(result, parts.variable, self.layout)
        yield from cautions(result, spec, self.columns, options, data_set, alone)
        yield from self.of_sample

    def _uncertainty(
        self, statistic: Statistic, batch: Batch, split: VarianceSplit
    ) -> tuple[Uncertainty, tuple[Estimator, ...]]:
        """What the interval of the linearised variable's total rests on, and the names of what is special in it."""
        options, freedom, skewed = self.options, self.freedom, np.zeros(self.domains.count)
        linear = batch.linear
        squared_error = split.total + options.include_model_bias * split.model_bias**2
        named: tuple[Estimator, ...] = ()
        if options.interval == "auto" and options.is_adjusted:
            freedom = np.minimum(freedom, np.maximum(self._sizes(linear).freedom, 1))
            named = (UNEQUAL_SIZES,)
            if linear.is_share:
                skewed = skewness_of_shares(linear.estimates, split.total)
            # A share near a quantile is known beforehand, so its variance does not rise with its error.
            elif statistic.is_smooth:
                skewed = batch.of_each(skewness, split.naive)
        if options.interval == "auto" and linear.is_share:
            return Uncertainty(options.level, squared_error, freedom, skewed, self._trials(linear)), (
                *named,
                KORN_GRAUBARD,
            )
        on_log_scale = options.interval == "auto" and linear.is_multiplicative
        return Uncertainty(options.level, squared_error, freedom, skewed, on_log_scale=on_log_scale), named

    def _sizes(self, linear: Linearised) -> Sizes:
        return self.layout.sizes(self.data_set.reweighting, linear.denominators)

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
