"""Findings about an estimate with imputed values: where its variance rests on a model that the data contradict."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calimp_core.calibration.weighting import Weighting
from calimp_core.design.design import Design
from calimp_core.errors import Finding, Fix, listing
from calimp_core.estimation.batches import Batch, row_of
from calimp_core.estimation.data_sets import DataSet
from calimp_core.estimation.domains import Domains
from calimp_core.estimation.imputed_items import ImputedItem, Modelled
from calimp_core.estimation.intervals import standard_error
from calimp_core.estimation.omitted_terms import about_groups, about_term, omissions
from calimp_core.estimation.results import Estimates
from calimp_core.estimation.robust import within_clusters
from calimp_core.imputation.checks import MUCH_IMPUTED, about_ratios
from calimp_core.linalg.arrays import Indices, Vector, divide, representatives
from calimp_core.recipe.defaults import VarianceOptions

UNEQUAL_SPREAD = 0.1
LARGE_FRACTION = 0.5
LARGE_CORRELATION = 0.1
_ROBUST = "the robust variance"
_FIXES = (Fix("Use the robust variance", "variance.robust", True),)


class ImputationDoubts:
    """About the statistics of a batch. `variance` is that of their linearised variables."""

    def __init__(
        self, batch: Batch, data_set: DataSet, where: str | None, options: VarianceOptions, variance: Vector
    ) -> None:
        self.batch, self.weighting, self.options, self.variance = batch, data_set.weighting, options, variance
        self.is_allowed_for = options.is_adjusted and options.robust
        se = standard_error(variance) if self.is_allowed_for else None
        self.omissions = {item: list(omissions(item, batch.linear, where, data_set, se)) for item in batch.items}
        self.covariance = None if options.robust else batch.shaped(within_clusters(batch.items, data_set.reweighting))

    def about(self, result: Estimates, place: int) -> Iterator[Finding]:
        """For the statistic at that place of the batch."""
        weighting, options, found = self.weighting, self.options, list[Finding]()
        for item, omitted in self.omissions.items():
            modelled = item.modelled.layers[place]
            for term, is_group, biased in omitted:
                found += (about_groups if is_group else about_term)(result, modelled, term, row_of(place, biased))
            if not self.is_allowed_for or item.own_model is not None:
                found += unequal_spread(modelled, weighting, self.batch.linear.domains, options.robust)
            if self.is_allowed_for:
                found += copied_values(result.name, item, weighting.sample.design)
            else:
                found += composite(item, weighting, options)
            if not options.robust and item.own_model is not None:
                found += false_ratio_model(result.name, item)
        if self.covariance is not None:
            found += ignored_correlation(result.name, row_of(place, self.variance), row_of(place, self.covariance))
        return iter(dict.fromkeys(found))


def false_ratio_model(name: str, item: ImputedItem) -> Iterator[Finding]:
    imputation = item.imputation
    for found in about_ratios(imputation.name, imputation.plan, item.values, item.model):
        message = found.message + f' The variance of "{name}" rests on the ratio model, and may be well off.'
        yield replace(found, message=message, severity="warning", fixes=_FIXES)


def ignored_correlation(name: str, variance: Vector, covariance: Vector) -> Iterator[Finding]:
    """Single domains are too noisy to judge, so they are taken together."""
    variance = variance[: len(covariance)]
    known = np.isfinite(variance + covariance)
    whole = np.arange(len(known)) == 0
    share = max(float(divide(covariance[at].sum(), variance[at].sum(), 0.0)) for at in (known & whole, known & ~whole))
    if share > LARGE_CORRELATION:
        message = (
            f'The imputation\'s residuals are correlated within clusters. The variance of "{name}" leaves that '
            f"out, and would be {share:.0%} larger with it."
        )
        remedy = f"Use {_ROBUST}, or replicates that impute anew."
        yield Finding("correlated_in_clusters", "variance", message, remedy, fixes=_FIXES)


def composite(item: ImputedItem, weighting: Weighting, options: VarianceOptions) -> Iterator[Finding]:
    """A cruder method borrows from units that have the better one's predictors, and errs by what those explain.

    That error is in the model bias, not the variance, and its correlation within clusters is in neither.
    """
    clustered = weighting.sample.design.clusters is not None
    if item.imputation.mixes_models and not options.robust and (clustered or not options.include_model_bias):
        message = f'"{item.imputation.name}" is imputed under several models, so its intervals may be too short.'
        yield Finding("composite_imputation", "variance", message, f"Use {_ROBUST}.", fixes=_FIXES)


def _large_fraction(design: Design) -> float | None:
    fraction = design.mean_fraction
    return fraction if LARGE_FRACTION < fraction <= 1 and design.is_corrected else None


def copied_values(name: str, item: ImputedItem, design: Design) -> Iterator[Finding]:
    """No fit ties copied values to the observed ones, so their errors over the whole population are allowed for."""
    if "auxiliary_value" in item.imputation.methods and (fraction := _large_fraction(design)) is not None:
        message = (
            f'With {fraction:.0%} of the population sampled, the standard error of "{name}" rests largely on how far '
            "the copied values could be off in sum. It is too large if they are right on average."
        )
        remedy = "Impute by ratio or regression on the same variable, which learns the error from the respondents."
        yield Finding("large_fraction_copied", "imputation", message, remedy)


def large_fraction(name: str, design: Design, options: VarianceOptions) -> Iterator[Finding]:
    """For an estimate with imputed values. The adjusted method's intervals cover there, if on the safe side."""
    if (fraction := _large_fraction(design)) is not None:
        message = (
            f'With {fraction:.0%} of the population sampled, the variance of "{name}" rests largely on the imputation '
            "model. It is an average over the populations that the model could give, and may be off for this one."
        )
        remedy = "Check the residuals, and compare methods."
        yield Finding(
            "large_fraction_imputed", "variance", message, remedy, "note" if options.is_adjusted else "warning"
        )


