"""What the runs say of each estimator, with Monte Carlo errors."""

from collections.abc import Mapping

import numpy as np

from calimp_core.linalg.arrays import Vector

MEASURES = ("bias", "variance", "rmse", "variance_bias", "coverage")
COLUMNS = (*(f"{name}{suffix}" for name in MEASURES for suffix in ("", "_mc_error")), "mean_var_total")


def performance(runs: Mapping[str, Vector], truth: float) -> dict[str, float]:
    """Over the runs that gave an estimate. One without an interval counts as a miss.

    variance_bias is the mean of the variance estimates over the variance of the estimates, less 1.
    """
    given = np.isfinite(runs["estimate"])
    count = int(given.sum())
    result = {"runs": count, "respondents": float(runs["respondents"].mean())} | dict.fromkeys(COLUMNS, np.nan)
    if count < 2 or not np.isfinite(truth):
        return result
    errors, variances = runs["estimate"][given] - truth, runs["var_total"][given]
    # An estimate that calibration fixes differs from the truth by rounding alone.
    rounding = 1e-9 * abs(truth)
    errors = np.where(np.abs(errors).max() <= rounding, 0.0, errors)
    covered = (runs["ci_low"][given] <= truth + rounding) & (truth - rounding <= runs["ci_high"][given])
    deviations = (errors - errors.mean()) ** 2 * count / (count - 1)
    for name, values in (("bias", errors), ("variance", deviations), ("coverage", covered.astype(float))):
        result[name], result[f"{name}_mc_error"] = values.mean(), _error_of_mean(values)
    result["rmse"] = rmse = np.sqrt((errors**2).mean())
    result["rmse_mc_error"] = _error_of_mean(errors**2) / (2 * rmse) if rmse > 0 else 0.0
    stated = np.isfinite(variances)
    if stated.sum() > 1:
        result["mean_var_total"] = mean = variances[stated].mean()
        if (variance := deviations.mean()) > 0:
            result["variance_bias"] = mean / variance - 1
            linearised = (variances[stated] - mean / variance * deviations[stated]) / variance
            result["variance_bias_mc_error"] = _error_of_mean(linearised)
    return result


def _error_of_mean(values: Vector) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))
