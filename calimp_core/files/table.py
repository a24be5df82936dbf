"""The table that every input becomes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from calimp_core.errors import Finding, Fix, InputError, quoted, rows_text, say, setting, suggestion
from calimp_core.files.categories import Categories, loose
from calimp_core.files.columns import CategoryColumn, Column, NumberColumn
from calimp_core.files.crossing import Crossing, cross
from calimp_core.files.floats import widened
from calimp_core.files.relations import Relations
from calimp_core.linalg.arrays import Indices, Mask, Vector


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of equal length. Never changed: its identity keys the results computed from it.

    labels: the variable labels of an SPSS, Stata or SAS file. detected: how it was read, by the keys of [[file]].
    relations: what the recipe knows of its variables.
    codes: the columns of numbers that stand for categories, once a sample has said which they are.
    """

    name: str
    columns: Mapping[str, Column]
    rows: int
    findings: tuple[Finding, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    detected: Mapping[str, Any] = field(default_factory=dict)
    relations: Relations = field(default_factory=Relations)
    codes: frozenset[str] = frozenset()

    @staticmethod
    def from_frame(frame: pd.DataFrame, name: str = "the data frame") -> "Table":
        names = [str(column) for column in frame.columns]
        if len(set(names)) < len(names):
            repeated = sorted({column for column in names if names.count(column) > 1})
            raise InputError(f"{name} has several columns named {quoted(repeated)}.", "Give each its own name.")
        return Table(name, {column: _column(frame.iloc[:, j]) for j, column in enumerate(names)}, len(frame))

    def to_frame(self, names: Sequence[str] | None = None) -> pd.DataFrame:
        columns = {name: self[name] for name in (self.columns if names is None else names)}
        return pd.DataFrame(
            {name: c.to_array() if c.kind == "number" else c.categories().to_texts() for name, c in columns.items()}
        )

    def find(self, name: str) -> str | None:
        """The column that a name means, despite case and spaces, or by its variable label."""
        if name in self.columns:
            return name
        matches = [column for column in self.columns if loose(column) == loose(name)]
        matches = matches or [column for column, label in self.labels.items() if loose(label) == loose(name)]
        return matches[0] if len(matches) == 1 else None

    def resolve(self, name: str) -> str:
        found = self.find(name)
        if found is None:
            raise InputError(
                f'There is no column "{name}" in {self.name}.', suggestion(name, self.columns), code="no_column"
            )
        return found

    def __getitem__(self, name: str) -> Column:
        return self.columns[self.resolve(name)]

    def numbers(self, name: str) -> Vector:
        return self[name].numbers(name)

    def categories(self, name: str) -> Categories:
        return self[name].categories()

    def is_categorical(self, name: str) -> bool:
        return self.resolve(name) in self.codes or self[name].kind == "text"

    def crossing(self, names: Sequence[str], rows: Mask | None = None) -> Crossing:
        everyone = np.ones(self.rows, dtype=bool) if rows is None else rows
        return cross([self.resolve(name) for name in names], [self.categories(name) for name in names], everyone)

    def require(
        self, name: str, missing: Mask, role: str, remedy: str, code: str = "missing", fixes: Sequence[Fix] = ()
    ) -> None:
        """Refuse if any row is `missing` its value of a column that has this role."""
        if np.count_nonzero(missing):
            if self[name].kind == "text" and (markers := self[name].markers()):
                remedy += say(
                    f" If {quoted(markers)} is a category, say that it is not missing", setting("file.not_missing"), "."
                )
            raise InputError(
                say(f'The {role} "{name}" is missing in ', rows_text(missing), f" of {self.name}."),
                remedy,
                fixes=fixes,
                code=code,
            )

    def take(self, rows: Indices) -> "Table":
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return replace(self, columns=columns, rows=len(rows), relations=self.relations.take(rows))

    def keeping(self, markers: Mapping[str, Collection[str]]) -> "Table":
        """The table with markers such as NA as categories, in the columns named."""
        kept = {self.resolve(name): self[name].keeping(words) for name, words in markers.items()}
        changed = any(column is not self.columns[name] for name, column in kept.items())
        return self.with_columns(kept) if changed else self

    def _same_column(self, name: str) -> str:
        found = self.find(name)
        return found if found is not None and loose(found) == loose(name) else name

    def with_columns(self, columns: Mapping[str, Column]) -> "Table":
        return replace(
            self, columns={**self.columns, **{self._same_column(n): column for n, column in columns.items()}}
        )


def _column(series: Any) -> Column:
    holds = pd.api.types.infer_dtype(series) if series.dtype == object else None
    if pd.api.types.is_numeric_dtype(series.dtype) or holds in ("floating", "integer", "mixed-integer-float"):
        stored = getattr(series.dtype, "numpy_dtype", series.dtype)
        numbers = widened(series.to_numpy(stored if stored in (np.float16, np.float32) else float, na_value=np.nan))
        has_integers = pd.api.types.is_integer_dtype(series.dtype) or holds in ("integer", "mixed-integer-float")
        # Floats would merge distinct identifiers of this size, so they are kept as codes.
        if not (has_integers and any(isinstance(value, Integral) for value in series[np.abs(numbers) >= 2**53])):
            return NumberColumn(numbers)
    codes, values = pd.factorize(series)
    if (inner := getattr(values, "categories", None)) is not None and inner.dtype == np.float32:
        values = widened(np.asarray(values, dtype=np.float32))
    return CategoryColumn(Categories.sorted(codes, [str(value).strip() or None for value in values]))
