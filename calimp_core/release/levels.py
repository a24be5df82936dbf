"""The design that a public-use file shows, and the sets of domains that it serves."""

from dataclasses import dataclass

import numpy as np

from calimp_core.calibration.weighting import Weighting
from calimp_core.design.design import Design
from calimp_core.errors import InputError
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Mask, representatives
from calimp_core.recipe.release import FormulaName, ReleaseSpec
from calimp_core.release.formula import Formula, plain_design


@dataclass(frozen=True, eq=False)
class Level:
    """The domains that `by` forms; the whole population without it. `codes` runs over the file's rows."""

    by: tuple[str, ...]
    labels: list[str]
    codes: Indices
    formula: Formula


def file_design(weighting: Weighting, rows: Mask, formula: FormulaName) -> Design:
    """The design as an analyst sees it, who has only `rows` and their final weights.

    Software refuses a stratum that is left with one unit, so it joins its nearest neighbour. No variance suffers
    from that, since the values are calibrated to whatever formula results.
    """
    weights, design = weighting.estimation_weights[rows], weighting.sample.design
    if formula == "simple":
        return plain_design(weights)
    fraction = design.fraction * (formula == "multistage_fpc")
    if formula == "multistage_fpc" and not fraction.any():
        raise InputError("The sample has no sampling fractions.", 'Use strata and clusters alone ("multistage").')
    units = np.flatnonzero(rows) if design.unit is None else design.unit[rows]
    sizes = np.bincount(design.unit_stratum[np.unique(units)], minlength=len(fraction))
    lonely, hosts = np.flatnonzero((sizes == 1) & (fraction < 1)), np.flatnonzero((sizes > 1) & (fraction < 1))
    merged = np.arange(len(fraction))
    for stratum in lonely:
        merged[stratum] = hosts[np.abs(hosts - stratum).argmin()] if len(hosts) else lonely[0]
    strata = merged[design.stratum[rows]]
    return plain_design(weights, strata, None if design.unit is None else units, fraction[strata])


def build_levels(weighting: Weighting, table: Table, rows: Mask, spec: ReleaseSpec) -> list[Level]:
    """First the domains that are calibrated. Then those that they add up to, which get a factor (section 3.2)."""
    by = tuple(dict.fromkeys(map(table.resolve, spec.by)))
    for name in by:
        remedy = 'Impute it, or give it a "missing" category.'
        table.require(name, table.categories(name).missing & rows, "domain variable", remedy)
    design, strata = file_design(weighting, rows, spec.formula), weighting.sample.strata
    first_rows = representatives(design.stratum, len(design.sizes))
    stratum_names = [strata.describe(cell) for cell in strata.codes[rows][first_rows]]
    whole = Formula(design, statistic=spec.statistic, stratum_names=stratum_names)

    def level(names: tuple[str, ...]) -> Level:
        if not names:
            return Level((), [""], np.zeros(len(design.weights), dtype=np.intp), whole)
        cells = table.crossing(names, rows)
        codes, described = cells.codes[rows], [cells.describe(cell) for cell in range(cells.count)]
        formula = Formula(design, codes, spec.domain_form, spec.statistic, described, stratum_names)
        return Level(names, [cells.label(cell) for cell in range(cells.count)], codes, formula)

    return [level(names) for names in dict.fromkeys([by, *((name,) for name in by), ()])]
