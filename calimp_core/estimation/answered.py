"""Estimates among those who answered (Lundström and Särndal 2001, chapter 9, approach A3)."""

import numpy as np

from calimp_core.files.table import Table
from calimp_core.grammar.conditions import applicability
from calimp_core.grammar.expression import parse_expression, totals_in
from calimp_core.linalg.arrays import Mask
from calimp_core.recipe.estimate import EstimateSpec


def unanswered(spec: EstimateSpec, table: Table, collected: Table) -> Mask:
    """The rows that were asked one of an estimate's study variables and did not give it, imputed since or not."""
    totals = totals_in(parse_expression(spec.expression)) if spec.expression else []
    names = {spec.variable, spec.denominator, *spec.using, *(name for total in totals for name, _ in total.factors)}
    gaps = [collected[name].missing() & (applicability(table, name) > 0) for name in names if name]
    return np.asarray(np.any([np.zeros(table.rows, dtype=bool), *gaps], axis=0))
