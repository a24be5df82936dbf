"""By how much the published sampling variance (6.4.6) is too large under weighting at the sample level."""

from collections.abc import Iterator

import numpy as np

from calimp_core.errors import Finding
from calimp_core.estimation.reweighting import USE_WHOLE_SAMPLE, ReweightingVariance
from calimp_core.linalg.arrays import Dense, Matrix, dense, divide, from_entries

LARGE_EXCESS = 0.05
_STRATA_EXAMINED = 200


def inflated_sampling(
    reweighting: ReweightingVariance, variable: Matrix, variance: float, title: str
) -> Iterator[Finding]:
    """For the first column of `variable`, the whole population, whose total variance is `variance`."""
    if not (reweighting.could_use_whole_sample and reweighting.design.unit is None and variance > 0):
        return
    if (share := excess(reweighting, dense(variable[:, :1]), LARGE_EXCESS * variance) / variance) > LARGE_EXCESS:
        message = (
            f'About {min(share, 1):.0%} of the variance of "{title}" is an excess that the published formula has in '
            "small strata, when the weighting is at the sample level. The intervals are then too long."
        )
        yield Finding("inflated_sampling_variance", "variance", message, USE_WHOLE_SAMPLE)


def excess(reweighting: ReweightingVariance, variable: Dense, negligible: float = 0.0) -> float:
    """Σ_h (1 − f_h)/(n_h − 1) times the nonresponse variance that the weighting takes out of stratum h's total of e*.

    The factor n_h/(n_h − 1) in the design's formula makes up for the variance of the stratum's mean. Weighting to
    the sample removes the part that nonresponse has in it, so that much is added for nothing. Among very many strata,
    those with most at stake stand for all.
    """
    design, per_unit = reweighting.design, reweighting.nonresponse_per_unit
    factors = divide(1 - design.fraction, design.sizes - 1, otherwise=0.0)
    e = reweighting.residuals(variable)[1].to_dense()[:, 0]
    at_stake = factors * np.bincount(design.stratum, per_unit * e**2)
    if not at_stake.sum() > negligible:
        return 0.0
    examined = np.argsort(-at_stake, kind="stable")[:_STRATA_EXAMINED]
    place = np.full(len(factors), -1)
    place[examined] = np.arange(len(examined))
    column = place[design.stratum, None]
    by_stratum = from_entries(np.maximum(column, 0), e[:, None] * (column >= 0), len(examined))
    left = factors[examined] @ reweighting.residuals(by_stratum)[0].squares(per_unit)
    return float(at_stake.sum() * (1 - left / at_stake[examined].sum()))
