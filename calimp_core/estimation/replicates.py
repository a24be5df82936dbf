"""The variance method of replicates, within one completed data set."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calimp_core.design.replicates import Replication
from calimp_core.design.sample import Sample
from calimp_core.errors import Finding
from calimp_core.estimation.contrasts import Contrasts
from calimp_core.estimation.data_sets import DataSet
from calimp_core.estimation.domains import build_domains
from calimp_core.estimation.inference import Request, Resources, VarianceMethod
from calimp_core.estimation.linearisation import Linearisation
from calimp_core.estimation.reimputation import reimputed
from calimp_core.estimation.replicate_weights import ReplicateWeights
from calimp_core.estimation.replicated import Replicated, ReplicatedEstimate
from calimp_core.estimation.results import Estimates, Estimator
from calimp_core.estimation.statistics import statistic_of
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Vector
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.recipe.imputation import ImputationSpec

LARGE_FRACTION = 0.05
BySpec = Mapping[EstimateSpec, ReplicatedEstimate]


@dataclass(frozen=True)
class Replicates(VarianceMethod):
    """Replicates give the sum of the parts alone, so nonresponse keeps its linearised figure and sampling is the rest.

    The naive variance takes imputed values as observed. With `reimpute`, the total comes from replicates that are
    imputed anew by the `hierarchies`. With `falls_back`, a statistic that they cannot serve is linearised instead.
    """

    linearisation: Linearisation
    replication: Replication
    hierarchies: tuple[ImputationSpec, ...] = ()
    reimpute: bool = True
    falls_back: bool = False

    def within(
        self, data_set: DataSet, requests: Sequence[Request], resources: Resources
    ) -> list[tuple[Estimates, ...]]:
        linearised = list(self.linearisation.results(data_set, requests))
        specs = list(dict.fromkeys(spec for request in requests for spec in _specs(request)))
        weights = resources.replicate_weights(
            data_set.weighting, self.replication, resources.workers, resources.progress
        )
        plain = {spec: self._as_observed(weights, Completed(data_set.data.table), spec) for spec in specs}
        anew = reimputed(
            weights,
            data_set.data,
            self.hierarchies,
            specs,
            self.reimpute,
            resources.workers,
            resources.progress,
            self.falls_back,
        )

        def finished(request: Request, results: Sequence[Estimates]) -> tuple[Estimates, ...]:
            imputed = any(spec in anew for spec in _specs(request))
            found = (*weights.findings, *about_fractions(data_set.sample, imputed))
            replicated = (self._result(result, request, plain, anew) for result in results)
            return tuple(_as_far_as_known(result, data_set.sample).with_findings(*found) for result in replicated)

        return [finished(request, results) for request, results in zip(requests, linearised, strict=True)]

    def _as_observed(self, weights: ReplicateWeights, data: Completed, spec: EstimateSpec) -> ReplicatedEstimate:
        statistic, weighting = statistic_of(spec), weights.weighting
        if not ((statistic.is_smooth and statistic.serves_jackknife) or self.replication.serves_quantiles):
            message = f'The jackknife gives no valid variance for the {spec.statistic} "{spec.title}".'
            remedy = "Its linearised variance is used instead." if self.falls_back else "Use the bootstrap."
            return ReplicatedEstimate({}, (Finding("jackknife_quantile", "variance", message, remedy, "note"),))
        domains = build_domains(weighting.sample, data.table, spec)
        return ReplicatedEstimate(
            {
                output.name: Replicated(
                    domains.labels,
                    output.replicated(data, weights.by_replicate, domains),
                    output.values(data, weighting.estimation_weights, domains),
                    weights.scales,
                )
                for output in statistic.outputs(data, weighting.sample.counted)
            }
        )

    def _result(self, result: Estimates, request: Request, plain: BySpec, anew: BySpec) -> Estimates:
        specs = _specs(request)
        result = result.with_findings(*(f for by in (plain, anew) for s in specs if s in by for f in by[s].findings))
        naive, result = _variance(result, request, plain)
        if self.falls_back and not all(by[spec].outputs for by in (plain, anew) for spec in specs if spec in by):
            return result
        total, nothing = naive, np.zeros(len(naive))
        if is_imputed := any(spec in anew for spec in specs):
            total, result = _variance(result, request, {**plain, **anew})
        sampling, imputation = naive - result.split.nonresponse, total - naive if is_imputed else nothing
        split = replace(result.split, sampling=sampling, imputation=imputation, mixed=nothing, naive=naive)
        name = self.replication.name
        estimator = Estimator(
            name, f"The variance is estimated by the {name}, with each replicate weighted anew as the full sample was."
        )
        return replace(result.with_variance(total, split), estimators=(estimator,))


def _as_far_as_known(result: Estimates, sample: Sample) -> Estimates:
    """A file with replicate weights seldom has nonrespondents' rows, and their absence is no sign of full response."""
    if sample.design.supplied is None or sample.spec.respondents_only or not sample.response.respondent.all():
        return result
    message = (
        "The supplied replicate weights give the variance of sampling and nonresponse together, but not its split."
    )
    remedy = "That needs a row for every nonrespondent, and weights and replicate weights from before the adjustment."
    unsplit = replace(result, split=result.split.without("sampling", "nonresponse"))
    return unsplit.with_findings(Finding("no_split", "variance", message, remedy, "note"))


def _specs(request: Request) -> list[EstimateSpec]:
    return request.specs if isinstance(request, Contrasts) else [request]


def _variance(result: Estimates, request: Request, by_spec: BySpec) -> tuple[Vector, Estimates]:
    """NaN where the replicates cannot tell; and the result with what was found on the way."""
    if not all(by_spec[spec].outputs for spec in _specs(request)):
        return np.full(len(result.values), np.nan), result
    replicated = (
        _combined(request, by_spec) if isinstance(request, Contrasts) else by_spec[request].outputs[result.name]
    )
    variance = np.where(np.isnan(result.values), np.nan, replicated.variance)
    return variance, result.with_findings(*replicated.findings(result.name))


def _combined(contrasts: Contrasts, by_spec: BySpec) -> Replicated:
    found = [by_spec[part.spec].outputs[part.output] for part in contrasts.parts]
    domains = [each.domains for each in found]
    values = contrasts.applied([each.values for each in found], domains)
    centres = contrasts.applied([each.centres for each in found], domains)
    return Replicated(contrasts.domains, values, centres, found[0].scales)


def about_fractions(sample: Sample, imputed: bool = False) -> Iterator[Finding]:
    """Replicates apply the finite population correction to everything, but nonresponse has none."""
    fraction = 1 - sample.design.diagonal
    lacking = imputed or not sample.responding.all() or sample.spec.respondents_only
    if lacking and (fraction > LARGE_FRACTION).any():
        message = (
            "Replicates apply the finite population correction to nonresponse and imputation too, which have none. "
            f"Sampling fractions reach {fraction.max():.0%}, so replicate standard errors tend to be too small."
        )
        yield Finding("replicates_large_fraction", "variance", message, "The linearised variance includes it.")
