"""Grouping numeric variables and merging categories, in the sample and in the totals alike."""

import bisect
import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_FLOOR, Context

import numpy as np

from calimp_core.auxiliary.ranges import Range, overlapping, ranges_of
from calimp_core.auxiliary.totals import Margin, Totals
from calimp_core.errors import Finding, InputError, cells_text, quoted, say
from calimp_core.files.categories import Categories, loose
from calimp_core.files.columns import CategoryColumn, number_label
from calimp_core.files.table import Table
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Vector
from calimp_core.recipe.recode import RecodeSpec

MISSING_LABEL = "(missing)"


@dataclass(frozen=True, eq=False)
class Recoding:
    """A recode with its cut points settled. `merged` maps an old label to its new one."""

    source: str
    name: str
    cuts: tuple[float, ...]
    merged: dict[str, str]
    originals: Categories | None

    @cached_property
    def classes(self) -> tuple[str, ...]:
        return class_labels(self.cuts)

    @cached_property
    def _merged_loosely(self) -> dict[str, str]:
        return {loose(old): new for old, new in self.merged.items()}

    def relabel(self, classes: Categories) -> Categories:
        """Recode the labels of a margin. Those that are in the new form already stay."""
        aliases = {label: alias for alias, label in classes.aliases.items()}
        groups = {label: self.group_of(limits) for label, limits in self.ranges(classes).items()}
        labels = [self._new_label(groups.get(x) or x, aliases.get(x, x)) for x in classes.labels]
        return Categories.sorted(classes.codes, labels)

    def ranges(self, classes: Categories) -> dict[str, Range]:
        """The ranges that a margin's labels name, if the variable is cut and they are not all plain numbers."""
        if not self.cuts or all(_finite(label) is not None for label in classes.labels):
            return {}
        used = [classes.labels[code] for code in np.unique(classes.codes[~classes.missing])]
        new = {*self._merged_loosely, *map(loose, (*self.merged.values(), *self.classes))}
        return ranges_of(label for label in used if loose(label) not in new or _finite(label) is not None)

    def group_of(self, limits: Range) -> str | None:
        """The group in which a range lies, or None if a cut point divides it."""
        place = bisect.bisect_right(self.cuts, limits.low)
        return None if place < len(self.cuts) and limits.reaches(self.cuts[place]) else self.classes[place]

    def _new_label(self, label: str, alias: str) -> str:
        if self.originals is not None:
            code = next((code for code in map(self.originals.find, (label, alias)) if code is not None), None)
            if code is None:
                return self._merged_loosely.get(loose(label), label)
            label = self.originals.labels[code]
        elif (number := _finite(label)) is not None:
            label = self.classes[bisect.bisect_right(self.cuts, number)]
        return self.merged.get(label, label)


def class_labels(cuts: Sequence[float]) -> tuple[str, ...]:
    """The labels of the groups; each includes its lower limit."""
    limits = [number_label(cut) for cut in cuts]
    between = [f"{low} to under {high}" for low, high in itertools.pairwise(limits)]
    return (f"under {limits[0]}", *between, f"{limits[-1]} or more")


def grouped(values: Vector, cuts: Sequence[float]) -> Categories:
    return Categories(np.where(np.isnan(values), -1, np.searchsorted(cuts, values, "right")), class_labels(cuts))


