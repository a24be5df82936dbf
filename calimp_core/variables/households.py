"""Items that belong to a household, and so have one value for all its members."""

from collections.abc import Iterator

import numpy as np

from calimp_core.errors import Finding, counted, rows_aside, say
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Mask
from calimp_core.variables.asked import answered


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


def about_disagreement(table: Table, name: str, sources: Indices, differing: Mask) -> Iterator[Finding]:
    if differing.any():
        message = say(
            f'"{name}" is to be the same within "{table.relations.same_within[name]}", but members disagree in ',
            counted(len(np.unique(sources[differing])), "household"),
            rows_aside(differing),
            ". Their answers stay, and a member without one gets the lowest.",
        )
        yield Finding("household_item_differs", "imputation", message, "Correct them, or make it an item of persons.")
