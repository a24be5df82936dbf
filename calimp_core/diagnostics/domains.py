"""Principle (iii): which domains the auxiliary vector identifies (Lundström and Särndal 2001, section 3.2)."""

import numpy as np
import pandas as pd

from calimp_core.auxiliary.matrix import ModelMatrix, model_matrix
from calimp_core.auxiliary.model import Term, term_text
from calimp_core.design.sample import Sample
from calimp_core.files.crossing import Crossing
from calimp_core.linalg.arrays import Vector, column_products, dense, divide, from_entries, group_sums
from calimp_core.linalg.gram import GramSolver

DOMAIN_COLUMNS = ["by", "domain", "respondents", "identified", "explained"]
_EXACT = 1e-8
_ENTRIES_AT_ONCE = 4_000_000


def identified_domains(
    sample: Sample, by: Term, population: tuple[Term, ...], within: tuple[Term, ...]
) -> pd.DataFrame:
    """A domain is identified if its indicator is a linear combination of the model's columns.

    `identified` is "population" if the population-level terms suffice, so that the weights give the domain's
    exact size; "sample" if it takes the sample-level terms `within` too; and else "no". `explained` is the
    share of the indicator's variance that the whole model explains.
    """
    known, whole = (model_matrix(sample.table, t, sample.is_categorical) for t in (population, population + within))
    cells = sample.table.crossing(by, ~sample.response.out_of_scope)
    if cells.count == 0:
        return pd.DataFrame(columns=DOMAIN_COLUMNS)
    weights = sample.design.weights * (cells.codes >= 0) * ~whole.missing
    sizes = group_sums(weights, np.maximum(cells.codes, 0), cells.count)
    left = _unexplained(whole, cells, weights, sizes)
    left_by_totals = _unexplained(known, cells, weights, sizes) if within else left
    level = np.select([left_by_totals < _EXACT * sizes, left < _EXACT * sizes], ["population", "sample"], "no")
    spread = sizes * (1 - divide(sizes, sizes.sum()))
    explained = np.where(level == "no", np.clip(1 - divide(left, spread), 0, 1), 1.0)
    respondents = np.bincount(cells.codes[sample.response.respondent & (cells.codes >= 0)], minlength=cells.count)
    columns = [term_text(by), [cells.label(cell) for cell in range(cells.count)], respondents, level, explained]
    return pd.DataFrame(dict(zip(DOMAIN_COLUMNS, columns, strict=True)))


def _unexplained(matrix: ModelMatrix, cells: Crossing, weights: Vector, sizes: Vector) -> Vector:
    """The residual sum of squares of each domain's indicator."""
    if not matrix.blocks:
        return sizes
    if any(not block.numeric and {*cells.names} <= {*block.term} for block in matrix.blocks):
        return np.zeros(cells.count)
    indicators = from_entries(np.maximum(cells.codes, 0)[:, None], np.ones((len(weights), 1)), cells.count)
    crossed, solver = matrix.x.cross(weights, indicators), GramSolver(matrix.x, weights)
    step = max(1, _ENTRIES_AT_ONCE // matrix.width)
    parts = (dense(crossed[:, start : start + step]) for start in range(0, cells.count, step))
    return sizes - np.concatenate([column_products(part, solver.solve(part)) for part in parts])