def quantile_cuts(values: Vector, groups: int) -> tuple[float, ...]:
    """Cut points for groups of about equal size. Ties give fewer groups, and a constant gives none."""
    known = np.sort(values[~np.isnan(values)])
    if not len(known) or known[0] == known[-1]:
        return ()
    cuts = known[np.minimum(-(-np.arange(1, groups) * len(known) // groups), len(known) - 1)]
    # A heap at the minimum, such as zeros, becomes a group of its own.
    above_minimum = known[np.searchsorted(known, known[0], "right")]
    cuts = np.unique(np.maximum(cuts, above_minimum))
    return tuple(map(_roundest, known[np.searchsorted(known, cuts) - 1].tolist(), cuts.tolist()))


def _roundest(below: float, cut: float) -> float:
    """The number with the fewest digits that parts the same values, for a label that is easy to read."""
    rounded = (float(Context(digits, ROUND_FLOOR).create_decimal(repr(cut))) for digits in range(1, 18))
    return next(number for number in (0.0, *rounded) if below < number <= cut)


def parse_cuts(text: str) -> tuple[float, ...]:
    """Typed cut points. A comma between digits is refused, since 1,500 can be read in three ways."""
    words = re.sub(r";|,(?!\d)", " ", text.replace("−", "-")).split()
    if unread := [word for word in words if _finite(word) is None]:
        raise InputError(
            f"The cut point {quoted(unread)} cannot be read.",
            "Write numbers such as 1500.5, with no thousands separator and a space between them.",
        )
    return tuple(sorted({float(word) for word in words}))


def with_missing_category(old: Categories) -> Categories:
    labels = tuple(dict.fromkeys([*old.labels, MISSING_LABEL]))
    return Categories(np.where(old.missing, labels.index(MISSING_LABEL), old.codes), labels, old.aliases)


def _finite(label: str) -> float | None:
    try:
        return float(label) if math.isfinite(float(label)) else None
    except ValueError:
        return None


def recode_table(
    table: Table, specs: Sequence[RecodeSpec], missing_category: Sequence[str] = ()
) -> tuple[Table, tuple[Recoding, ...]]:
    """Apply recodes in order, then give the variables in `missing_category` a category for their gaps."""
    recodings = []
    for spec in specs:
        table, recoding = _recode(table, spec)
        recodings.append(recoding)
    for name in missing_category:
        table = table.with_columns({name: CategoryColumn(with_missing_category(table.categories(name)))})
    return table, tuple(recodings)


def _recode(table: Table, spec: RecodeSpec) -> tuple[Table, Recoding]:
    source = table.resolve(spec.variable)
    if spec.name and table.find(spec.name) not in (None, source):
        raise InputError(f'The recoded variable "{spec.name}" has the name of another column.', "Give it a new name.")
    if not (spec.cuts or spec.quantiles or spec.merge):
        raise InputError(f'The recode of "{source}" changes nothing.', "Give it cuts, quantiles or merge.")
    cuts = _cuts(table, spec)
    name = (table.find(spec.name) or spec.name) if spec.name else source
    recoding = Recoding(source, name, cuts, {}, None if cuts else table.categories(source))
    old = recoding.originals or grouped(table.numbers(source), cuts)
    absent = []
    for new, labels in spec.merge.items():
        for label in labels:
            code = old.find(label)
            absent += [label] if code is None else []
            if recoding.merged.setdefault(label if code is None else old.labels[code], new) != new:
                raise InputError(f'"{label}" of "{source}" is merged into two categories.', "Keep it in one.")
    renamed = [recoding.merged.get(label, label) for label in old.labels]
    labels = tuple(dict.fromkeys(renamed))
    place = {label: code for code, label in enumerate(labels)}
    codes = np.array([*(place[label] for label in renamed), -1])[old.codes]
    aliases = {alias: label for alias, label in old.aliases.items() if label not in recoding.merged}
    table = table.with_columns({name: CategoryColumn(Categories(codes, labels, aliases))})
    if absent:
        message = f'{quoted(absent)} is to be merged, but does not occur in "{source}" in the sample.'
        finding = Finding("merge_absent", "auxiliary", message, "That is fine if only the totals have it.", "note")
        table = replace(table, findings=(*table.findings, finding))
    return table, recoding


def _cuts(table: Table, spec: RecodeSpec) -> tuple[float, ...]:
    if spec.cuts and spec.quantiles:
        raise InputError(f'The recode of "{spec.variable}" has both cuts and quantiles.', "Keep one of them.")
    if not spec.quantiles:
        if not np.isfinite(spec.cuts).all() or (np.diff(spec.cuts) <= 0).any():
            raise InputError(f'The cut points of "{spec.variable}" do not increase.', "List them from low to high.")
        return spec.cuts
    cuts = quantile_cuts(table.numbers(spec.variable), spec.quantiles)
    if not cuts:
        raise InputError(f'"{spec.variable}" does not vary, so it cannot be grouped.', "Remove the recode.")
    return cuts


def recode_totals(totals: Totals, recodings: Sequence[Recoding]) -> Totals:
    """Totals follow the recodes: a margin that is split by a source variable is split by its recode too."""
    if not recodings:
        return totals
    return replace(
        totals, margins=tuple(new for old in totals.margins for new in _recoded(old, recodings, totals.name))
    )


def _recoded(margin: Margin, recodings: Sequence[Recoding], file: str) -> list[Margin]:
    """The margin, and a refused one for each recode whose cut points do not fit its ranges."""
    classes, refused, in_ranges = dict(margin.classes), [], set()
    for recoding in recodings:
        spelling = {loose(name): name for name in classes}
        source, target = spelling.get(loose(recoding.source)), spelling.get(loose(recoding.name))
        if source is None and target is not None and recoding.ranges(classes[target]):
            source = target  # Under the recode's name, the groups may still be written as "18-29".
        if source is None or target not in (None, source):
            continue
        ranges = recoding.ranges(classes[source])
        recoded = classes | {target or recoding.name: recoding.relabel(classes[source])}
        if pair := overlapping(ranges):
            problem = say(f"In {file}, the groups ", cells_text(pair), f' of "{source}" overlap.')
            return [replace(margin, classes=recoded, refusal=InputError(problem, "Keep groups that do not overlap."))]
        if divided := [label for label, limits in ranges.items() if recoding.group_of(limits) is None]:
            problem = say(f'The cut points of "{recoding.name}" divide ', cells_text(divided), f" in {file}.")
            remedy = "Cut where the groups of the totals begin, or use totals with finer groups."
            refused.append(replace(margin, classes=recoded, refusal=InputError(problem, remedy, "auxiliary")))
            if target:
                return refused
        else:
            classes = recoded
            # The sample has no value such as "85+", so only the groups under their new name can be matched.
            in_ranges |= {source} if ranges and not target and source not in margin.within else set()
            in_ranges -= {target}
    return [replace(margin, classes={name: classes[name] for name in classes if name not in in_ranges}), *refused]


def source_variable(name: str, recodings: Sequence[Recoding]) -> str:
    """The column of the file from which a variable was recoded."""
    for recoding in reversed(recodings):
        name = recoding.source if name == recoding.name else name
    return name
