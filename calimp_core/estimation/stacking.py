"""The linearised variables of many counts and shares, as one matrix whose cost does not grow with their number."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from calimp_core.estimation.imputed_items import ImputedItem
from calimp_core.estimation.linearised import LinearColumns, Linearised, Term
from calimp_core.estimation.results import VarianceSplit
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.estimation.split import split_variance
from calimp_core.files.crossing import combine
from calimp_core.linalg.arrays import SMALL, Dense, Indices, Mask, Matrix, Vector, dense, representatives
from calimp_core.linalg.factored import Factored
from calimp_core.linalg.residuals import weighted_squares

MAX_ENTRIES = 4_000_000


class Split(NamedTuple):
    """One statistic's variance, with its linearised variable and the imputed items in it.

    moments: Σ w z and Σ w z² of that variable.
    """

    variable: Matrix
    split: VarianceSplit
    items: list[ImputedItem]
    moments: Dense


def split_each(statistics: Sequence[Linearised], reweighting: ReweightingVariance, robust: bool) -> Iterator[Split]:
    """All at once where that is quicker, as for the categories of a question."""
    weights = reweighting.weighting.estimation_weights
    is_large = len(statistics) > 1 and len(weights) * statistics[0].domains.count > SMALL // 4
    if (stacked := stacked_columns(statistics) if is_large else None) is None:
        for linear in statistics:
            # A copy, so that the columns of only one statistic are held at a time.
            columns = replace(linear).columns
            yield Split(columns.variable, *split_variance(columns, reweighting, robust), _moments(columns, weights))
        return
    split, items = split_variance(stacked, reweighting, robust)
    moments, start = _moments(stacked, weights), 0
    for linear in statistics:
        own = slice(start, start := start + linear.domains.count)
        factors = {factor for term in linear.terms for factor in term.factors}
        in_it = [item.take(own) for factor, item in zip(stacked.slopes, items, strict=True) if factor in factors]
        yield Split(stacked.variable[:, own], split.take(own), in_it, moments[:, own])


def _moments(columns: LinearColumns, weights: Vector) -> Dense:
    return np.array([weights @ columns.variable, weighted_squares(columns.variable, weights)])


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
    masks = [*(each.rows for each in domains), *(factor.values != 0 for factor in factors)]
    for start in range(0, len(masks), 8):
        bits = [mask.view(np.uint8) << place for place, mask in enumerate(masks[start : start + 8])]
        classes.append((reduce(np.bitwise_or, bits), 2 ** len(bits)))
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
    (rows,) = inside.nonzero()
    return Factored(len(kind), rows, kind[rows], np.ones(len(rows)), mix, is_plain=True)
