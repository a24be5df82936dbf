"""Targets given as shares or per cent, of the whole population or within groups."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calimp_core.auxiliary.totals import Margin, Totals
from calimp_core.errors import Finding, InputError, figure, listing, say, setting
from calimp_core.files.categories import Categories
from calimp_core.files.crossing import combine
from calimp_core.linalg.arrays import Indices, Vector, group_sums

SHARE_ROUNDING = 0.011


def shares_scaled(
    totals: Totals, population_size: float | None, called_shares: bool, sampled: int, is_poll: bool = False
) -> Totals:
    """Margins of shares as counts that sum to the population size, or to 1 where nothing gives that size.

    is_poll: whether the sample has no design weights. A sum of 100 then means per cent, however small it is.
    """
    counts = [margin for margin in totals.margins if not (margin.of or margin.of_households)]
    declared = bool(population_size) or called_shares
    groups = {margin: _groups_of_shares(margin, counts, declared or is_poll, sampled) for margin in counts}
    sums = [(margin, float(margin.values.sum())) for margin in counts if groups[margin] is None]
    # A row of its own states the size. A table of counts beside the shares implies it.
    size = population_size or next((x for margin, x in sums if not margin.classes), None)
    for margin, total in sums if declared else ():
        if not (size and np.isclose(total, size)):
            raise _not_whole(margin, total, totals.name)
    if len(sums) == len(counts):
        return totals
    size = size or next((total for _, total in sums if total >= sampled), None)
    for margin, total in sums if size is None else ():
        if margin.classes:
            raise _not_whole(margin, total, totals.name)
    if size is None and (sums or len(counts) < len(totals.margins)):
        raise InputError(
            f"{totals.name} gives shares beside other totals, but the population size is not given.",
            say("Give it", setting("file.population_size"), ", or add it as a row without categories."),
        )
    scaled: dict[Margin, Margin] = {margin: margin for margin, _ in sums}
    for margin, within in sorted(((m, g) for m, g in groups.items() if g is not None), key=lambda pair: len(pair[1])):
        scaled[margin] = _as_counts(margin, within, size or 1.0, list(scaled.values()))
    margins = tuple(scaled.get(margin, margin) for margin in totals.margins)
    if size is None:
        return replace(totals, margins=margins, relative=True)
    message = f"The shares in {totals.name} are scaled to a population of {figure(size)}."
    note = Finding("shares", "data", message, severity="note")
    return replace(totals, margins=margins, findings=(*totals.findings, note))


def _not_whole(margin: Margin, total: float, source: str) -> InputError:
    return InputError(
        f"The shares by {listing(list(margin.classes)) or 'nothing'} in {source} sum to {figure(total)}, not to 1 or "
        "100.",
        "Give each table as shares of the whole population or within groups, or give counts and no population size.",
    )


def _groups_of_shares(margin: Margin, counts: Sequence[Margin], declared: bool, sampled: int) -> tuple[str, ...] | None:
    """The variables within whose groups a margin sums to 1 or 100: none for the whole population. None for counts."""
    names = list(margin.classes)
    for within in (part for size in range(max(len(names), 1)) for part in itertools.combinations(names, size)):
        sums = group_sums(margin.values, *_groups(margin, within))
        # No population is smaller than its sample, so then 100 means per cent.
        per_cent = declared or sampled > 101 * len(sums)
        if len(sums) > 1:
            per_cent |= any(_is_whole(other.values.sum(keepdims=True), 100) for other in counts)
            per_cent |= any(other.values.sum() > 2 * sums.sum() for other in counts)
        if _is_whole(sums, 1) or (per_cent and _is_whole(sums, 100)):
            return within
    return None


def _is_whole(sums: Vector, whole: float) -> bool:
    return bool((np.abs(sums / whole - 1) <= SHARE_ROUNDING).all())


def _groups(margin: Margin, names: Sequence[str]) -> tuple[Indices, int]:
    classes = (margin.classes[name] for name in names)
    return combine([(column.codes, len(column.labels)) for column in classes], len(margin.values))


def _cells(margin: Margin, names: Sequence[str]) -> list[tuple[str, ...]]:
    columns: list[Categories] = [margin.classes[name] for name in names]
    return list(zip(*(column.to_objects() for column in columns), strict=True))


def _as_counts(margin: Margin, within: tuple[str, ...], size: float, others: Sequence[Margin]) -> Margin:
    """The groups take their sizes from another margin. Without one, `within` says that the sample must give them."""
    group, count = _groups(margin, within)
    sums = group_sums(margin.values, group, count)[group]
    sizes = np.full(len(group), size)
    sizing = next((other for other in others if within and not other.within and {*within} <= {*other.classes}), None)
    if sizing is not None:
        known: dict[tuple[str, ...], float] = {}
        for cell, value in zip(_cells(sizing, within), sizing.values.tolist(), strict=True):
            known[cell] = known.get(cell, 0.0) + value
        sizes = np.array([known.get(cell, np.nan) for cell in _cells(margin, within)])
        if np.isnan(sizes).any():
            problem = f"The shares within {listing(within)} have a group that the table by {listing(within)} lacks."
            raise InputError(problem, "Use the same categories in both.")
    step = min(rounding_step(margin.values), sums.max() / 100)
    scale = sizes / sums
    return replace(margin, values=margin.values * scale, within=() if sizing else within, step=step * scale.max())


def rounding_step(values: Vector) -> float:
    """The largest power of ten of which every figure is a multiple, or 0 if they have more than six decimals."""
    steps = 10.0 ** np.arange(9, -7, -1)
    return next((float(step) for step in steps if np.allclose(values, step * np.round(values / step), 1e-12, 0)), 0.0)
