"""The linearised variables of many counts and shares, as one matrix whose cost does not grow with their number."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from calimp_core.estimation.domains import Domains
from calimp_core.estimation.linearised import LinearColumns, Linearised
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.estimation.study_values import StudyValues
from calimp_core.files.crossing import combine
from calimp_core.linalg.arrays import Dense, Indices, representatives
from calimp_core.linalg.factored import Entries, Factored

MAX_ENTRIES = 4_000_000


def stacked_columns(
    statistics: Sequence[Linearised], reweighting: ReweightingVariance, in_layers: bool
) -> LinearColumns | None:
    """The columns of all the statistics side by side; None unless they only count categories, in few enough cells.

    Rows that share their categories and their domains have the same linearised variables, so one row of each kind
    stands for all. in_layers: each statistic is a layer, and their imputed categories are the layers of one item.
    """
    factors = list(dict.fromkeys(factor for linear in statistics for factor in linear.factors))
    if not reweighting.design.is_expanded or not all(map(_is_counted, factors)):
        return None
    items = _layered_items(statistics) if in_layers else [factor for factor in factors if factor.imputation]
    domains = list(dict.fromkeys(linear.domains for linear in statistics))
    kind, count = _kinds(domains, factors)
    width = sum(linear.domains.count for linear in statistics)
    if items is None or max(count, width) * max(count, sum(f.height for f in reweighting.forms) // 4) > MAX_ENTRIES:
        return None
    examples = representatives(kind, count)
    indicators = {each: each.indicators(examples) for each in domains}
    held = {factor: factor.values[examples, None] for factor in factors}

    def mix(linear: Linearised, item: StudyValues | None = None) -> Dense:
        """On the examples, the linearised variable or its slope in an item."""
        terms = (term for term in linear.terms if item is None or item in term.factors)
        parts = (reduce(np.multiply, (held[f] for f in own if f != item), by) for own, by in terms)
        return np.where(indicators[linear.domains], sum(parts), 0.0)

    def factored(kinds: Indices, mixes: Dense) -> Factored:
        return Factored(len(kinds), (Entries(kinds, mixes),), reweighting.recent_rows)

    def joined(mixes: Sequence[Dense]) -> Dense:
        return np.array(mixes) if in_layers else np.hstack(mixes)[None]

    slopes = {}
    for item in items:
        pairs = zip(statistics, item.layers or [item] * len(statistics), strict=True)
        mixes = joined([mix(linear, own) for linear, own in pairs]) + 0.0
        # A slope tells fewer kinds of rows apart than the variable does.
        places: dict[bytes, int] = {}
        merged = np.array([places.setdefault(row.tobytes(), len(places)) for row in mixes.swapaxes(0, 1)], np.int32)
        slopes[item] = factored(merged.take(kind), mixes[:, representatives(merged, len(places))])
    return LinearColumns(factored(kind.astype(np.int32), joined([mix(linear) for linear in statistics])), slopes)


def _is_counted(factor: StudyValues) -> bool:
    return factor.category is not None and not (factor.imputation and factor.imputation.operator.predictions)


def _layered_items(statistics: Sequence[Linearised]) -> list[StudyValues] | None:
    """None unless the statistics have one imputed category each, of the same variable, or none."""
    imputed = [[factor for factor in linear.factors if factor.imputation] for linear in statistics]
    layers = tuple(factor for own in imputed for factor in own)
    if not layers:
        return []
    if any(len(own) != 1 or own[0].name != layers[0].name for own in imputed):
        return None
    return [StudyValues(layers[0].name, np.zeros(0), layers[0].imputation, "(each)", layers=layers)]


def _kinds(domains: Sequence[Domains], factors: Sequence[StudyValues]) -> tuple[Indices, int]:
    """Rows that count for no statistic are all of one kind."""
    classes = [each.classes for each in domains]
    inside = reduce(np.logical_or, (each.rows for each in domains))
    for start in range(0, len(factors), 8):
        bits = [
            (f.values != 0).view(np.uint8) * np.uint8(2**place) for place, f in enumerate(factors[start : start + 8])
        ]
        classes.append((reduce(np.bitwise_or, bits) * inside, 2 ** len(bits)))
    return combine(classes, len(inside))
