"""The one place that chooses the variance estimator of a weighting."""

from calimp_core.calibration.proxies import beyond_the_manual
from calimp_core.calibration.weighting import Weighting
from calimp_core.estimation.adjusted import AdjustedLinearisation
from calimp_core.estimation.reweighting import (
    ExactLinearisation,
    Published,
    PublishedWithG,
    ReweightingVariance,
    WholeSample,
)
from calimp_core.recipe.defaults import VarianceOptions


def reweighting_variance(weighting: Weighting, options: VarianceOptions) -> ReweightingVariance:
    return _estimator(weighting, options)(weighting, options.leverage)


def _estimator(weighting: Weighting, options: VarianceOptions) -> type[ReweightingVariance]:
    task = weighting.task
    if options.is_adjusted and (options.whole_sample or not weights_to_the_sample(weighting)):
        return AdjustedLinearisation
    if weighting.response_model is not None or (task is not None and task.ridge is not None):
        return ExactLinearisation
    if task is not None and beyond_the_manual(task):
        return ExactLinearisation if task.population_width < task.x.width else PublishedWithG
    if options.whole_sample and weights_to_the_sample(weighting):
        return WholeSample
    if options.is_adjusted or weighting.spec.coverage == "direct" or weighting.sample.spec.respondents_only:
        return PublishedWithG
    return Published


def weights_to_the_sample(weighting: Weighting) -> bool:
    """Whether respondents are weighted up to totals that the sample itself gives."""
    task = weighting.task
    return task is not None and task.population_width < task.x.width and not weighting.sets.full_response
