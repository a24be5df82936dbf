"""Whether the columns of a table differ, from the covariance matrix of its cells."""

from typing import NamedTuple

import numpy as np

from calimp_core.linalg.arrays import Dense, Vector, divide


class FTest(NamedTuple):
    f: float = np.nan
    df1: float = np.nan
    df2: float = np.nan

    @property
    def p(self) -> float:
        from scipy.special import fdtrc

        return float(fdtrc(self.df1, self.df2, self.f))


def rao_scott(joint: Dense, covariance: Dense, freedom: float) -> FTest:
    """Rao and Scott's (1984) second-order F for independence, as R survey's `svychisq` has it.

    joint: (rows, columns), the share of the population in each cell. covariance: of those shares, row by row.
    With C the interaction contrasts and D the shares, Δ = (C'D⁻¹C)⁻¹ C'D⁻¹ V D⁻¹C. Pearson's X² over tr Δ has
    (tr Δ)²/tr Δ² degrees of freedom, and that times the design's in the denominator. The sample size cancels.
    """
    if min(joint.shape) < 2 or (joint < 0).any():
        return FTest()
    expected = np.outer(joint.sum(axis=1), joint.sum(axis=0))
    pearson = ((joint - expected) ** 2 / expected).sum()
    contrasts = np.kron(*((np.eye(size) - 1 / size)[:, 1:] for size in joint.shape))
    scaled = contrasts * divide(1.0, joint.ravel(), otherwise=0.0)[:, None]
    simple, actual = contrasts.T @ scaled, scaled.T @ covariance @ scaled
    is_regular = joint.min() > 1e-6 * joint.max()
    effects = np.linalg.solve(simple, actual) if is_regular else np.linalg.pinv(simple, 1e-12, hermitian=True) @ actual
    if not (trace := np.trace(effects)) > 1e-14:
        return FTest()
    numerator = trace**2 / (effects * effects.T).sum()
    return FTest(float(pearson / trace), float(numerator), float(numerator * freedom))


def equal_values(values: Vector, covariance: Dense, freedom: float) -> FTest:
    """The adjusted Wald F for q + 1 equal values: W (ν − q + 1)/(ν q), on q and ν − q + 1 degrees of freedom."""
    count = len(values) - 1
    if count < 1 or freedom < count:
        return FTest()
    contrasts = np.diff(np.eye(count + 1), axis=0)
    matrix, differences = contrasts @ covariance @ contrasts.T, contrasts @ values
    spread = np.linalg.eigvalsh(matrix)
    if not spread[0] > 1e-12 * spread[-1]:
        return FTest()
    wald = float(differences @ np.linalg.solve(matrix, differences))
    return FTest(wald * (freedom - count + 1) / (freedom * count), count, freedom - count + 1)


def pair_p_values(
    values: Dense, covariance: Dense, freedom: Dense, most_freedom: Vector, trials: Vector | None = None
) -> Dense:
    """Two-sided t tests between all pairs of values in each row, with Welch's degrees of freedom up to `most_freedom`.

    A share of 0 or 1 has an estimated variance of zero. With `trials`, the units behind each column, it gets the
    binomial variance that it would have if it equalled the other.
    """
    from scipy.special import stdtr

    first, second = np.triu_indices(values.shape[1], 1)
    variances = []
    for own, other in ((first, second), (second, first)):
        variance, share = covariance[:, own, own], values[:, other]
        if trials is not None:
            is_extreme = np.abs(values[:, own] - 0.5) > 0.5 - 1e-12
            variance = np.where(is_extreme, divide(np.maximum(share * (1 - share), 0), trials[own]), variance)
        variances.append(variance)
    apart, spread = sum(variances), variances[0] ** 2 / freedom[:, first] + variances[1] ** 2 / freedom[:, second]
    welch = np.fmin(divide(apart**2, spread, otherwise=np.inf), np.minimum(most_freedom, 1e9)[:, None])
    of_gap = apart - 2 * covariance[:, first, second]
    t = divide(np.abs(values[:, first] - values[:, second]), np.sqrt(np.where(of_gap > 0, of_gap, np.nan)))
    p_values = np.full(covariance.shape, np.nan)
    p_values[:, first, second] = p_values[:, second, first] = 2 * stdtr(welch, -t)
    return p_values


def holm(p_values: Vector, level: float) -> np.ndarray:
    """Which hypotheses Holm's step-down rule rejects, so that the chance of any false rejection is at most `level`."""
    order = np.argsort(p_values)
    rejected = np.zeros(len(order), dtype=bool)
    rejected[order] = np.logical_and.accumulate(p_values[order] <= level / np.arange(len(order), 0, -1))
    return rejected
