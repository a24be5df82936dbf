"""The linearised variables of many counts and shares, as one matrix whose cost does not grow with their number.

Rows that share their categories and their domains have the same linearised variables, and so are of one kind.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import reduce

import numpy as np

from calimp_core.estimation.domains import Domains
from calimp_core.estimation.linearised import LinearColumns, Linearised
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.estimation.study_values import EachCategory, StudyValues
from calimp_core.files.crossing import combine
from calimp_core.linalg.arrays import Dense, Indices, representatives
from calimp_core.linalg.entries import Entries
from calimp_core.linalg.factored import Factored

MAX_ENTRIES = 4_000_000
_MOST_COVARIANCES = 10_000_000
_MOST_JOINED_KINDS = 500


def layered_columns(linear: Linearised, reweighting: ReweightingVariance) -> LinearColumns | None:
    """Of a statistic of `EachCategory`, with a layer for each; None where it cannot be done so."""
    (each,), domains = linear.factors, linear.domains
    assert isinstance(each, EachCategory)
    layers = len(each.labels)
    if not _can_be_stacked([each], (layers + 1) * (domains.count + 1), reweighting):
        return None
    # (layers, the row's code, the row's class, columns)
    mix = np.zeros((layers, layers + 1, *domains.indicators.shape))
    slopes: dict[StudyValues, Factored] = {}
    for factors, by in linear.terms:
        part = by[:, None] * domains.indicators
        if not factors:
            mix += part[:, None]
            continue
        mix[np.arange(layers), np.arange(1, layers + 1)] += part
        if each.imputation is not None:
            slopes[each] = _factored(domains.classes, part, reweighting)
    kinds = each.codes * len(domains.indicators) + domains.classes
    return LinearColumns(_factored(kinds, mix.reshape(layers, -1, domains.count), reweighting), slopes)


def side_by_side(linear: Linearised, reweighting: ReweightingVariance) -> LinearColumns | None:
    """The `layered_columns` for taking combinations of: each layer has all the columns, and adds to its own."""
    layers, width = len(linear.estimates), linear.estimates.size
    is_small = layers**2 * (linear.domains.count + 1) * width <= MAX_ENTRIES
    is_small &= not linear.factors[0].imputation or layers**2 * len(linear.domains.rows) <= _MOST_COVARIANCES
    if not (is_small and _can_be_stacked([], width, reweighting) and (columns := layered_columns(linear, reweighting))):
        return None

    def spread(mix: Dense) -> Dense:
        return np.einsum("lkj,lm->lkmj", mix, np.eye(layers)).reshape(layers, -1, width)

    variable = columns.variable.remixed(lambda mix: mix.transpose(1, 0, 2).reshape(1, -1, width))
    return LinearColumns(variable, {item: slope.remixed(spread) for item, slope in columns.slopes.items()})


def in_blocks(columns: Mapping[int, LinearColumns]) -> Iterator[tuple[list[int], LinearColumns]]:
    """Those of one question by different domains, joined so that they share their work; with their keys."""
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for key, own in columns.items():
        (mix,) = own.variable.parts[0].mixes
        alike[key if mix.shape[1] > _MOST_JOINED_KINDS else (len(mix), *own.slopes)].append(key)
    for keys in alike.values():
        blocks = [columns[key] for key in keys]
        slopes = {item: Factored.joined([block.slopes[item] for block in blocks]) for item in blocks[0].slopes}
        yield keys, LinearColumns(Factored.joined([block.variable for block in blocks]), slopes)


def stacked_columns(statistics: Sequence[Linearised], reweighting: ReweightingVariance) -> LinearColumns | None:
    """The columns of any statistics side by side; None unless they only count categories, in few enough cells."""
    factors = list(dict.fromkeys(factor for linear in statistics for factor in linear.factors))
    if not _can_be_stacked(factors, sum(linear.domains.count for linear in statistics), reweighting):
        return None
    kinds, count = _kinds(list(dict.fromkeys(linear.domains for linear in statistics)), factors)
    if not _can_be_stacked(factors, count, reweighting):
        return None
    examples = representatives(kinds, count)
    held = {factor: factor.values[examples, None] for factor in factors}

    def mix(linear: Linearised, item: StudyValues | None = None) -> Dense:
        """On the examples, the linearised variable or its slope in an item."""
        terms = (term for term in linear.terms if item is None or item in term.factors)
        parts = (reduce(np.multiply, (held[f] for f in own if f != item), by) for own, by in terms)
        return np.where(linear.domains.indicators[linear.domains.classes[examples]], sum(parts), 0.0)

    slopes = {}
    for item in (factor for factor in factors if factor.imputation is not None):
        mixes = np.hstack([mix(linear, item) for linear in statistics]) + 0.0
        # A slope tells fewer kinds of rows apart than the variable does.
        places: dict[bytes, int] = {}
        merged = np.array([places.setdefault(row.tobytes(), len(places)) for row in mixes])
        slopes[item] = _factored(merged[kinds], mixes[None, representatives(merged, len(places))], reweighting)
    return LinearColumns(_factored(kinds, np.hstack([mix(linear) for linear in statistics])[None], reweighting), slopes)


def _can_be_stacked(factors: Sequence[StudyValues], size: int, reweighting: ReweightingVariance) -> bool:
    """`size` is the number of kinds or of columns."""
    are_counted = all(
        f.category is not None and not (f.imputation and f.imputation.operator.predictions) for f in factors
    )
    is_possible = are_counted and reweighting.design.is_expanded and size**2 <= MAX_ENTRIES
    return is_possible and size * reweighting.forms.height <= 4 * MAX_ENTRIES


def _factored(kinds: Indices, mix: Dense, reweighting: ReweightingVariance) -> Factored:
    return Factored(len(kinds), (Entries(kinds.astype(np.int32)[:, None], (mix,)),), reweighting.recent_rows)


def _kinds(domains: Sequence[Domains], factors: Sequence[StudyValues]) -> tuple[Indices, int]:
    """Rows that count for no statistic are all of one kind."""
    classes: list[tuple[Indices, int]] = [(each.classes, each.count + 1) for each in domains]
    inside = reduce(np.logical_or, (each.rows for each in domains))
    classes += [((factor.values != 0) & inside, 2) for factor in factors]
    return combine(classes, len(inside))
