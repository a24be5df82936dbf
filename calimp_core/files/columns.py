"""A column of a table, which can be asked for as numbers or as categories."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from calimp_core.errors import InputError, cells_text, rows_text, say
from calimp_core.files.categories import Categories
from calimp_core.files.days import days_of
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Indices, Mask, Vector

Kind = Literal["number", "text", "mixed"]
MISSING_NUMBER = frozenset({"", "NA", ".", ".."})
LOGICAL = {"false": 0.0, "true": 1.0}


class Column(ABC):
    @property
    @abstractmethod
    def kind(self) -> Kind:
        """What the cells look like. "mixed" is numbers with a few stray words, which must not pass as text."""

    @abstractmethod
    def numbers(self, name: str) -> Vector:
        """The cells as finite numbers, NaN where missing; `name` is for the error if they are not."""

    @abstractmethod
    def categories(self) -> Categories: ...

    @abstractmethod
    def take(self, rows: Indices | Mask) -> "Column": ...

    @abstractmethod
    def take_or_blank(self, rows: Indices) -> "Column":
        """As `take`, but the row -1 gives a missing value."""

    @property
    def is_labelled(self) -> bool:
        """Whether its codes have value labels."""
        return False

    def markers(self) -> tuple[str, ...]:
        """Cells such as NA that are read as missing but could be a category."""
        return ()

    def keeping(self, markers: Collection[str]) -> "Column":
        """The column with these of its markers as categories."""
        return self

    def missing(self) -> Mask:
        return self.categories().missing

    def to_array(self) -> Any:
        """The cells for a data frame or an output file."""
        return self.numbers("") if self.kind == "number" else self.categories().to_objects()


class NumberColumn(Column):
    def __init__(self, values: Vector) -> None:
        self._values = values

    @property
    def kind(self) -> Kind:
        return "number"

    def numbers(self, name: str) -> Vector:
        if np.count_nonzero(np.isinf(self._values)):
            raise InputError(
                say(f'"{name}" is infinite in ', rows_text(np.isinf(self._values)), "."), "Correct the values."
            )
        return self._values

    def categories(self) -> Categories:
        return self._categories

    @cached_property
    def _categories(self) -> Categories:
        distinct, codes = np.unique(self._values, return_inverse=True)
        known = distinct[~np.isnan(distinct)]
        return Categories(np.where(codes < len(known), codes, -1), tuple(map(number_label, known.tolist())))

    def take(self, rows: Indices | Mask) -> Column:
        return NumberColumn(self._values[rows])

    def take_or_blank(self, rows: Indices) -> Column:
        return NumberColumn(np.append(self._values, np.nan)[rows])

    def missing(self) -> Mask:
        return np.isnan(self._values)

    def to_array(self) -> Vector:
        return self._values


class CategoryColumn(Column):
    """Cells that are known to be categories."""

    def __init__(self, categories: Categories) -> None:
        self._categories = categories

    @property
    def kind(self) -> Kind:
        return "text"

    def numbers(self, name: str) -> Vector:
        labels, codes = self._categories.labels, self._categories.codes
        code_of = {label: alias for alias, label in self._categories.aliases.items()}
        parsed = [np.nan if label in MISSING_NUMBER else _number(code_of.get(label, label)) for label in labels]
        if None in parsed and (days := days_of(labels)) is not None:
            return np.append(days, np.nan)[codes]
        if all(label.lower() in LOGICAL for label in labels):
            parsed = [LOGICAL[label.lower()] for label in labels]
        is_word = np.array([number is None for number in parsed] + [False])[codes]
        if is_word.any():
            words = [labels[code] for code in np.unique(codes[is_word])]
            raise InputError(
                say(f'"{name}" should hold numbers, but has ', cells_text(words), " in ", rows_text(is_word), "."),
                "Correct those cells, or use the variable as a categorical one.",
            )
        return np.array([*parsed, np.nan], dtype=float)[codes]

    def categories(self) -> Categories:
        return self._categories

    def take(self, rows: Indices | Mask) -> Column:
        return CategoryColumn(self._categories.take(rows))

    def take_or_blank(self, rows: Indices) -> Column:
        return CategoryColumn(replace(self._categories, codes=np.append(self._categories.codes, -1)[rows]))


def number_label(number: float) -> str:
    return str(int(number)) if number.is_integer() else repr(number)


def _number(text: str) -> float | None:
    try:
        return float(text) if math.isfinite(float(text)) else None
    except ValueError:
        return None
