"""Findings about an estimate: where its figure or its variance should not be taken at face value."""

from collections.abc import Iterator

import numpy as np

from calimp_core.auxiliary.model import term_text
from calimp_core.calibration.weighting import Weighting
from calimp_core.design.sample import Sample
from calimp_core.errors import Finding, counted, listing
from calimp_core.estimation.domains import Domains
from calimp_core.estimation.linearise import StudyValues
from calimp_core.estimation.results import Estimates
from calimp_core.imputation.checks import left_unexplained, spread_between, weighted_spread
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Mask, Vector, divide
from calimp_core.recipe.estimate import EstimateSpec, VarianceSpec

FEW_RESPONDENTS = 10
LARGE_BIAS_RATIO = 0.5
STRONG_OMISSION = 0.1
UNEQUAL_SPREAD = 0.1
LARGE_FRACTION = 0.5
LARGE_CORRELATION = 0.1
FEW_DEGREES_OF_FREEDOM = 60
FEW_RESPONDENTS_PER_TOTAL = 25


def cautions(
    result: Estimates, spec: EstimateSpec, options: VarianceSpec, sample: Sample, data: Completed
) -> Iterator[Finding]:
    defined, split = ~np.isnan(result.values), result.split
    checks: list[tuple[str, Mask, str, str]] = [
        (
            "no_estimate",
            ~defined,
            "has no estimate for {}: there are no respondents, or a denominator is zero.",
            "Merge the domain with another.",
        ),
        (
            "small_domain",
            defined & (result.respondents < FEW_RESPONDENTS),
            f"rests on fewer than {FEW_RESPONDENTS} respondents for {{}}, so its standard error is unreliable.",
            "Merge small domains.",
        ),
        (
            "negative_variance",
            result.variance < 0,
            "has a negative variance estimate for {}, and so no standard error.",
            "Use a smaller model or larger domains, or estimate the variance from replicates.",
        ),
        (
            "negative_component",
            (result.variance > 0) & (np.minimum(split.sampling, split.nonresponse) < -1e-9 * result.variance),
            "has a negative sampling or nonresponse part for {}. It is not clipped, and the total still holds.",
            "Estimated response probabilities above 1 cause this: merge small cells, or use a smaller model.",
        ),
        (
            "no_interval",
            defined & np.isnan(result.variance),
            "has no interval for {}: the quantile lies too far out for so few respondents.",
            "Use a quantile nearer the middle, or larger domains.",
        ),
        (
            "model_bias",
            split.model_bias**2
            > LARGE_BIAS_RATIO**2 * (np.abs(result.variance) + split.model_bias**2) + 1e-20 * result.values**2,
            "has a model bias from imputation that is large beside its standard error for {}.",
            "Revise the imputation methods, or quote the adjusted mean squared error"
            + (", as the intervals do." if options.include_model_bias else " ([variance] include_model_bias = true)."),
        ),
    ]
    for code, where, message, remedy in checks:
        if where.any():
            domains = [result.domains[index] or "the whole population" for index in np.flatnonzero(where).tolist()]
            yield Finding(code, "variance", f'"{spec.title}" {message.format(listing(domains, 4))}', remedy)
    for name in spec.by:
        imputed = data.variables.get(data.table.resolve(name))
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
    if sample.spec.respondents_only:
        message = "The file holds respondents only, so the variance cannot be split into sampling and nonresponse."
        remedy = "The split needs a row for every nonrespondent too, with its design and auxiliary variables."
        yield Finding("no_split", "variance", message, remedy, "note")


def small_sample(weighting: Weighting, options: VarianceSpec) -> Iterator[Finding]:
    """Where the plain formulas give intervals that are too short, and an option mends them."""
    design, respondents = weighting.sample.design, int(weighting.sample.response.respondent.sum())
    freedom = int((design.sizes - 1)[design.fraction < 1].sum())
    if options.interval == "normal" and 0 < freedom < FEW_DEGREES_OF_FREEDOM:
        message = f"The design has only {counted(freedom, 'degree')} of freedom, so normal intervals are too short."
        yield Finding("few_degrees_of_freedom", "variance", message, 'Use t intervals ([variance] interval = "t").')
    parameters = 0 if weighting.independent is None else int(weighting.independent.sum())
    if not options.leverage and parameters > max(1, respondents / FEW_RESPONDENTS_PER_TOTAL):
        message = (
            f"The calibration fits {parameters:,} totals to {respondents:,} respondents, "
            f"so variances may be too small by {parameters / respondents:.0%} or more."
        )
        remedy = "Adjust the residuals for leverage ([variance] leverage = true), or use a smaller model."
        yield Finding("large_model", "variance", message, remedy)


