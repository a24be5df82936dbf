"""Putting values into a column's gaps, so that its codes, its labels and its recodes keep up."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from calimp_core.errors import InputError
from calimp_core.files.columns import CategoryColumn, Column
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Mask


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
