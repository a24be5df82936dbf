"""Findings about an estimate with imputed values: where its variance rests on a model that the data contradict."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from calimp_core.auxiliary.model import term_text
from calimp_core.calibration.weighting import Weighting
from calimp_core.design.design import Design
from calimp_core.errors import Finding, Fix, listing
from calimp_core.estimation.data_sets import DataSet
from calimp_core.estimation.domains import Domains
from calimp_core.estimation.imputed_items import ImputedItem
from calimp_core.estimation.linearised import Linearised
from calimp_core.estimation.results import Estimates
from calimp_core.estimation.robust import within_clusters
from calimp_core.imputation.checks import MUCH_IMPUTED, left_unexplained, spread_between, weighted_spread
from calimp_core.linalg.arrays import Indices, Vector, divide, representatives
from calimp_core.recipe.defaults import VarianceOptions

STRONG_OMISSION = 0.1
UNEQUAL_SPREAD = 0.1
LARGE_FRACTION = 0.5
LARGE_CORRELATION = 0.1
_ROBUST = "the robust variance"
_ADD_IT = "Add it to the predictors or the groups."
_FIXES = (Fix("Use the robust variance", "variance.robust", True),)


def about_imputation(
    result: Estimates,
    items: Sequence[ImputedItem],
    data_set: DataSet,
    linear: Linearised,
    options: VarianceOptions,
    variance: Vector,
) -> Iterator[Finding]:
    """`variance` is that of the linearised variable which the `items` belong to."""
    weighting, domains = data_set.weighting, linear.domains
    for item in items:
        yield from groups_left_out(result, item, _groups(item, linear, result.where, data_set))
        yield from omissions(item, weighting)
        yield from unequal_spread(item, weighting, domains, options.robust)
        yield from composite(item, weighting, options)
        yield from large_fraction(item.imputation.name, weighting.sample.design)
    if items and not options.robust:
        covariance = within_clusters(items, data_set.reweighting)
        yield from ignored_correlation(result.name, variance[: len(covariance)], covariance)


def ignored_correlation(name: str, variance: Vector, covariance: Vector) -> Iterator[Finding]:
    """Single domains are too noisy to judge, so they are taken together."""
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


def large_fraction(imputed: str, design: Design) -> Iterator[Finding]:
    fraction = 1 / design.weights.mean()
    if LARGE_FRACTION < fraction <= 1 and design.is_corrected:
        message = (
            f'With {fraction:.0%} of the population sampled, the variance of "{imputed}" rests largely on '
            "its imputation model. It is an average over the populations that the model could give, and may be well "
            "off for this one."
        )
        yield Finding("large_fraction_imputed", "variance", message, "Check the residuals, and compare methods.")


def _groups(item: ImputedItem, linear: Linearised, where: str | None, data_set: DataSet) -> dict[str, Indices]:
    """Each classification by which a statistic tells an item's units apart, with every row's class or -1."""
    groups, domains = {}, linear.domains
    if domains.cells is not None:
        groups[listing(domains.cells.names)] = domains.cells.codes
    if where is not None:
        groups[f"the condition {where}"] = domains.rows.astype(np.intp)
    for term in (term for term in linear.terms if any(factor.name == item.imputation.name for factor in term.factors)):
        others = (f.name for f in term.factors if f.category is not None and f.name != item.imputation.name)
        groups |= {name: data_set.data.table.categories(name).codes for name in others}
    return groups


def groups_left_out(result: Estimates, item: ImputedItem, groups: Mapping[str, Indices]) -> Iterator[Finding]:
    """An imputation that ignores a classification pulls its groups toward one another."""
    for name, codes in groups.items():
        if left_unexplained(item.values, item.model, item.imputation.observed, codes, int(codes.max()) + 1) > 0:
            message = (
                f'The imputation of "{item.imputation.name}" leaves out {name}, which explains its residuals. So '
                f'"{result.name}" understates how those groups differ, and its intervals may miss.'
            )
            yield Finding("domain_not_in_imputation", "imputation", message, _ADD_IT)


def omissions(item: ImputedItem, weighting: Weighting) -> Iterator[Finding]:
    """What the imputation model leaves out, against assumption (4.2) of Beaumont and Bissonnette (2011)."""
    name, arguments = item.imputation.name, (item.values, item.model, item.imputation.observed)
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
        yield Finding("auxiliary_not_in_imputation", "imputation", message, _ADD_IT)


def unequal_spread(item: ImputedItem, weighting: Weighting, domains: Domains, robust: bool) -> Iterator[Finding]:
    """Where the model's σ² is not the residuals' own, in the domains or where the weights are large."""
    name, arguments = item.imputation.name, (item.values, item.model, item.imputation.observed)

    def finding(code: str, fact: str, consequence: str, remedy: str) -> Finding:
        if robust:
            message = f"{fact}. The robust total allows for that, but its split into parts does not."
            return Finding(code, "imputation", message, f"{remedy}.", "note")
        return Finding(code, "imputation", f"{fact}, so {consequence}.", f"{remedy}, or use {_ROBUST}.", fixes=_FIXES)

    cells = domains.cells
    if cells is not None and (share := spread_between(*arguments, cells.codes, cells.count)) > UNEQUAL_SPREAD:
        fact = f'The residual variance of "{name}" differs by about {share:.0%} with {listing(cells.names)}'
        consequence = "the variance is too large in some domains and too small in others"
        yield finding("unequal_domain_variance", fact, consequence, "Impute within groups of the domains")
    elif cells is not None and not robust and _shares_a_fit(item, cells.codes):
        message = (
            f'Domains of {listing(cells.names)} share one residual variance for "{name}". A difference too small to '
            "detect can put their variances off by a tenth or more."
        )
        yield Finding("shared_domain_variance", "imputation", message, f"Compare with {_ROBUST}.", "note", _FIXES)
    spread = weighted_spread(*arguments, weighting.estimation_weights)
    if abs(spread - 1) > UNEQUAL_SPREAD:
        fact = f'Where the weights are large, the residual variance of "{name}" is {spread:.2f} times its model\'s'
        consequence = f"the variance is likely too {'small' if spread > 1 else 'large'}"
        yield finding("unequal_residual_variance", fact, consequence, "Impute within strata")


def _shares_a_fit(item: ImputedItem, domains: Indices) -> bool:
    """Whether much is imputed, and some fit of the model serves several domains."""
    imputed, observed = item.imputation.imputed, item.imputation.observed
    if imputed.sum() < MUCH_IMPUTED * (imputed | observed).sum():
        return False
    rows = (item.model.cell >= 0) & (domains >= 0)
    fits, domains = item.model.cell[rows], domains[rows]
    return (
        bool((domains != domains[representatives(fits, fits.max(initial=0) + 1)][fits]).any()) if rows.any() else False
    )
