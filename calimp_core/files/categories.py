"""Categorical variables, and how a label written elsewhere finds its category."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Indices, Mask, Vector

MAX_NATURALLY_SORTED = 50_000  # Beyond this they are identifiers, whose order nobody reads.
_WHOLE_NUMBER = re.compile(r"(-?)0*(\d+)(?:[.,]0{1,2}|\.0{4,})?")
_DECIMAL = re.compile(r"(-?\d+)[.,](\d*[1-9])0*")
_DASHES = str.maketrans("‐‑‒–—−", "------")


@lru_cache(maxsize=65536)
def loose(label: str) -> str:
    """The form in which labels and column names are compared: no case, no spaces, 1.0 as 1."""
    key = "".join(unicodedata.normalize("NFKC", label).casefold().translate(_DASHES).split())
    if whole := _WHOLE_NUMBER.fullmatch(key):
        return whole[1] + whole[2]
    decimal = _DECIMAL.fullmatch(key)
    return f"{decimal[1]}.{decimal[2]}" if decimal else key


def natural_order(label: str) -> tuple[int, float, list[str | int]]:
    """A sort key that puts 2 before 10, also inside text."""
    if re.fullmatch(r"-?\d+(\.\d+)?", label):
        return 0, float(label), [label]
    parts = re.split(r"([0-9]{1,30})", label.casefold())
    return 1, 0.0, [int(part) if place % 2 else part for place, part in enumerate(parts)]


@dataclass(frozen=True, eq=False)
class Categories:
    """`labels[codes[k]]` is the category of row k, and -1 is missing. A label need not occur.

    `aliases` gives other names for labels, such as the code behind an SPSS value label.
    """

    codes: Indices
    labels: tuple[str, ...]
    aliases: Mapping[str, str] = field(default_factory=dict)

    @staticmethod
    def sorted(codes: Indices, labels: Sequence[str | None], by: Vector | None = None) -> "Categories":
        """Categories in natural order, or in that of `by`. Equal labels are merged, and None is missing."""
        ordered = labels if by is None else [labels[index] for index in np.argsort(by, kind="stable").tolist()]
        distinct = [label for label in dict.fromkeys(ordered) if label is not None]
        if by is None or np.isnan(by).any():
            distinct.sort(key=(lambda x: (natural_order(x), x)) if len(distinct) <= MAX_NATURALLY_SORTED else None)
        place: dict[str | None, int] = {label: code for code, label in enumerate(distinct)}
        renumber = np.array([place.get(label, -1) for label in labels] + [-1], dtype=np.int32)
        return Categories(renumber[codes], tuple(distinct))

    @property
    def missing(self) -> Mask:
        return self.codes < 0

    def take(self, rows: Indices | Mask) -> "Categories":
        return Categories(self.codes[rows], self.labels, self.aliases)

    def find(self, label: str) -> int | None:
        """The code of a label, written exactly or else loosely; None if no category or several fit."""
        exact = self._exact.get(label)
        return self._loose.get(loose(label)) if exact is None else exact

    def to_objects(self) -> np.ndarray:
        """Each row's label, or None."""
        return np.array([*self.labels, None], dtype=object)[self.codes]

    def to_texts(self) -> Any:
        """The same as a column of a data frame, made without an object for each row."""
        return pd.array(pa.array(self.labels, pa.large_string()).take(pa.array(self.codes, mask=self.missing)), "str")

    @cached_property
    def _exact(self) -> dict[str, int]:
        return {label: code for code, label in enumerate(self.labels)}

    @cached_property
    def _loose(self) -> dict[str, int | None]:
        found: dict[str, int | None] = {}
        for code, label in enumerate(self.labels):
            found[loose(label)] = None if loose(label) in found else code
        for alias, label in self.aliases.items():
            found.setdefault(loose(alias), self._exact.get(label))
        if self.labels in (("0",), ("1",), ("0", "1")):  # The truth values of a data frame are read as numbers.
            found = {"false": self._exact.get("0"), "true": self._exact.get("1")} | found
        return found
