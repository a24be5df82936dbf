"""What the observed residuals add to a variance, where they depart from the imputation model."""

from collections.abc import Sequence

import numpy as np

from calimp_core.estimation.imputed_items import ImputedItem, covarying, pairs
from calimp_core.estimation.response_residuals import combination
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.linalg.arrays import Matrix, Vector, representatives, scale_rows
from calimp_core.linalg.residuals import Residuals


def within_clusters(items: Sequence[ImputedItem], reweighting: ReweightingVariance) -> Vector:
    """What the sampling part lacks if residuals are correlated within clusters, which the paper rules out.

    Σ (1 − f)(W_k W_l + 2 W_k w_l a_l) e_k e_l, over the pairs k ≠ l of observed units in one cluster.
    """
    design, w = reweighting.design, reweighting.weighting.estimation_weights
    covariance = np.zeros(items[0].slope.shape[1])
    if design.clusters is None:
        return covariance
    count = design.unit_count
    by_cluster = design.off_diagonal[representatives(design.clusters, count)]
    for one, other in pairs(items):
        carried = one.error.summed(design.clusters, count, one.residuals)
        for coefficients, factor in ((other.error, 1.0), (Residuals(other.slope), 2 * w)):
            residuals = factor * other.residuals
            covariance += carried.products(coefficients.summed(design.clusters, count, residuals), by_cluster)
            covariance -= one.error.products(coefficients, design.off_diagonal * one.residuals * residuals)
    return covariance


def beyond_the_model(variable: Matrix, items: Sequence[ImputedItem], reweighting: ReweightingVariance) -> Vector:
    """What turns the model's variance into that of Kim and Rao's (2009) linearisation.

    With u the weighted calibration residual of the statistic at the expected imputed values, and c = W e with each
    method's own residuals, the observed units carry V(u + c) − V(u). That replaces the model's figure for it,
    Σ (1 − f)(W² + 2 W w a) σ², and the expected values replace the model's means.
    """
    design, w = reweighting.design, reweighting.weighting.estimation_weights
    fits = [item.modelled.own_fit for item in items]
    at_expected, carried = sum((item.to_expected for item in items), variable), []
    for item, fit in zip(items, fits, strict=True):
        terms = item.imputation.operator.carried(scale_rows(item.slope, w * item.imputed), fit.of_donors, fit.of_fits)
        carried.append((fit.has_residual.astype(float), terms))
    added = reweighting.added_by(combination(carried), at_expected)
    if not all(item.modelled.expects_means for item in items):
        at_means = sum((item.to_means for item in items), variable)
        added = added + np.sum(reweighting.split(at_expected), axis=0) - np.sum(reweighting.split(at_means), axis=0)
    for pair in covarying(items):
        one, other = pair.one, pair.other
        replaced = design.diagonal * one.modelled.own_fit.has_residual
        added = added - pair.products(one.error, other.error, replaced * other.modelled.own_fit.has_residual)
        added = added - 2 * pair.products(one.error, Residuals(other.slope), replaced * w * other.imputation.observed)
    return added
