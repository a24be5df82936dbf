"""The labels and the order of categories that a recipe gives to its variables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calimp_core.errors import Finding, InputError, cells_text, say, suggestion
from calimp_core.files.categories import Categories
from calimp_core.files.columns import Column, Kind
from calimp_core.files.table import Table
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Indices, Mask, Vector

# A variable's name, its label and its first categories.
Description = tuple[str, str | None, tuple[str, ...]]


class OrderedColumn(Column):
    """A column whose categories begin with those of `order`. The others follow in their own order."""

    def __init__(self, column: Column, order: tuple[str, ...]) -> None:
        self.column, self.order = column, order
        self.value_labels = getattr(column, "value_labels", {})

    @property
    def kind(self) -> Kind:
        return self.column.kind

    def numbers(self, name: str) -> Vector:
        return self.column.numbers(name)

    def categories(self) -> Categories:
        return self._categories

    @cached_property
    def _categories(self) -> Categories:
        old = self.column.categories()
        first = [code for code in map(old.find, self.order) if code is not None]
        codes = list(dict.fromkeys([*first, *range(len(old.labels))]))
        renumbered = np.append(np.argsort(codes), -1).astype(np.int32)
        return Categories(renumbered[old.codes], tuple(old.labels[code] for code in codes), old.aliases)

    def take(self, rows: Indices | Mask) -> Column:
        return OrderedColumn(self.column.take(rows), self.order)

    def take_or_blank(self, rows: Indices) -> Column:
        return OrderedColumn(self.column.take_or_blank(rows), self.order)

    def markers(self) -> tuple[str, ...]:
        return self.column.markers()

    def missing(self) -> Mask:
        return self.column.missing()

    def to_array(self) -> Any:
        return self.column.to_array()


def described(table: Table, descriptions: Sequence[Description]) -> Table:
    labels, columns, findings = dict(table.labels), {}, list(table.findings)
    for variable, label, order in descriptions:
        name = table.resolve(variable)
        if label:
            labels[name] = label
        if not order:
            continue
        if name in columns:
            raise InputError(f'The categories of "{name}" are put in order twice.', "Keep one order.")
        columns[name], known = OrderedColumn(table[name], order), table.categories(name)
        if absent := [category for category in order if known.find(category) is None]:
            message = say(f'The order of "{name}" lists ', cells_text(absent), ", which no row has.")
            findings.append(Finding("order_absent", "data", message, suggestion(absent[0], known.labels[:1000])))
    return replace(table.with_columns(columns), labels=labels, findings=tuple(findings))
