"""Findings about an estimate: where its figure or its variance should not be taken at face value."""

from collections.abc import Iterator

import numpy as np

from calimp_core.calibration.weighting import Weighting
from calimp_core.errors import Finding, Fix, counted, say
from calimp_core.estimation.data_sets import DataSet
from calimp_core.estimation.results import Estimates
from calimp_core.estimation.statistics import Columns
from calimp_core.linalg.arrays import Mask
from calimp_core.recipe.defaults import VarianceOptions
from calimp_core.recipe.estimate import EstimateSpec

FEW_RESPONDENTS = 10
LARGE_BIAS_RATIO, LARGE_ROBUST_BIAS_RATIO = 0.5, 0.7
FEW_DEGREES_OF_FREEDOM = 60
FEW_RESPONDENTS_PER_TOTAL = 25


def cautions(
    result: Estimates, spec: EstimateSpec, columns: Columns, options: VarianceOptions, data_set: DataSet, alone: Mask
) -> Iterator[Finding]:
    """`alone` marks the domains that lie in one first-stage unit."""
    # A variance is unknown where the estimate is, and where it rests on one unit.
    if np.count_nonzero((result.variance >= 0) & (result.bases.answered >= FEW_RESPONDENTS)) < len(result.variance):
        yield from _weak_domains(result, spec, data_set, alone)
    yield from _negative_part(result, spec, options)
    if np.count_nonzero(result.split.model_bias):
        yield from _model_bias(result, spec, options)
    for name in columns.domains:
        imputed = data_set.data.variables.get(name)
        if imputed is not None and imputed.imputed.any():
            message = f'The domain variable "{name}" is imputed, and the variance of "{spec.title}" leaves that out.'
            yield Finding(
                "imputed_domain", "variance", message, "Use multiple imputation, or replicates that impute anew."
            )
    if spec.compensation is not None:
        message = (
            f'"{spec.title}" includes a compensation for undercoverage in the whole population only, taken as exact.'
        )
        yield Finding("compensation", "variance", message, severity="note")
    if data_set.sample.spec.respondents_only:
        message = "The file holds respondents only, so the variance cannot be split into sampling and nonresponse."
        remedy = "The split needs a row for every nonrespondent too, with its design and auxiliary variables."
        yield Finding("no_split", "variance", message, remedy, "note")


def _weak_domains(result: Estimates, spec: EstimateSpec, data_set: DataSet, alone: Mask) -> Iterator[Finding]:
    defined, answered = ~np.isnan(result.values), result.bases.answered
    unit = "unit" if data_set.sample.design.clusters is None else "cluster"
    checks: list[tuple[str, Mask, str, str]] = [
        (
            "no_estimate",
            ~defined,
            "has no estimate for {}: there are no respondents, or a denominator is zero.",
            "Merge the domain with another.",
        ),
        (
            "one_unit",
            alone,
            f"has no standard error for {{}}: it rests on one sampled {unit}, which cannot show how others differ.",
            "Merge the domain with another.",
        ),
        (
            "nobody_answered",
            defined & (answered == 0),
            "rests on imputed values alone for {}: nobody there gave the item, so it shows the imputation model only.",
            "Merge the domain with another, or publish no figure for it.",
        ),
        (
            "small_domain",
            defined & ~alone & (answered > 0) & (answered < FEW_RESPONDENTS),
            f"rests on fewer than {FEW_RESPONDENTS} respondents who gave the item for {{}}, so its standard error is "
            "unreliable.",
            "Merge small domains.",
        ),
        (
            "negative_variance",
            result.variance < 0,
            "has a negative variance estimate for {}, and so no standard error.",
            "Use a smaller model or larger domains, or estimate the variance from replicates.",
        ),
        (
            "no_interval",
            defined & ~alone & np.isnan(result.variance),
            "has no standard error for {}: an end of its interval lies beyond the values in the sample.",
            "Use a quantile nearer the middle, or larger domains.",
        ),
    ]
    for code, where, message, remedy in checks:
        if np.count_nonzero(where):
            before, after = message.split("{}")
            yield Finding(code, "variance", say(f'"{spec.title}" {before}', result.named_domains(where), after), remedy)


def _negative_part(result: Estimates, spec: EstimateSpec, options: VarianceOptions) -> Iterator[Finding]:
    split = result.split
    negative = np.minimum(split.sampling, split.nonresponse) < -1e-9 * result.variance
    if np.count_nonzero(negative) and np.count_nonzero(negative := negative & (result.variance > 0)):
        message = say(
            f'"{spec.title}" has a negative sampling or nonresponse part for ',
            result.named_domains(negative),
            ". It is not clipped, and the total still holds.",
        )
        if options.is_adjusted:
            reason = (
                "The sampling part is what the other parts leave of the total, so it is unsteady where it is small."
            )
            yield Finding("negative_component", "variance", message, reason, "note")
        else:
            remedy = "Estimated response probabilities above 1 cause this: merge small cells, or use a smaller model."
            yield Finding("negative_component", "variance", message, remedy)


def _model_bias(result: Estimates, spec: EstimateSpec, options: VarianceOptions) -> Iterator[Finding]:
    squared = result.split.model_bias**2
    # The robust variance holds the chance part of the model bias, so only a larger one tells of a fault.
    limit = LARGE_ROBUST_BIAS_RATIO if options.is_adjusted and options.robust else LARGE_BIAS_RATIO
    large = squared > limit**2 * (np.abs(result.variance) + squared) + 1e-20 * result.values**2
    if np.count_nonzero(large):
        message = say(
            f'"{spec.title}" has a model bias from imputation that is large beside its standard error for ',
            result.named_domains(large),
            ".",
        )
        remedy = "Revise the imputation methods, or quote the adjusted mean squared error"
        if options.include_model_bias:
            yield Finding("model_bias", "variance", message, f"{remedy}, as the intervals do.")
        else:
            fix = Fix("Include the model bias", "variance.include_model_bias", True)
            yield Finding("model_bias", "variance", message, f"{remedy}.", fixes=(fix,))


def small_sample(weighting: Weighting, options: VarianceOptions) -> Iterator[Finding]:
    """Where the plain formulas give intervals that are too short, and an option mends them."""
    design, respondents = weighting.sample.design, np.count_nonzero(weighting.sample.response.respondent)
    if options.interval == "normal" and 0 < (freedom := design.sampling_freedom) < FEW_DEGREES_OF_FREEDOM:
        message = f"The design has only {counted(freedom, 'degree')} of freedom, so normal intervals are too short."
        fix = Fix("Use t intervals", "variance.interval", "t")
        yield Finding("few_degrees_of_freedom", "variance", message, "Use t intervals.", fixes=(fix,))
    parameters = 0 if weighting.independent is None else np.count_nonzero(weighting.independent)
    if not options.leverage and parameters > max(1, respondents / FEW_RESPONDENTS_PER_TOTAL):
        message = (
            f"The calibration fits {parameters:,} totals to {respondents:,} respondents, "
            f"so variances may be too small by {parameters / respondents:.0%} or more."
        )
        remedy = "Adjust the residuals for leverage, or use a smaller model."
        fix = Fix("Adjust for leverage", "variance.leverage", True)
        yield Finding("large_model", "variance", message, remedy, fixes=(fix,))
