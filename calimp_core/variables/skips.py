"""Noticing from the data that a question was put to some units only."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from calimp_core.files.columns import number_label
from calimp_core.files.table import Table
from calimp_core.grammar.conditions import Comparison, Condition, Junction, Negation, condition_text
from calimp_core.linalg.arrays import Indices, Mask

MAX_CATEGORIES = 30
_MAX_ROWS, _GLANCE = 20_000, 2000
_STRAY_SHARE = 0.02  # Of the units that were not to be asked, so many may have answered all the same.
_LOG_CHANCE = np.log(1e-7)
_LOG_CHANCE_OF_ONE_CATEGORY = np.log(0.01)
_LEAST_SHARE_OF_GAPS = 0.1


class Skip(NamedTuple):
    """`condition` holds for those who seem to have been asked; `skipped` of the gaps lie outside it."""

    filter: str
    condition: str
    skipped: int


def likely_skip(table: Table, name: str, rows: Mask, candidates: Iterable[str]) -> Skip | None:
    """The condition on one variable outside which nearly all of `rows` lack the item, far beyond chance.

    Of several, it is the one that accounts for the most gaps.
    """
    gaps, chosen = table[name].missing(), np.flatnonzero(rows)
    chosen = chosen[:: -(-len(chosen) // _MAX_ROWS) or 1]
    if not 10 <= np.count_nonzero(gaps[chosen]) < len(chosen):
        return None
    best, most = None, _LEAST_SHARE_OF_GAPS * gaps[chosen].sum()
    answers = chosen[~gaps[chosen]]
    # A skipped category has at most this many answers, so a few rows can show that a variable has none.
    stray = (len(chosen) - len(answers)) * _STRAY_SHARE / (1 - _STRAY_SHARE) + 1
    for other in candidates:
        if table[other].kind != "number":
            categories = table.categories(other)
            seen = np.bincount(categories.codes[answers[:_GLANCE]] + 1, minlength=len(categories.labels) + 1)
            if (seen[1:] > stray).all():
                continue
        known = chosen[~table[other].missing()[chosen]]
        for condition, outside in _divisions(table, other, known, gaps[known]):
            count = np.count_nonzero(gaps[known] & outside(known))
            if count > most and _is_beyond_chance(gaps[known], outside(known)):
                skipped = np.count_nonzero(outside(np.flatnonzero(rows & gaps & ~table[other].missing())))
                best, most = Skip(other, condition_text(condition), int(skipped)), count
    return best


def _is_beyond_chance(gaps: Mask, outside: Mask) -> bool:
    if outside.all() or gaps[outside].mean() < 1 - _STRAY_SHARE:
        return False
    return bool(np.count_nonzero(gaps & outside) * np.log(gaps.mean()) < _LOG_CHANCE and gaps[~outside].mean() < 0.9)


class _Outside(NamedTuple):
    """The rows whose `values` are among `codes`, or else lie beyond the limits."""

    values: np.ndarray
    codes: Indices | None = None
    limits: tuple[float, float] = (-np.inf, np.inf)

    def __call__(self, rows: Indices) -> Mask:
        values = self.values[rows]
        return (
            (values < self.limits[0]) | (values > self.limits[1]) if self.codes is None else np.isin(values, self.codes)
        )


def _divisions(table: Table, name: str, rows: Indices, gaps: Mask) -> Iterator[tuple[Condition, _Outside]]:
    if gaps.all() or not gaps.any():
        return
    if table[name].kind == "number":
        values = table.numbers(name)
        distinct, codes = np.unique(values[rows], return_inverse=True)
        if len(distinct) > 2 and (found := _limits(name, distinct, codes, gaps)):
            yield found[0], _Outside(values, limits=found[1])
        if len(distinct) > MAX_CATEGORIES:
            return
    categories = table.categories(name)
    sizes, lacking = (np.bincount(categories.codes[rows], weights) for weights in (None, gaps))
    skipped = (lacking >= (1 - _STRAY_SHARE) * sizes) & (lacking * np.log(gaps.mean()) < _LOG_CHANCE_OF_ONE_CATEGORY)
    asked = np.flatnonzero((sizes > 0) & ~skipped)
    if skipped.any() and len(asked) > 0 and np.count_nonzero(sizes) <= MAX_CATEGORIES:
        is_positive = len(asked) <= np.count_nonzero(skipped)
        labels = tuple(categories.labels[code] for code in (asked if is_positive else np.flatnonzero(skipped)))
        test = Comparison(name, "in", labels)
        yield test if is_positive else Negation(test), _Outside(categories.codes, np.flatnonzero(skipped))


def _limits(
    name: str, distinct: np.ndarray, codes: Indices, gaps: Mask
) -> tuple[Condition, tuple[float, float]] | None:
    """The range of a numeric variable within which the item is answered."""
    sizes, lacking = np.bincount(codes), np.bincount(codes, gaps)
    # A gap counts for a longer run of skipped values, and an answer counts nine times as much against it.
    merit = lacking - 9 * (sizes - lacking)
    ends = []
    for order in (slice(None), slice(None, None, -1)):
        length = int(np.r_[0, merit[order].cumsum()][:-1].argmax())
        is_clear = lacking[order][:length].sum() * np.log(gaps.mean()) < _LOG_CHANCE
        ends.append(float(distinct[order][length]) if is_clear else None)
    low, high = ends
    tests = [
        Comparison(name, sign, (number_label(end),)) for sign, end in ((">=", low), ("<=", high)) if end is not None
    ]
    if not tests:
        return None
    limits = (-np.inf if low is None else low, np.inf if high is None else high)
    return Junction("and", tuple(tests)) if tests[1:] else tests[0], limits
