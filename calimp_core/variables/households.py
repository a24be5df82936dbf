"""Items that belong to a household, and so have one value for all its members."""

from collections.abc import Iterable, Iterator

import numpy as np

from calimp_core.errors import Finding, counted, rows_aside, say
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Mask
from calimp_core.variables.asked import answered, item_missing

_FEWEST_HOUSEHOLDS = 20
_LOG_CHANCE = np.log(1e-7)


def first_members(table: Table, name: str, rows: Indices) -> Indices:
    """For each row of the table, the first of `rows` in its household by the item `name`, or -1 if there is none."""
    homes = table.categories(table.relations.same_within[name])
    first = np.full(len(homes.labels) + 1, -1)
    present, places = np.unique(homes.codes[rows], return_index=True)
    first[present] = rows[places]
    # A row without a household is one by itself.
    alone = homes.missing & (np.bincount(rows, minlength=table.rows) > 0)
    return np.where(homes.missing, np.where(alone, np.arange(table.rows), -1), first[homes.codes])


def answers_of_the_household(table: Table, name: str) -> tuple[Indices, Mask]:
    """For each row a member who gave the item, or -1; and the rows of the households whose members disagree."""
    gave, codes = answered(table, name), table.categories(name).codes
    rows = np.flatnonzero(gave)
    # By value and not by position, so that the order of the file does not choose among answers that differ.
    sources = first_members(table, name, rows[np.argsort(codes[rows], kind="stable")])
    return sources, np.isin(sources, sources[gave & (codes != codes[sources])])


def likely_household(table: Table, name: str, rows: Mask, candidates: Iterable[str]) -> str | None:
    """The first of `candidates` within whose groups all of `rows` agree on the item, far beyond chance.

    It matters only where a group of several has a gap.
    """
    gave, values = rows & answered(table, name), table.categories(name).codes
    if not gave.any():
        return None
    by_chance = np.sum((np.bincount(values[gave]) / gave.sum()) ** 2)
    for other in candidates:
        homes = table.categories(other).codes
        known = np.flatnonzero(gave & (homes >= 0))
        shared = np.zeros(homes.max() + 1, dtype=values.dtype)
        shared[homes[known]] = values[known]
        if (shared[homes[known]] != values[known]).any():
            continue
        sizes = np.bincount(homes[rows] + 1, minlength=homes.max() + 2)[homes + 1]
        count = np.count_nonzero(np.bincount(homes[known]))
        if count < _FEWEST_HOUSEHOLDS or not (rows & item_missing(table, name) & (homes >= 0) & (sizes > 1)).any():
            continue
        if (len(known) - count) * np.log(by_chance) < _LOG_CHANCE:
            return other
    return None


def numbers_households(table: Table, name: str) -> bool:
    """Whether a column has a new value for each short run of rows, as a household's number has."""
    categories = table.categories(name)
    codes, runs = categories.codes, 1 + np.count_nonzero(np.diff(categories.codes))
    is_plausible = table.rows / 10 <= runs < table.rows and runs <= len(categories.labels) and codes.min() >= 0
    return bool(is_plausible and runs == np.count_nonzero(np.bincount(codes)))


def about_disagreement(table: Table, name: str, sources: Indices, differing: Mask) -> Iterator[Finding]:
    if differing.any():
        message = say(
            f'"{name}" is to be the same within "{table.relations.same_within[name]}", but members disagree in ',
            counted(len(np.unique(sources[differing])), "household"),
            rows_aside(differing),
            ". Their answers stay, and a member without one gets the lowest.",
        )
        yield Finding("household_item_differs", "imputation", message, "Correct them, or make it an item of persons.")
