"""One variance with all its sources (Beaumont and Bissonnette 2011, section 5, on top of the reweighting variance)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calimp_core.estimation.imputed_items import ImputedItem, covarying, imputed_items
from calimp_core.estimation.linearised import LinearColumns
from calimp_core.estimation.results import Estimator, VarianceSplit
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.estimation.robust import beyond_the_model
from calimp_core.linalg.arrays import Matrix, column_products
from calimp_core.linalg.factored import Factored
from calimp_core.linalg.residuals import Residuals, rounding_limits

IMPUTATION_MODEL = Estimator(
    "imputation_model",
    "Imputation adds a part of its own and a mixed part, which is a covariance and often negative. The model bias is "
    "the error that the imputation model expects (Beaumont and Bissonnette 2011, section 5).",
)
ROBUST = Estimator(
    "robust",
    "The total variance rests on the observed residuals in place of the imputation model, and the sampling part takes "
    "up the difference (Kim and Rao 2009).",
)
_ITEMS_AT_ONCE = 8


def split_variance(
    columns: LinearColumns, reweighting: ReweightingVariance, robust: bool, with_naive: bool = True
) -> tuple[VarianceSplit, list[ImputedItem]]:
    """The split for each column, and the imputed items behind it. The naive variance may be left unknown.

    Where each column has items of its own, a few columns are taken at a time, and the items are those of the first.
    """
    weights, width = reweighting.weighting.estimation_weights, columns.variable.shape[1]
    if len(columns.slopes) > _ITEMS_AT_ONCE < width and not isinstance(columns.variable, Factored):
        blocks = (columns.take(slice(start, start + _ITEMS_AT_ONCE)) for start in range(0, width, _ITEMS_AT_ONCE))
        splits = (split_variance(block, reweighting, robust, with_naive) for block in blocks)
        first, items = next(splits)
        return VarianceSplit.joined([first, *(split for split, _ in splits)]), items
    items = imputed_items(columns, reweighting)
    split = _under_the_model(columns.variable, items, reweighting, with_naive)
    if items and robust:
        split = replace(split, sampling=split.sampling + beyond_the_model(columns.variable, items, reweighting))
    # What is left of a variance that is zero in exact arithmetic, such as that of a calibrated total.
    size = np.abs(split.sampling) + np.abs(split.nonresponse) + np.abs(split.imputation)
    is_zero = size <= rounding_limits(size, 1e-27, columns.variable, weights**2)
    return split.scaled(1.0 * ~is_zero), items


def _under_the_model(
    variable: Matrix, items: Sequence[ImputedItem], reweighting: ReweightingVariance, with_naive: bool
) -> VarianceSplit:
    sampling, nonresponse = (
        reweighting.split(variable) if with_naive or not items else np.full((2, variable.shape[1]), np.nan)
    )
    naive = sampling + nonresponse
    imputation, mixed, bias = np.zeros((3, len(naive)))
    if not items:
        return VarianceSplit(sampling, nonresponse, imputation, mixed, naive, bias)

    w = reweighting.weighting.estimation_weights
    at_model_means = variable
    for item in items:
        at_model_means = at_model_means + item.to_means
        bias = bias + item.error.totals(item.modelled.expected_errors)
        if np.count_nonzero(has_noise := item.imputation.has_noise):
            noise_variance = w**2 * has_noise * (item.own_model or item.model).variance
            imputation = imputation + column_products(item.slope, item.slope, noise_variance)  # (5.14)
    sampling, nonresponse = reweighting.split(at_model_means)
    for pair in covarying(items):
        one, other = pair.one, pair.other
        hidden, slopes = one.imputed | other.imputed, (Residuals(one.slope), Residuals(other.slope))
        sampling = sampling + pair.products(*slopes, reweighting.sampling_per_unit * hidden)  # (5.5)
        nonresponse = nonresponse + pair.products(*slopes, reweighting.nonresponse_per_unit * hidden)
        imputation = imputation + pair.products(one.error, other.error)  # (5.9)
        mixed = mixed + 2 * pair.products(one.error, slopes[1], w - 1)  # (5.12)
    return VarianceSplit(sampling, nonresponse, imputation, mixed, naive, bias)