def ignored_correlation(spec: EstimateSpec, variance: Vector, covariance: Vector) -> Iterator[Finding]:
    """Single domains are too noisy to judge, so they are taken together."""
    known = np.isfinite(variance + covariance)
    whole = np.arange(len(known)) == 0
    share = max(float(divide(covariance[at].sum(), variance[at].sum(), 0.0)) for at in (known & whole, known & ~whole))
    if share > LARGE_CORRELATION:
        message = (
            f'The imputation\'s residuals are correlated within clusters. The variance of "{spec.title}" leaves that '
            f"out, and would be {share:.0%} larger with it."
        )
        remedy = "Allow for it ([variance] cluster_correlation = true), or use replicates that impute anew."
        yield Finding("correlated_in_clusters", "variance", message, remedy)


def composite(item: StudyValues, weighting: Weighting, options: VarianceSpec) -> Iterator[Finding]:
    """A cruder method borrows from units that have the better one's predictors, and errs by what those explain.

    That error is in the model bias, not the variance, and its correlation within clusters is in neither.
    """
    assert item.imputation is not None
    clustered = weighting.sample.design.unit is not None
    if item.imputation.mixes_models and (clustered or not options.include_model_bias):
        message = f'"{item.imputation.name}" is imputed under several models, so its intervals may be too short.'
        remedy = (
            "With clusters, check them against replicates that impute anew."
            if clustered
            else "Let them include the model bias ([variance] include_model_bias = true)."
        )
        yield Finding("composite_imputation", "variance", message, remedy)


def large_fraction(item: StudyValues, weighting: Weighting) -> Iterator[Finding]:
    assert item.imputation is not None
    fraction = 1 / weighting.sample.design.weights.mean()
    if LARGE_FRACTION < fraction <= 1 and weighting.sample.design.fraction.any():
        message = (
            f'With {fraction:.0%} of the population sampled, the variance of "{item.imputation.name}" rests largely on '
            "its imputation model. It is an average over the populations that the model could give, and may be well "
            "off for this one."
        )
        yield Finding("large_fraction_imputed", "variance", message, "Check the residuals, and compare methods.")


def omissions(item: StudyValues, weighting: Weighting, domains: Domains) -> Iterator[Finding]:
    """What the imputation model leaves out, against assumption (4.2) of Beaumont and Bissonnette (2011)."""
    assert item.imputation is not None and item.model is not None
    name, arguments = item.imputation.name, (item.values, item.model, item.imputation.observed)
    remedy = "Add it to the predictors or the groups."
    cells = domains.cells
    if cells is not None and left_unexplained(*arguments, cells.codes, cells.count) > 0:
        message = (
            f'The imputation of "{name}" leaves out {listing(cells.names)}, which explains its residuals, so the '
            "domain estimates are pulled toward one another and their intervals may miss."
        )
        yield Finding("domain_not_in_imputation", "imputation", message, remedy)
    if cells is not None and (share := spread_between(*arguments, cells.codes, cells.count)) > UNEQUAL_SPREAD:
        message = (
            f'The residual variance of "{name}" differs by about {share:.0%} with {listing(cells.names)}, so the '
            "variance is too large in some domains and too small in others."
        )
        yield Finding("unequal_domain_variance", "imputation", message, "Impute within groups of the domains.")
    spread = weighted_spread(*arguments, weighting.estimation_weights)
    if abs(spread - 1) > UNEQUAL_SPREAD:
        message = (
            f'Where the weights are large, the residual variance of "{name}" is {spread:.2f} times what its imputation '
            f"model says, so the variance is likely too {'small' if spread > 1 else 'large'}."
        )
        advice = 'Impute within strata, or use model = "smoother".'
        yield Finding("unequal_residual_variance", "imputation", message, advice)
    strata = weighting.sample.strata
    terms = {strata.names: (strata, None)} | {
        block.term: (block.cells, block.values)
        for block in (weighting.vector.matrix.blocks if weighting.vector else ())
    }
    shares = {
        term: left_unexplained(*arguments, by.codes, by.count, slope) for term, (by, slope) in terms.items() if term
    }
    if strong := [term_text(term) for term, share in shares.items() if share > STRONG_OMISSION]:
        message = (
            f'The imputation of "{name}" leaves out {listing(strong)}, which is used in the design or the calibration '
            f"and explains {max(shares.values()):.0%} of its residual variance. The variance split is then unreliable."
        )
        yield Finding("auxiliary_not_in_imputation", "imputation", message, remedy)
