"""Codes that only look like numbers, on their way into an output file."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from calimp_core.files.columns import CategoryColumn
from calimp_core.files.table import Table


def with_codes_apart(table: Table, categorical: Collection[str]) -> Table:
    """Categorical columns become text where their codes would merge as numbers, as 47.1 and 47.10 would."""
    columns = dict(table.columns)
    for name, column in table.columns.items():
        if name in categorical and column.kind == "number":
            given, categories = ~column.missing(), column.categories()
            if len(np.unique(column.numbers(name)[given])) < len(np.unique(categories.codes[given])):
                columns[name] = CategoryColumn(categories)
    return replace(table, columns=columns)
