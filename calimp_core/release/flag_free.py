"""Variances from a hot-deck file without flags (Chen and Shao, sections 3 and 4)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from calimp_core.design.design import Design
from calimp_core.design.file_design import uncorrected_variance
from calimp_core.errors import InputError
from calimp_core.estimation.distribution import Distribution
from calimp_core.linalg.arrays import Indices, Mask, Vector, divide

NORMAL_95 = 1.959963984540054


@dataclass(frozen=True, eq=False)
class HotDeck:
    """How an item was imputed: the response rate of each class, and each row's class, numbered from 0."""

    rates: Vector
    classes: Indices

    @staticmethod
    def of(rows: int, rates: ArrayLike, classes: ArrayLike | None = None) -> "HotDeck":
        """With one rate, every class has it. Without classes, there is one."""
        given, rates = np.zeros(rows) if classes is None else np.asarray(classes), np.asarray(rates, dtype=float)
        if given.shape != (rows,) or given.dtype.kind not in "biuf" or not ((given >= 0) & (given % 1 == 0)).all():
            raise InputError("The classes are not one whole number for each row.", "Number them from 0.")
        codes = given.astype(np.intp)
        count = int(codes.max()) + 1
        if rates.size > 1 and rates.size < count:
            raise InputError(f"There are {count} classes but {rates.size} response rates.", "Number them from 0.")
        rates = np.full(count, rates.item()) if rates.size == 1 else rates
        if not ((rates > 0) & (rates <= 1)).all():
            raise InputError("A response rate must lie above 0 and at most at 1.", "Write 70% as 0.7.")
        return HotDeck(rates, codes)


@dataclass(frozen=True)
class Inference:
    """An estimate with its variance and interval. A negative variance leaves the interval NaN.

    For a quantile, `variance` is eq. 4.7 and `density_variance` is eq. 4.8.
    """

    estimate: float
    variance: float
    low: float
    high: float
    density_variance: float = np.nan


def corrected_variance(design: Design, items: Sequence[tuple[Vector, HotDeck]], fixed: Vector | float = 0.0) -> float:
    """The variance of Σ w (fixed + Σ_j y_j), where each y_j is a function of one item that was imputed on its own.

    V(z) + Σ_c (1 − p_c⁻²) u_c, with z = w [(y − ȳ_c)/p_c + ȳ_c] and u_c = (1 − p_c) Σ_c w² · var_c(y). That is
    eq. 3.8 and 3.10 for one class; section 3.3's sum over classes would lose the variance between them.
    """
    weights, imputation = design.weights, 0.0
    centres, residuals = fixed + np.zeros(len(weights)), np.zeros((len(weights), 2))
    for values, deck in items:
        classes, rates = deck.classes, deck.rates
        sizes = np.bincount(classes, weights, len(rates))
        # From one of its own values, a constant class gets its mean exactly, and no variance just below zero.
        origins = np.zeros(len(rates))
        origins[classes] = values
        offsets = np.bincount(classes, weights * (values - origins[classes]), len(rates))
        means = (origins + divide(offsets, sizes, otherwise=0.0))[classes]
        spreads = divide(np.bincount(classes, weights * (values - means) ** 2, len(rates)), sizes, otherwise=0.0)
        added = (1 - rates) * np.bincount(classes, weights**2, len(rates)) * spreads  # (3.6)
        imputation += float((1 - rates**-2) @ added)
        centres += means
        residuals[:, 0] += (values - means) / rates[classes]
        residuals[:, 1] += values - means
    z_and_naive = weights[:, None] * (centres[:, None] + residuals)
    corrected, naive = design.variance(z_and_naive)
    if design.clusters is not None or not design.is_corrected:
        # Covariance within a cluster is sampling variance, but a unit's own imputation error needs no correction.
        own = weights**2 * (residuals[:, 0] ** 2 - residuals[:, 1] ** 2)
        return float(corrected + (1 - design.diagonal) @ own + imputation)
    # The finite population correction applies to sampling alone: it takes off what it takes off the naive variance.
    with_imputation, without = uncorrected_variance(design, z_and_naive, weights[:, None] * residuals)
    return float(naive + with_imputation - without + imputation)


def symmetric(estimate: float, variance: float, critical: float) -> Inference:
    margin = critical * math.sqrt(variance) if variance >= 0 else np.nan
    return Inference(estimate, variance, estimate - margin, estimate + margin)


def _complete(values: ArrayLike, design: Design) -> Vector:
    numbers = np.asarray(values, dtype=float)
    if numbers.shape != design.weights.shape or not np.isfinite(numbers).all():
        raise InputError("The values are not one finite number for each weight.", "Every gap must have been filled.")
    return numbers


def _is_split(deck: HotDeck, inside: Vector) -> Mask:
    members, count = (
        np.bincount(deck.classes, inside, len(deck.rates)),
        np.bincount(deck.classes, None, len(deck.rates)),
    )
    return (members > 0) & (members < count)


def flag_free_total(values: ArrayLike, design: Design, deck: HotDeck, critical: float = NORMAL_95) -> Inference:
    values = _complete(values, design)
    return symmetric(float(design.weights @ values), corrected_variance(design, [(values, deck)]), critical)


def flag_free_mean(
    values: ArrayLike, design: Design, deck: HotDeck, critical: float = NORMAL_95, domain: Mask | None = None
) -> Inference:
    """The mean of an item that a hot deck filled, in a file without flags (Chen and Shao, eq. 3.1 and 3.8).

    values: (rows,), imputed values included. design: from `plain_design`. deck: from `HotDeck.of`; a response rate of
    1 gives the naive result, eq. 3.2. critical: the interval's critical value. domain: (rows,) truth values, which
    must mark whole classes. The result has `estimate`, `variance`, `low` and `high`.
    """
    values = _complete(values, design)
    share = np.ones(len(values)) if domain is None else np.array(domain, dtype=float)
    if domain is not None and ((deck.rates < 1) & _is_split(deck, share)).any():
        raise InputError("The domain cuts across an imputation class.", "Use domains made of whole classes.")
    share /= design.weights @ share
    mean = float(design.weights @ (share * values))
    return symmetric(mean, corrected_variance(design, [(share * (values - mean), deck)]), critical)


def flag_free_quantile(
    values: ArrayLike,
    design: Design,
    deck: HotDeck,
    probability: float = 0.5,
    critical: float = NORMAL_95,
    domain: Mask | None = None,
) -> Inference:
    """A quantile of an item that a hot deck filled, in a file without flags (Chen and Shao, eq. 4.1).

    The other arguments are those of `flag_free_mean`. The result has Woodruff's interval (4.6), in which a limit
    beyond the data is NaN, `variance` (4.7) and `density_variance` (4.8).
    """
    values = _complete(values, design)
    rows = np.ones(len(values), dtype=bool) if domain is None else np.asarray(domain, dtype=bool)
    quantile = Distribution(values[rows], design.weights[rows]).quantile
    estimate = quantile(probability)
    variance = flag_free_mean(1.0 * (values <= estimate), design, deck, domain=domain).variance
    margin = critical * math.sqrt(variance) if variance >= 0 else np.nan
    low, high = quantile(probability - margin), quantile(probability + margin)
    step = (rows.sum() if design.clusters is None else len(np.unique(design.clusters[rows]))) ** -0.5
    # The paper prints the distribution function and the power −2 in this difference quotient.
    slope = (quantile(probability + step) - quantile(probability - step)) / (2 * step)
    return Inference(estimate, ((high - low) / (2 * critical)) ** 2, low, high, variance * slope**2)
