"""The linearised variables of many counts and shares, as one matrix whose cost does not grow with their number."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from calimp_core.estimation.linearised import LinearColumns, Linearised, Term
from calimp_core.files.crossing import combine
from calimp_core.linalg.arrays import Dense, Indices, Mask, dense, representatives
from calimp_core.linalg.factored import Factored

MAX_ENTRIES = 4_000_000


def stacked_columns(statistics: Sequence[Linearised]) -> LinearColumns | None:
    """The columns of all the statistics side by side; None unless they only count categories, in few enough cells.

    Rows that share their categories and their domains have the same linearised variables, so one row of each kind
    stands for all.
    """
    factors = dict.fromkeys(factor for linear in statistics for term in linear.terms for factor in term.factors)
    if any(factor.category is None for factor in factors):
        return None
    domains = list(dict.fromkeys(linear.domains for linear in statistics))
    inside = np.any([each.rows for each in domains], axis=0)
    classes: list[tuple[Indices, int]] = [(each.columns, each.count) for each in domains if each.cells]
    classes += [(mask.view(np.int8), 2) for mask in (*(e.rows for e in domains), *(f.values != 0 for f in factors))]
    kind, count = combine(classes, len(inside))
    if count * max(count, sum(linear.domains.count for linear in statistics)) > MAX_ENTRIES:
        return None
    examples = representatives(kind, count)
    parts = [_on_rows(linear, examples) for linear in statistics]
    slopes = {}
    for item in (factor for factor in factors if factor.imputation is not None):
        mix = np.hstack([dense(part.slopes.get(item, 0 * part.variable)) for part in parts])
        # A slope tells fewer kinds of rows apart than the variable does.
        places: dict[bytes, int] = {}
        merged = np.array([places.setdefault(row.tobytes(), len(places)) for row in mix + 0.0])
        slopes[item] = _factored(merged[kind], inside, mix[representatives(merged, len(places))])
    return LinearColumns(_factored(kind, inside, np.hstack([dense(part.variable) for part in parts])), slopes)


def _on_rows(linear: Linearised, rows: Indices) -> LinearColumns:
    old = linear.domains
    cells = old.cells and replace(old.cells, codes=old.cells.codes[rows])
    terms = [Term(tuple(replace(f, values=f.values[rows]) for f in factors), by) for factors, by in linear.terms]
    return replace(linear, domains=replace(old, cells=cells, rows=old.rows[rows]), terms=terms).columns


def _factored(kind: Indices, inside: Mask, mix: Dense) -> Factored:
    pointers = np.append(0, np.cumsum(inside)).astype(np.int32)
    entries = (np.ones(pointers[-1]), kind[inside].astype(np.int32), pointers)
    return Factored(sparse.csr_array(entries, shape=(len(kind), len(mix))), mix)
