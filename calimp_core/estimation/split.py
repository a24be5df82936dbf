"""One variance with all its sources (Beaumont and Bissonnette 2011, section 5, on top of the reweighting variance)."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from calimp_core.estimation.imputed_items import ImputedItem
from calimp_core.estimation.linearise import Linearised
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.linalg.arrays import Vector, column_products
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


def split_variance(
    statistic: Linearised, items: Sequence[ImputedItem], reweighting: ReweightingVariance
) -> VarianceSplit:
    sampling, nonresponse = reweighting.split(statistic.variable)
    naive = sampling + nonresponse
    imputation, mixed, bias = np.zeros((3, len(naive)))
    if not items:
        return VarianceSplit(sampling, nonresponse, imputation, mixed, naive, bias)

    w = reweighting.weighting.estimation_weights
    at_model_means = statistic.variable
    for item in items:
        at_model_means = at_model_means + item.moved_to(item.model.mean)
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
