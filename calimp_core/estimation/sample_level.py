"""Where the published sampling variance (6.4.6) fails under weighting at the sample level."""

from collections.abc import Callable, Iterator

import numpy as np

from calimp_core.errors import Finding, Fix
from calimp_core.estimation.choice import weights_to_the_sample
from calimp_core.estimation.reweighting import ExactLinearisation, ReweightingVariance
from calimp_core.linalg.arrays import Dense, Matrix, dense, divide, from_entries, representatives

LARGE_EXCESS = 0.05
_STRATA_EXAMINED = 200
_REMEDY = "Use the whole sample for sample-level terms."
_FIXES = (Fix("Use the whole sample", "variance.whole_sample", True),)


def _could_use_whole_sample(reweighting: ReweightingVariance) -> bool:
    return weights_to_the_sample(reweighting.weighting) and not isinstance(reweighting, ExactLinearisation)


def unstable_sampling(reweighting: ReweightingVariance) -> Iterator[Finding]:
    if _could_use_whole_sample(reweighting) and reweighting.design.clusters is not None:
        message = (
            "With clusters and weighting at the sample level, the published sampling variance is unstable, "
            "and intervals can cover too seldom."
        )
        yield Finding("unstable_sampling_variance", "variance", message, _REMEDY, fixes=_FIXES)


def inflated_sampling(
    reweighting: ReweightingVariance, variable: Callable[[], Matrix], variance: float, title: str
) -> Iterator[Finding]:
    """For the first column of `variable`, the whole population, whose total variance is `variance`."""
    if not (_could_use_whole_sample(reweighting) and reweighting.design.clusters is None and variance > 0):
        return
    if (share := excess(reweighting, dense(variable()[:, :1]), LARGE_EXCESS * variance) / variance) > LARGE_EXCESS:
        message = (
            f'About {min(share, 1):.0%} of the variance of "{title}" is an excess that the published formula has in '
            "small strata, when the weighting is at the sample level. The intervals are then too long."
        )
        yield Finding("inflated_sampling_variance", "variance", message, _REMEDY, fixes=_FIXES)


def excess(reweighting: ReweightingVariance, variable: Dense, negligible: float = 0.0) -> float:
    """Σ_h (1 − f_h)/(n_h − 1) times the nonresponse variance that the weighting takes out of stratum h's total of e*.

    The factor n_h/(n_h − 1) in the design's formula makes up for the variance of the stratum's mean. Weighting to
    the sample removes the part that nonresponse has in it, so that much is added for nothing. Among very many strata,
    those with most at stake stand for all.
    """
    design, per_unit = reweighting.design, reweighting.nonresponse_per_unit
    _, stratum, sizes = design.centring
    factors = divide(design.diagonal[representatives(stratum, len(sizes))], sizes - 1, otherwise=0.0)
    e = reweighting.residuals(variable)[1].to_dense()[:, 0]
    at_stake = factors * np.bincount(stratum, per_unit * e**2)
    if not at_stake.sum() > negligible:
        return 0.0
    examined = np.argsort(-at_stake, kind="stable")[:_STRATA_EXAMINED]
    place = np.full(len(factors), -1)
    place[examined] = np.arange(len(examined))
    column = place[stratum, None]
    by_stratum = from_entries(np.maximum(column, 0), e[:, None] * (column >= 0), len(examined))
    left = factors[examined] @ reweighting.residuals(by_stratum)[0].squares(per_unit)
    return float(at_stake.sum() * (1 - left / at_stake[examined].sum()))
