"""Putting values into a column's gaps, so that its codes, its labels and its recodes keep up."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from calimp_core.errors import InputError
from calimp_core.files.columns import CategoryColumn, Column
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Mask
from calimp_core.variables.rules import Edits, deduced


def copied(column: Column, sources: Indices) -> Column:
    """The column with each row's value taken from its source. A row whose source is -1 keeps its own."""
    return column.take(np.where(sources >= 0, sources, np.arange(len(sources))))


def followers(table: Table, collected: Table, filled: Collection[str]) -> dict[str, Mask]:
    """The recodes of `filled` variables, unless they are filled themselves, with the rows that have a new source."""
    found = {}
    for name, (source, _) in table.relations.derived.items():
        if source in filled and name not in filled:
            found[name] = collected[name].missing() & ~table[source].missing()
    return {name: rows for name, rows in found.items() if rows.any()}


def with_remainders(table: Table, collected: Table, filled: Collection[str]) -> Table:
    """The completed table, with what the rules then tell of the variables that were not `filled`, and all recodes."""
    columns = {name: column for name, column in deduced(table).items() if name not in filled}
    return with_recodes_following(table.with_columns(columns) if columns else table, collected, {*filled, *columns})


def remainders(table: Table, collected: Table, filled: Collection[str]) -> tuple[str, ...]:
    """The variables and recodes that have got values from `with_remainders` alone."""
    names = Edits(collected).names if collected.relations.rules else []
    found = [
        name for name in names if name not in filled and (collected[name].missing() & ~table[name].missing()).any()
    ]
    return (*found, *followers(table, collected, found))


def with_recodes_following(table: Table, collected: Table, filled: Collection[str]) -> Table:
    """The `table`, in which some variables have been `filled` since it was `collected`, with their recodes anew."""
    columns = {}
    for name, rows in followers(table, collected, filled).items():
        (source, recode), old = table.relations.derived[name], collected.categories(name)
        new = recode(table[source].take(rows)).categories()
        places = np.array([-1 if (code := old.find(label)) is None else code for label in new.labels])[new.codes]
        if (places < 0).any():
            raise InputError(
                f'"{name}" merges the codes of "{source}", but some values of that were computed and are no codes.',
                f'Impute "{source}" from donors, or group it by cut points.',
                "imputation",
            )
        codes = old.codes.copy()
        codes[rows] = places
        columns[name] = CategoryColumn(replace(old, codes=codes))
    return table.with_columns(columns) if columns else table
