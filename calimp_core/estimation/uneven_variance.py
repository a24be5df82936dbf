"""Findings where the variance rests on a few units, or on none, so that an interval cannot be trusted."""

from collections.abc import Iterator

import numpy as np

from calimp_core.design.design import Design
from calimp_core.errors import Finding
from calimp_core.estimation.cautions import FEW_RESPONDENTS, named_domains
from calimp_core.estimation.domains import Domains
from calimp_core.estimation.results import Estimates
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.files.crossing import combine
from calimp_core.linalg.arrays import Dense, Indices, Matrix, Vector, divide, group_sums, representatives
from calimp_core.linalg.residuals import weighted_squares

FEW_CARRIERS = 10
# Of normal values a third carry the variance in effect, so a small sample alone does not reach this share.
SMALL_SHARE = 1 / 5
LARGE_DOMAIN = 100


def few_carriers(
    result: Estimates, variable: Matrix, reweighting: ReweightingVariance, domains: Domains
) -> Iterator[Finding]:
    """A warning for the whole population and large domains, and a note for small ones, where it is common."""
    effective, units = carriers(variable, result.variance, reweighting, domains)
    few = (effective < np.minimum(FEW_CARRIERS, SMALL_SHARE * units)) & (result.respondents >= FEW_RESPONDENTS)
    if not np.count_nonzero(few):
        return
    large = few & ((result.respondents >= LARGE_DOMAIN) | (np.arange(domains.count) == 0))
    noun = "units" if reweighting.design.unit is None else "clusters"
    message = (
        f'A few {noun} carry most of the variance of "{result.name}" for {named_domains(result, few)}. '
        "With very skewed values, rare cases or very unequal sizes, intervals cover less often than they claim."
    )
    remedy = (
        "Check the largest values and weights, calibrate on a measure of size, or merge domains. "
        "Otherwise quote the interval as rough."
    )
    yield Finding("few_carry_the_variance", "variance", message, remedy, "warning" if large.any() else "note")


def carriers(
    variable: Matrix, variance: Vector, reweighting: ReweightingVariance, domains: Domains
) -> tuple[Vector, Vector]:
    """For each column, V²/Σ c², with c a first-stage unit's part of the variance V; and the number of units.

    That is Satterthwaite's count. A domain's c come from its own rows, and the rest of V is taken to be spread thinly.
    """
    design = reweighting.design
    e, population_e = reweighting.residuals(variable)
    # The design's formula has the nonresponse variance in it, except for the share f_h that the correction takes out.
    of_response = (1 - design.correction) * reweighting.nonresponse_per_unit
    has_response_part = bool(of_response.any())

    def sums(columns: Indices, inside: Vector) -> Dense:
        own = population_e.at(columns) * inside
        plain = own if e is population_e or not has_response_part else e.at(columns) * inside
        values = (reweighting.sampling_weights * own, of_response * plain**2, domains.rows * inside)
        if design.unit is None:
            return _sums_of_parts(design, design.stratum, columns, domains.count, *values)
        pair, count = combine([(design.unit, len(design.unit_stratum)), (columns, domains.count)], len(columns))
        first = representatives(pair, count)
        by_unit = (group_sums(part, pair, count) for part in values)
        return _sums_of_parts(design, design.stratum[first], columns[first], domains.count, *by_unit)

    found = sums(np.zeros(len(domains.rows), dtype=np.intp), np.ones(len(domains.rows)))
    if domains.cells is not None:
        found += sums(domains.columns, (domains.cells.codes >= 0).astype(float))
    total, squares, units = found
    return divide(np.maximum(total, variance) ** 2, squares * (variance > 0)), units


def _sums_of_parts(
    design: Design, stratum: Indices, column: Indices, width: int, z: Vector, of_response: Vector, rows: Vector
) -> Dense:
    """Σ c, Σ c² and the number of units by column, from one entry for each first-stage unit and column."""
    cell, count = combine([(stratum, len(design.sizes)), (column, width)], len(z))
    centre = group_sums(z, cell, count)[cell] / design.sizes[stratum]
    parts = design.factors[stratum] * (z - centre) ** 2 + of_response
    return np.array([group_sums(values, column, width) for values in (parts, parts**2, (rows > 0).astype(float))])


def no_variation(
    result: Estimates, variable: Matrix, reweighting: ReweightingVariance, domains: Domains
) -> Iterator[Finding]:
    """A share of 0 or 1, or a total of 0, has a standard error of zero, however few were asked."""
    rounding = 1e-24 * result.values**2
    where = (np.abs(result.variance) <= rounding) & (result.respondents >= FEW_RESPONDENTS)
    if not np.count_nonzero(where):
        return
    # Neither a calibrated total, whose values do vary, nor a domain in which everybody was observed.
    where &= weighted_squares(variable, reweighting.weighting.estimation_weights**2) <= rounding
    unobserved = (reweighting.design.correction > 0) | (reweighting.nonresponse_per_unit > 1e-9)
    if np.count_nonzero(where := where & (domains.sums(unobserved.astype(float)) > 0)):
        message = (
            f'"{result.name}" has a standard error of zero for {named_domains(result, where)}, only because all '
            "respondents there are alike. Others in the population may differ."
        )
        remedy = "Unless it is so by definition, merge the domain with another, or quote no interval."
        yield Finding("no_variation", "variance", message, remedy)
