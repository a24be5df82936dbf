"""One variance with all its sources (Beaumont and Bissonnette 2011, section 5, on top of the reweighting variance)."""

import itertools
from dataclasses import dataclass, fields

import numpy as np

from calimp_core.estimation.linearise import Linearised, StudyValues
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.linalg.arrays import Matrix, Vector, column_products, divide, scale_rows
from calimp_core.linalg.residuals import Residuals


@dataclass(frozen=True, eq=False)
class VarianceSplit:
    """One entry for each domain."""

    sampling: Vector
    nonresponse: Vector
    imputation: Vector
    mixed: Vector
    naive: Vector
    model_bias: Vector

    @property
    def total(self) -> Vector:
        return self.sampling + self.nonresponse + self.imputation + self.mixed

    def scaled(self, factor: Vector) -> "VarianceSplit":
        """The split of the statistic times `factor`."""
        variances = {part.name: getattr(self, part.name) * factor**2 for part in fields(self)}
        return VarianceSplit(**{**variances, "model_bias": self.model_bias * factor})


def split_variance(statistic: Linearised, reweighting: ReweightingVariance) -> VarianceSplit:
    sampling, nonresponse = reweighting.split(statistic.variable)
    naive = sampling + nonresponse
    imputation, mixed, bias = np.zeros((3, len(naive)))
    if not statistic.slopes:
        return VarianceSplit(sampling, nonresponse, imputation, mixed, naive, bias)

    w = reweighting.weighting.estimation_weights
    items = [_Item(values, slope, w) for values, slope in statistic.slopes.items()]
    at_model_means = statistic.variable
    for item in items:
        at_model_means = at_model_means + scale_rows(item.slope, item.imputed * (item.model.mean - item.values))
        # (5.10), with φ₀ written as the imputed value less Φ y.
        bias = bias + item.error.totals(item.model.mean - item.values + item.imputation.noise)
        noise_variance = w**2 * item.imputation.has_noise * item.model.variance
        imputation = imputation + column_products(item.slope, item.slope, noise_variance)  # (5.14)
    sampling, nonresponse = reweighting.split(at_model_means)
    for one, other in itertools.product(items, repeat=2):
        covariance = one.covariance(other)
        hidden = covariance * (one.imputed | other.imputed)
        sampling = sampling + column_products(one.slope, other.slope, reweighting.sampling_per_unit * hidden)  # (5.5)
        nonresponse = nonresponse + column_products(one.slope, other.slope, reweighting.nonresponse_per_unit * hidden)
        imputation = imputation + one.error.products(other.error, covariance)  # (5.9)
        mixed = mixed + 2 * one.error.products(Residuals(other.slope), (w - 1) * covariance)  # (5.12)
    return VarianceSplit(sampling, nonresponse, imputation, mixed, naive, bias)


def within_clusters(statistic: Linearised, reweighting: ReweightingVariance) -> Vector:
    """What the sampling part lacks if residuals are correlated within clusters, which the paper rules out.

    Σ (1 − f)(W_k W_l + 2 W_k w_l a_l) e_k e_l, over the pairs k ≠ l of observed units in one cluster.
    """
    design, w = reweighting.design, reweighting.weighting.estimation_weights
    covariance = np.zeros(len(statistic.estimates))
    if design.unit is None:
        return covariance
    count, by_cluster = len(design.unit_stratum), (1 - design.fraction)[design.unit_stratum]
    items = [_Item(values, slope, w) for values, slope in statistic.slopes.items()]
    for one, other in itertools.product(items, repeat=2):
        carried = one.error.summed(design.unit, count, one.residuals)
        for coefficients, factor in ((other.error, 1.0), (Residuals(other.slope), 2 * w)):
            residuals = factor * other.residuals
            covariance += carried.products(coefficients.summed(design.unit, count, residuals), by_cluster)
            covariance -= one.error.products(coefficients, design.correction * one.residuals * residuals)
    return covariance


class _Item:
    """An imputed variable within one statistic."""

    def __init__(self, variable: StudyValues, slope: Matrix, weights: Vector) -> None:
        assert variable.imputation is not None and variable.model is not None
        self.values, self.imputation, self.model, self.slope = (
            variable.values,
            variable.imputation,
            variable.model,
            slope,
        )
        self.imputed = self.imputation.imputed
        self.residuals = np.where(self.imputation.observed, self.values - self.model.mean, 0.0)
        self.error = self.imputation.operator.error_coefficients(scale_rows(slope, weights * self.imputed))

    def covariance(self, other: "_Item") -> Vector:
        """σ_yz,k = ρ σ_yk σ_zk, with ρ from the standardised residuals of the units that gave both."""
        if other is self:
            return self.model.variance
        both = self.imputation.observed & other.imputation.observed
        first, second = self._standardised()[both], other._standardised()[both]
        correlation = divide(first @ second, np.sqrt((first @ first) * (second @ second)), otherwise=0.0)
        return correlation * np.sqrt(self.model.variance * other.model.variance)

    def _standardised(self) -> Vector:
        return divide(self.residuals, np.sqrt(self.model.variance), otherwise=0.0)
