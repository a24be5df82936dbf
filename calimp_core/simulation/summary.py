"""What the runs say of each estimator, with Monte Carlo errors."""

from collections.abc import Mapping

import numpy as np

from calimp_core.linalg.arrays import Vector

MEASURES = ("bias", "variance", "rmse", "variance_bias", "coverage")
COLUMNS = (
    *(f"{name}{suffix}" for name in MEASURES for suffix in ("", "_mc_error")),
    "mean_var_total",
    "median_length",
    "nonresponse_bias",
    "nonresponse_bias_mc_error",
)


def performance(runs: Mapping[str, Vector], truth: float) -> dict[str, float]:
    """Over the runs that gave an estimate. One without an interval counts as a miss.

    variance_bias is the mean of the variance estimates over the variance of the estimates, less 1.
    nonresponse_bias is the same for the nonresponse and imputation parts together, against the variance of each
    estimate's difference from the same sample's under full response.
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
    lengths = (runs["ci_high"] - runs["ci_low"])[given]
    if np.isfinite(lengths).any():
        result["median_length"] = float(np.nanmedian(lengths))
    if np.isfinite(variances).sum() > 1:
        result["mean_var_total"] = float(np.nanmean(variances))
        result["variance_bias"], result["variance_bias_mc_error"] = _relative_bias(variances, deviations)
    changes = (runs["estimate"] - runs.get("full_response_estimate", np.nan))[given]
    if np.isfinite(changes).all() and np.abs(changes).max() > rounding:
        spread = (changes - changes.mean()) ** 2 * count / (count - 1)
        found = _relative_bias((runs["var_nonresponse"] + runs["var_imputation"])[given], spread)
        result["nonresponse_bias"], result["nonresponse_bias_mc_error"] = found
    return result


def _relative_bias(variances: Vector, deviations: Vector) -> tuple[float, float]:
    """The mean of the estimated `variances` over that of the squared `deviations`, less 1; and its error."""
    stated, variance = np.isfinite(variances), deviations.mean()
    if stated.sum() < 2 or not variance > 0:
        return np.nan, np.nan
    ratio = variances[stated].mean() / variance
    return ratio - 1, _error_of_mean((variances[stated] - ratio * deviations[stated]) / variance)


def _error_of_mean(values: Vector) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))