def unequal_spread(item: Modelled, weighting: Weighting, domains: Domains, robust: bool) -> Iterator[Finding]:
    """Where the model's σ² is not the residuals' own, in the domains or where the weights are large."""
    name, residuals = item.imputation.name, item.standardised

    def finding(code: str, fact: str, consequence: str, remedy: str) -> Finding:
        if robust:
            message = f"{fact}. The robust total allows for that, but its split into parts does not."
            return Finding(code, "imputation", message, f"{remedy}.", "note")
        return Finding(code, "imputation", f"{fact}, so {consequence}.", f"{remedy}, or use {_ROBUST}.", fixes=_FIXES)

    cells = domains.cells
    if cells is not None and (share := residuals.spread_between(cells.codes)) > UNEQUAL_SPREAD:
        fact = f'The residual variance of "{name}" differs by about {share:.0%} with {listing(cells.names)}'
        consequence = "the variance is too large in some domains and too small in others"
        yield finding("unequal_domain_variance", fact, consequence, "Impute within groups of the domains")
    elif cells is not None and not robust and _shares_a_fit(item, cells.codes):
        message = (
            f'Domains of {listing(cells.names)} share one residual variance for "{name}". A difference too small to '
            "detect can put their variances off by a tenth or more."
        )
        yield Finding("shared_domain_variance", "imputation", message, f"Compare with {_ROBUST}.", "note", _FIXES)
    spread = item.diagnosed.call("spread", lambda: residuals.weighted_spread(weighting.estimation_weights))
    if abs(spread - 1) > UNEQUAL_SPREAD:
        fact = f'Where the weights are large, the residual variance of "{name}" is {spread:.2f} times its model\'s'
        consequence = f"the variance is likely too {'small' if spread > 1 else 'large'}"
        yield finding("unequal_residual_variance", fact, consequence, "Impute within strata")


def _shares_a_fit(item: Modelled, domains: Indices) -> bool:
    """Whether much is imputed, and some fit of the model serves several domains."""
    imputed, observed = item.imputation.imputed, item.imputation.observed
    if np.count_nonzero(imputed) < MUCH_IMPUTED * np.count_nonzero(imputed | observed):
        return False
    rows = (item.model.cell >= 0) & (domains >= 0)
    fits, domains = item.model.cell[rows], domains[rows]
    return (
        bool((domains != domains[representatives(fits, fits.max(initial=0) + 1)][fits]).any()) if rows.any() else False
    )
