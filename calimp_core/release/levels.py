"""The sets of domains that a public-use file serves."""

from dataclasses import dataclass

import numpy as np

from calimp_core.calibration.weighting import Weighting
from calimp_core.design.file_design import file_design
from calimp_core.design.formula import Formula
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Mask, representatives
from calimp_core.recipe.release import ReleaseSpec


@dataclass(frozen=True, eq=False)
class Level:
    """The domains that `by` forms; the whole population without it. `codes` runs over the file's rows."""

    by: tuple[str, ...]
    labels: list[str]
    codes: Indices
    formula: Formula


def build_levels(weighting: Weighting, table: Table, rows: Mask, spec: ReleaseSpec) -> list[Level]:
    """First the domains that are calibrated. Then those that they add up to, which get a factor (section 3.2)."""
    by = tuple(dict.fromkeys(map(table.resolve, spec.by)))
    for name in by:
        remedy = 'Impute it, or give it a "missing" category.'
        table.require(name, table.categories(name).missing & rows, "domain variable", remedy)
    sample, strata = weighting.sample, weighting.sample.strata
    design = file_design(sample.design, rows, weighting.estimation_weights[rows], spec.formula)
    first_rows = representatives(design.centring.of_row, len(design.centring.sizes))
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
