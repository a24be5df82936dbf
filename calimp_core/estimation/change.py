"""The change of an estimate between two waves: each wave's own variance, and the correlation between them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calimp_core.estimation.intervals import Uncertainty, standard_error
from calimp_core.estimation.results import Bases, Estimates, Estimator, VarianceSplit
from calimp_core.estimation.wave_correlation import Correlations
from calimp_core.linalg.arrays import Indices, Vector, divide

BETWEEN_WAVES = Estimator(
    "between_waves",
    "Each wave has its own variance, and their correlation comes from the first-stage units that are in both samples "
    "(Berger and Priam 2016). It allows for units that refuse in both waves.",
)


@dataclass(frozen=True, eq=False)
class Change:
    """`estimates` are now less before, and `columns` those that changes.csv has beyond estimates.csv."""

    estimates: Estimates
    columns: dict[str, Vector]

    def to_frame(self) -> pd.DataFrame:
        return self.estimates.to_frame().assign(**self.columns)


def change(
    now: Estimates, before: Estimates, places: Indices, correlations: Correlations, include_model_bias: bool
) -> Change:
    """`places` gives, for each domain of `now`, its place in `before` or -1. `correlations` run over those of `now`.

    Under multiple imputation, they apply to the variance within the data sets.
    """

    def earlier(values: Vector) -> Vector:
        return np.where(places >= 0, values[places], np.nan)

    old_values, old_variance = earlier(before.values), earlier(before.variance)
    old = VarianceSplit(**{name: earlier(part) for name, part in vars(before.split).items()})
    values = now.values - old_values
    covariance = correlations.total * _root(_within(now) * earlier(_within(before)))
    variance = _difference(now.variance, old_variance, covariance) + 0 * values
    split = _split(now.split, old, correlations, variance)
    bias = np.nan_to_num(split.model_bias) * include_model_bias
    freedom = np.fmin(now.degrees_of_freedom, earlier(before.degrees_of_freedom))
    uncertainty = Uncertainty(now.uncertainty.level, variance + bias**2, freedom, np.zeros(len(values)))
    low, high = uncertainty.limits(values)
    bases = Bases(*now.bases[:3], now.bases.simple_variance + earlier(before.bases.simple_variance))
    estimators = tuple(dict.fromkeys([*now.estimators, *before.estimators, BETWEEN_WAVES]))
    result = replace(now, values=values, variance=variance, split=split, low=low, high=high, uncertainty=uncertainty)

    base = np.where(old_values > 0, old_values, np.nan)
    ratio = now.values / base
    of_ratio = _difference(now.variance, ratio**2 * old_variance, ratio * covariance) / base**2
    ratio_bias = np.nan_to_num((now.split.model_bias - ratio * old.model_bias) / base) * include_model_bias
    relative_low, relative_high = replace(uncertainty, variance=of_ratio + ratio_bias**2).limits(ratio - 1)
    columns = {
        "before": old_values,
        "now": now.values,
        "relative_change": ratio - 1,
        "relative_se": standard_error(of_ratio),
        "relative_ci_low": relative_low,
        "relative_ci_high": relative_high,
        "correlation": divide(covariance, _root(now.variance * old_variance)),
        "se_independent": standard_error(now.variance + old_variance),
    }
    return Change(replace(result, bases=bases, estimators=estimators, findings=(), extra={}), columns)


def _within(result: Estimates) -> Vector:
    return result.split.naive if "fmi" in result.extra else result.variance


def _root(values: Vector) -> Vector:
    return np.sqrt(np.maximum(values, 0))


def _difference(one: Vector, other: Vector, covariance: Vector) -> Vector:
    variance = one + other - 2 * covariance
    return np.where(np.abs(variance) < 1e-12 * (one + other), 0.0, variance)


def _split(now: VarianceSplit, old: VarianceSplit, correlations: Correlations, variance: Vector) -> VarianceSplit:
    """Nonresponse and imputation have their own correlations, and sampling is the rest, which is never negative."""

    def part(one: Vector, other: Vector, correlation: Vector) -> Vector:
        return _difference(one, other, correlation * _root(one * other))

    nonresponse = part(now.nonresponse, old.nonresponse, correlations.nonresponse)
    imputation = part(now.imputation, old.imputation, correlations.imputation)
    mixed = (now.mixed + old.mixed) * divide(imputation, now.imputation + old.imputation, otherwise=0.0)
    others = nonresponse + imputation + mixed
    scale = np.where(others > variance, divide(variance, others, otherwise=0.0), 1.0) + 0 * variance
    sampling = np.maximum(variance - others, 0) + 0 * (now.sampling + old.sampling)
    naive = part(now.naive, old.naive, correlations.total)
    bias = now.model_bias - old.model_bias
    return VarianceSplit(sampling, nonresponse * scale, imputation * scale, mixed * scale, naive, bias)
