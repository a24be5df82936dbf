"""The estimate that makes the largest conditional bias least (Beaumont, Haziza and Ruiz-Gazen 2013)."""

from dataclasses import replace

import numpy as np

from calimp_core.errors import Finding, InputError
from calimp_core.estimation.linearised import LinearColumns, Linearised
from calimp_core.estimation.results import Estimates, Estimator
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.estimation.statistics import Statistic
from calimp_core.estimation.unit_errors import ENTRIES_AT_ONCE, deviations, unit_errors
from calimp_core.linalg.arrays import Dense, Vector, divide

CONDITIONAL_BIAS = Estimator(
    "conditional_bias",
    "The estimate is less the mean of the smallest and the largest conditional bias of a unit (Beaumont, Haziza and "
    "Ruiz-Gazen 2013). It is biased by design, and the standard error and the interval are the unadjusted estimate's.",
)


def conditional_biases(columns: LinearColumns, reweighting: ReweightingVariance) -> Dense:
    """(first-stage units, columns). Under stratified sampling, n/(n − 1) (N/n − 1) (e − ē).

    A respondent's chance is π θ in place of π, and a donor also answers for what it passes on.
    """
    design, weighting, errors = reweighting.design, reweighting.weighting, unit_errors(columns, reweighting)
    d, calibrated = design.weights, weighting.ratio != 0
    # The formula has no g, which tends to 1. Only its level is kept, for design weights on another scale.
    level = np.average(weighting.g[calibrated], weights=(d * weighting.inverse_propensity)[calibrated])
    spans = abs(level - 1) < 0.25
    own = errors.of_response * divide(1.0 if spans else level, weighting.g * (weighting.g > 0.2 * level), 1.0)[:, None]
    is_single = design.clusters is None and weighting.sample.has_scale and spans and (d >= 1).all()
    unsampled = 1 - 1 / d if is_single else design.diagonal
    of_response = design.unit_sums(own * ((1 - unsampled) * reweighting.nonresponse_share)[:, None])
    return deviations(design, (own + errors.known) * unsampled[:, None], 1.0) + of_response


def less_conditional_bias(
    result: Estimates, statistic: Statistic, linear: Linearised, reweighting: ReweightingVariance
) -> Estimates:
    """With the columns `outlier_adjustment` and `mse_robust`.

    The mean squared error is the squared adjustment plus the variance left once the extreme unit has given it up.
    """
    if linear.is_share or not statistic.is_smooth:
        problem = f'The {result.statistic} "{result.name}" does not depend on how far out a value lies.'
        raise InputError(problem, "Do not adjust it for outliers.")
    width, step = len(result.values), max(1, ENTRIES_AT_ONCE // len(reweighting.weights))
    blocks = (linear.columns.take(slice(start, start + step)) for start in range(0, width, step))
    adjustment, share_left = np.hstack([_adjustment(conditional_biases(block, reweighting)) for block in blocks])
    adjustment = np.where(np.isnan(result.variance) | (result.variance == 0), 0 * result.values, adjustment)
    extra = {"outlier_adjustment": adjustment, "mse_robust": result.variance * share_left + adjustment**2}
    estimators = (*result.estimators, CONDITIONAL_BIAS)
    result = replace(result, values=result.values + adjustment, extra={**result.extra, **extra}, estimators=estimators)
    if width == 1:
        return result
    message = f'Each domain of "{result.name}" is adjusted for its own outliers, so they need not agree with the whole.'
    return result.with_findings(Finding("outliers_by_domain", "variance", message, severity="note"))


def _adjustment(biases: Dense) -> tuple[Vector, Vector]:
    """The adjustment, and the share of the squared biases that is left after it."""
    low, high, squares = biases.min(axis=0), biases.max(axis=0), (biases**2).sum(axis=0)
    adjustment = -(low + high) / 2
    extreme = np.where(adjustment < 0, high, low)
    return adjustment, 1 - divide(extreme**2 - (extreme + adjustment) ** 2, squares, otherwise=0.0)
