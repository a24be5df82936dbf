"""What unequal sizes and skewed values do to an interval, where few first-stage units carry an estimate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calimp_core.estimation.adjusted import AdjustedLinearisation, UnitLeverages
from calimp_core.estimation.contributions import Layer, UnitParts
from calimp_core.estimation.domains import Domains
from calimp_core.estimation.linearised import product
from calimp_core.estimation.results import Estimator
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.estimation.study_values import StudyValues
from calimp_core.files.crossing import combine
from calimp_core.linalg.arrays import Vector, divide, group_sums

UNEQUAL_SIZES = Estimator(
    "satterthwaite",
    "If a few first-stage units account for much of a domain, the standard error is itself uncertain. The degrees of "
    "freedom are then lowered by Satterthwaite's rule, and the interval is lengthened on the side to which the "
    "units' contributions are skewed.",
)
SLIGHT = 1.02
Denominators = Sequence[Sequence[StudyValues]]


class Sizes(NamedTuple):
    """What follows from the sizes of the first-stage units alone, and so serves every result with these denominators.

    inflations: by layer, what each entry's square must be multiplied by for its share of an estimated mean or ratio.
    freedom: by domain, Satterthwaite's (Σ h²)²/Σ h⁴, with h a unit's share.
    slight_inflation: by domain, the mean of the inflations weighted by h² if all are slight, and otherwise NaN.
    """

    inflations: list[Vector]
    freedom: Vector
    slight_inflation: Vector


def sizes_of(reweighting: ReweightingVariance, domains: Domains, of: list[Layer], denominators: Denominators) -> Sizes:
    rows = domains.rows
    weights, design = np.abs(reweighting.weighting.estimation_weights) * rows, reweighting.design
    # A unit taken with certainty is uncertain only as far as its nonresponse makes it so.
    uncertain = design.diagonal + (1 - design.diagonal) * np.clip(reweighting.nonresponse_share, 0, 1)
    sizes = [weights * np.abs(product(factors, len(rows))) for factors in denominators] or [weights]
    is_fitted = bool(denominators) or reweighting.weighting.task is not None
    inflations, sums = [], np.zeros((5, domains.count))
    for layer in of:
        shares = np.max([_shares(layer, size) for size in sizes], axis=0)
        inflations.append(_inflation(layer, shares, reweighting) if denominators else np.ones(len(shares)))
        if not is_fitted:
            # In a plain total, a cluster's number of members is part of its value, and only its weight is given.
            shares = divide(shares, layer.by_entry(rows.astype(float)), otherwise=0.0)
        kept = divide(layer.by_entry(weights * uncertain), layer.by_entry(weights), otherwise=0.0)
        # The finite population correction steadies a variance estimate, as it does a mean.
        squares, excess = shares**2, np.maximum(inflations[-1] - SLIGHT, 0)
        by_entry = (squares * kept, (squares * kept) ** 2 * kept, squares, squares * inflations[-1], excess)
        sums += [layer.by_column(values) for values in by_entry]
    second, fourth, plain, inflated, large = sums
    slight = np.where(large > 0, np.nan, divide(inflated, plain, otherwise=1.0))
    return Sizes(inflations, divide(second**2, fourth, otherwise=np.inf), slight)


def _shares(layer: Layer, sizes: Vector) -> Vector:
    by_entry = layer.by_entry(sizes)
    return divide(by_entry, layer.by_column(by_entry)[layer.columns], otherwise=0.0)


def _inflation(layer: Layer, shares: Vector, reweighting: ReweightingVariance) -> Vector:
    """For the larger of a unit's two leverages, over what the calibration's leverage has had already."""
    if not (reweighting.leverage and isinstance(reweighting, AdjustedLinearisation)):
        return np.ones(len(shares))
    of_unit, _, sizes = reweighting.design.centring
    stratum = of_unit[layer.units]
    cell, count = combine([(stratum, len(sizes)), (layer.columns, layer.used)], len(shares))
    centred = group_sums(shares, cell, count)[cell] / sizes[stratum]
    calibrated = UnitLeverages(*(part[layer.units] for part in reweighting.unit_leverages))
    both = UnitLeverages(np.maximum(calibrated.own, shares), np.maximum(calibrated.centred, centred))
    return both.inflation(sizes[stratum]) / calibrated.inflation(sizes[stratum])


def variance_factor(parts: UnitParts, sizes: Sizes) -> Vector:
    """By domain, the factor by which its units' leverages raise the variance.

    It is a mean of their inflations. Where all are slight it hardly matters how that is weighted, and the sizes serve.
    """
    is_large = np.isnan(sizes.slight_inflation)
    if not is_large.any():
        return sizes.slight_inflation
    plain, inflated = np.zeros((2, parts.domains.count))
    for layer, contributions, inflation in zip(parts.layers, parts.parts, sizes.inflations, strict=True):
        squares = contributions.values**2
        plain, inflated = plain + layer.by_column(squares), inflated + layer.by_column(squares * inflation)
    return np.where(is_large, divide(inflated, plain, otherwise=1.0), sizes.slight_inflation)


def skewness(parts: UnitParts, variance: Vector) -> Vector:
    """γ = Σ u³/(Σ u²)^(3/2), with u a unit's contribution. What the units leave of `variance` is taken as symmetric."""
    second, third = np.zeros((2, parts.domains.count))
    for layer, (values, columns, of_others, counts) in zip(parts.layers, parts.parts, strict=True):
        own, others = values * values, counts * of_others * of_others
        second += layer.by_column(own) + group_sums(others, columns, len(second))
        third += layer.by_column(own * values) + group_sums(others * of_others, columns, len(third))
    return divide(third, np.fmax(second, variance) ** 1.5, otherwise=0.0)


def skewness_of_shares(shares: Vector, variance: Vector) -> Vector:
    """That of a binomial share at the effective sample size, (1 − 2p)/√(n p (1 − p))."""
    inside = np.where((shares > 0) & (shares < 1), shares, 0.5)
    skewed = (1 - 2 * inside) * np.sqrt(np.fmax(variance, 0)) / (inside * (1 - inside))
    return np.minimum(np.maximum(skewed, -1), 1)
