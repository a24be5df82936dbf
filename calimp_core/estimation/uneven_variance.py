"""Findings where the variance rests on a few units, or on none, so that an interval cannot be trusted."""

from collections.abc import Callable, Iterator

import numpy as np

from calimp_core.errors import Finding, say
from calimp_core.estimation.cautions import FEW_RESPONDENTS
from calimp_core.estimation.contributions import UnitParts
from calimp_core.estimation.layout import Layout
from calimp_core.estimation.results import Estimates
from calimp_core.linalg.arrays import Matrix, Vector, divide
from calimp_core.linalg.residuals import weighted_squares

FEW_CARRIERS, FEW_CARRIERS_OF_CASES = 10, 4
# Of normal values a third carry the variance in effect, so a small sample alone does not reach this share.
SMALL_SHARE = 1 / 5
LARGE_DOMAIN = 100
EXTREME_SKEWNESS = 0.35


def few_carriers(
    result: Estimates, parts: UnitParts, design_freedom: Vector | None, units_of_share: Vector | None = None
) -> Iterator[Finding]:
    """A warning for the whole population and large domains, and a note for small ones, where it is common.

    `design_freedom` is given where the interval allows for skewness and unequal sizes, and so fails only if they are
    extreme: the sample has then likely missed still larger units. For a share, `units_of_share` is the effective
    number of first-stage units. Its interval allows for few cases, but not for their lying in still fewer clusters.
    """
    uncertainty, rarer = result.uncertainty, np.minimum(result.values, 1 - result.values)
    few = np.zeros(len(rarer), dtype=bool)
    # About as many units carry a share's variance as hold its cases, so most shares need no closer look.
    is_plain = units_of_share is not None and not np.count_nonzero(
        rarer * np.fmin(units_of_share, divide(rarer * (1 - rarer), result.variance)) < 1.5 * FEW_CARRIERS
    )
    if design_freedom is not None:
        few |= uncertainty.freedom < np.minimum(FEW_CARRIERS, design_freedom / 2)
        if uncertainty.trials is None:
            few |= np.abs(uncertainty.skewness) > EXTREME_SKEWNESS
        elif not is_plain and parts.reweighting.design.clusters is not None:
            cases = rarer * result.bases.answered
            few |= parts.carriers(result.variance) < np.minimum(FEW_CARRIERS_OF_CASES, SMALL_SHARE * cases)
    elif not is_plain and np.count_nonzero((carriers := parts.carriers(result.variance)) < FEW_CARRIERS):
        few |= carriers < np.minimum(FEW_CARRIERS, SMALL_SHARE * parts.unit_counts)
    if not (
        np.count_nonzero(few)
        and np.count_nonzero(few := few & (result.respondents >= FEW_RESPONDENTS) & (result.variance > 0))
    ):
        return
    large = few & ((result.respondents >= LARGE_DOMAIN) | (np.arange(len(few)) == 0))
    noun = "units" if parts.reweighting.design.clusters is None else "clusters"
    message = say(
        f'A few {noun} carry most of the variance of "{result.name}" for ',
        result.named_domains(few),
        ". With very skewed values or very unequal sizes, intervals can cover less often than they claim.",
    )
    remedy = "Check the largest values and weights. If they are right, merge domains or quote the interval as rough."
    yield Finding("few_carry_the_variance", "variance", message, remedy, "warning" if large.any() else "note")


def no_variation(result: Estimates, variable: Callable[[], Matrix], layout: Layout) -> Iterator[Finding]:
    """A share of 0 or 1, or a total of 0, has a standard error of zero, however few were asked."""
    rounding = 1e-24 * result.values**2
    where = (np.abs(result.variance) <= rounding) & (result.respondents >= FEW_RESPONDENTS)
    if not np.count_nonzero(where):
        return
    # Neither a calibrated total, whose values do vary, nor a domain in which everybody was observed.
    where &= weighted_squares(variable(), layout.weights**2) <= rounding
    if np.count_nonzero(where := where & layout.in_doubt):
        message = say(
            f'"{result.name}" has a standard error of zero for ',
            result.named_domains(where),
            ", only because all respondents there are alike. Others in the population may differ.",
        )
        remedy = "Unless it is so by definition, merge the domain with another, or quote no interval."
        yield Finding("no_variation", "variance", message, remedy)
