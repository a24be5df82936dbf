"""Which rows take part in the imputation of a variable, and in which order the variables need each other."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from calimp_core.design.sample import Sample
from calimp_core.errors import InputError, quoted
from calimp_core.files.days import days_of
from calimp_core.files.table import Table
from calimp_core.grammar.conditions import applicability
from calimp_core.imputation.chance import Chance
from calimp_core.linalg.arrays import Indices, Mask
from calimp_core.variables.asked import answered, filters_of, item_missing, not_applicable, with_not_applicable
from calimp_core.variables.households import first_members

Model = TypeVar("Model")
_MAX_CODES = 12
_MAX_WAVES, _LEAST_PER_WAVE = 31, 20


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the later questions tell about a filter. `kinds` is 0, or the number of a later one that a row answered.

    blanks_tell: whether units without the filter were asked the later questions, so that a blank says something too.
    """

    kinds: Indices
    blanks_tell: bool

    def split(self, donors: Indices, recipients: Indices) -> Iterator[tuple[int, Indices, Indices]]:
        """The recipients of each kind, with the donors of that kind if there are any."""
        for kind in np.unique(self.kinds[recipients]).tolist():
            alike = donors[self.kinds[donors] == kind] if kind or self.blanks_tell else donors
            yield kind, alike if len(alike) > 1 else donors, recipients[self.kinds[recipients] == kind]


@dataclass(frozen=True, eq=False)
class Scope:
    """asked: the rows that enter the estimates and to which the variables apply. units: those that are imputed.

    shared: for a household item, each row's unit, which is one member of its household.
    """

    asked: Mask
    units: Mask
    shared: Indices | None


def scope_of(sample: Sample, table: Table, names: Sequence[str], chance: Chance) -> Scope:
    """`table` has the filters as far as they are imputed."""
    relations, name = table.relations, names[0]
    if len({(relations.applies.get(other), relations.same_within.get(other)) for other in names}) > 1:
        raise InputError(
            f"{quoted(names)} are to share a donor, but they do not apply to the same units or the same households.",
            "Give them the same condition and level, or impute them one by one.",
        )
    asked = sample.counted & (applicability(table, name) == 1)
    if name not in relations.same_within:
        return Scope(asked, asked, None)
    own = np.arange(table.rows)
    shared = np.where(asked, first_members(table, name, chance.ordered(np.flatnonzero(asked))), own)
    return Scope(asked, asked & (shared == own), shared)


def evidence_for(sample: Sample, names: Sequence[str]) -> Evidence | None:
    """None unless some unit lacks a filter among `names`, and yet answered a question that depends on it."""
    table = sample.table
    later = [other for other in table.relations.applies if {*names} & {*filters_of(table, [other])}]
    if not later:
        return None
    kinds, lacking = np.zeros(table.rows, dtype=np.intp), sample.counted & item_missing(table, names[0])
    for number, other in reversed(list(enumerate(later, 1))):
        is_real = True if table[other].kind != "number" else table.numbers(other) != 0
        kinds[answered(table, other) & is_real] = number
    donors = sample.counted & answered(table, names[0])
    if not (kinds[lacking].any() and donors.any()):
        return None
    return Evidence(kinds, bool((kinds[lacking] > 0).mean() >= (kinds[donors] > 0).mean() / 2))


def open_filters(sample: Sample, names: Sequence[str]) -> list[str]:
    """The filters whose gaps leave it unknown whether some of `names` apply, each after its own."""
    table, found = sample.table, []
    for name in (name for name in map(table.resolve, names) if name in table.relations.applies):
        values = applicability(table, name)
        unknown = sample.counted & (values != 0) & (values != 1)
        found += [other for other in filters_of(table, [name]) if (item_missing(table, other) & unknown).any()]
    return list(dict.fromkeys(found))


def unimputed_filters(sample: Sample, names: Sequence[str], imputed: Sequence[str]) -> list[str]:
    """The open filters that are not `imputed`. A recode stands for its source."""
    origin, filters = sample.table.relations.origin, open_filters(sample, names)
    settled = {*imputed, *(origin(name) for name in filters if name in imputed)}
    return list(dict.fromkeys(origin(name) for name in filters if not {name, origin(name)} & settled))


def filters_first(table: Table, models: Sequence[Model], filled_by: Callable[[Model], Sequence[str]]) -> list[Model]:
    """The models in their own order, but each after those that fill its filters."""
    if not table.relations.applies:
        return list(models)
    fills = [{*map(table.resolve, filled_by(model))} for model in models]
    order: dict[int, None] = {}

    def place(index: int, waiting: frozenset[int]) -> None:
        needed = {*filters_of(table, fills[index])}
        for other in (other for other, names in enumerate(fills) if names & needed and other not in waiting):
            place(other, waiting | {other})
        order.setdefault(index)

    for index in range(len(models)):
        place(index, frozenset({index}))
    return [models[index] for index in order]


def is_category(sample: Sample, name: str) -> bool:
    """Whether a predictor is categorical. A date is a number of days, unless it marks a few large waves."""
    if not sample.is_categorical(name) or sample.table.resolve(name) in sample.categorical:
        return sample.is_categorical(name)
    labels = sample.table.categories(name).labels
    return len(labels) <= min(_MAX_WAVES, sample.table.rows / _LEAST_PER_WAVE) or days_of(labels) is None


def is_coded(sample: Sample, name: str) -> bool:
    """Whether a variable is categorical, or has a few whole numbers that are likely to be codes."""
    if sample.is_categorical(name):
        return True
    values = sample.table.numbers(name)
    values = values[~np.isnan(values)]
    return bool((values == values.round()).all() and len(np.unique(values)) <= min(_MAX_CODES, len(values) / 3))


def among_those_asked(sample: Sample, name: str) -> Sample:
    """The sample in which only the units that gave the item or must be given it count; one for each household."""
    if not (sample.table.relations.applies or sample.table.relations.same_within):
        return sample
    name = sample.table.resolve(name)
    asked = sample.counted & ~not_applicable(sample.table, name)
    if name in sample.table.relations.same_within:
        rows = Chance.of(sample, 0, True).ordered(np.flatnonzero(asked))
        asked = asked & (first_members(sample.table, name, rows) == np.arange(len(asked)))
    return replace(sample, counted=asked)


def as_predictors(
    sample: Sample, table: Table, using: Sequence[str], groups: Sequence[str], blanks: bool = False
) -> Table:
    """Where a predictor does not apply it is 0, or a category of its own. With `blanks`, so it is in all its gaps."""
    columns = {}
    for name in {*map(table.resolve, (*using, *groups))} & {*table.relations.applies}:
        rows = not_applicable(table, name) | (table[name].missing() & blanks)
        as_category = is_category(sample, name) or name not in map(table.resolve, using)
        columns[name] = with_not_applicable(table, name, as_category, rows)
    return table.with_columns(columns) if columns else table
