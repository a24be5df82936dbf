"""A column as it was written in a file, read as numbers or as categories when asked."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calimp_core.errors import InputError, cells_text, rows_text, say, setting
from calimp_core.files.categories import Categories, loose
from calimp_core.files.columns import LOGICAL, CategoryColumn, Column, Kind, number_label
from calimp_core.files.days import days_of
from calimp_core.files.numerals import Texts, among
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Indices, Mask, Vector

MAX_SPELLINGS_COMPARED = 5000
_AS_WRITTEN = re.compile(r"-?[0-9]+(\.[0-9]*[1-9][0-9]*)?|0[0-9].*")
_CODE_WITH_E = re.compile(r"[0-9]+[eE][0-9]+")  # 10E1 and 1E2 are two codes; R and Excel write 1e+02.


@dataclass(frozen=True, eq=False)
class CellColumn(Column):
    """Row k holds `texts[codes[k]]`. The arrays after `codes` run over `texts`.

    absent: blank, or declared missing. marked: NA and the like, which are missing unless kept as categories.
    doubtful: a number whose size depends on an unknown decimal mark. values: NaN for all these, and for words.
    file_rows: where each row stands in the file, if the column was joined to another table.
    """

    codes: Indices
    texts: Texts
    values: Vector
    absent: Mask
    marked: Mask
    doubtful: Mask
    looks_like: Kind
    file: str
    value_labels: Mapping[float | str, str] = field(default_factory=dict)
    file_rows: Indices | None = None

    @property
    def kind(self) -> Kind:
        return self.looks_like

    @property
    def is_labelled(self) -> bool:
        return bool(self.value_labels)

    def missing(self) -> Mask:
        return self._missing.take(self.codes)

    @cached_property
    def _missing(self) -> Mask:
        return self.absent | self.marked

    @property
    def _words(self) -> Mask:
        return np.isnan(self.values) & ~self._missing

    @property
    def has_words(self) -> bool:
        return bool(self._words.any())

    def numbers(self, name: str) -> Vector:
        if self.looks_like == "text" and among(pc.utf8_lower(self.texts), tuple(LOGICAL))[~self._missing].all():
            return CategoryColumn(self.categories()).numbers(name)
        if rows := self._quote(self.doubtful):
            raise InputError(
                say(f'"{name}" has ', rows, ", where it is unclear whether the mark separates decimals or thousands."),
                say("Choose the decimal mark", setting("file.decimal", ".", ","), "."),
                "data",
            )
        if self.looks_like == "text" and self.has_words and (days := days_of(self.categories().labels)) is not None:
            return np.append(days, np.nan)[self.categories().codes]
        if rows := self._quote(self._words):
            raise InputError(
                say(f'"{name}" should hold numbers, but has ', rows, "."),
                "Correct those cells, declare them as missing codes, or use the variable as a categorical one.",
            )
        return self._numbers

    @cached_property
    def _numbers(self) -> Vector:
        return self.values[self.codes]

    def _quote(self, faulty: Mask) -> str:
        """The faulty texts and their rows, or nothing if no row has one."""
        if not faulty.any() or not (rows := faulty[self.codes]).any():
            return ""
        words = dict.fromkeys(text[:40] for text in self.texts.take(self.codes[rows][:1000]).to_pylist())
        if self.file_rows is not None:
            rows = np.bincount(self.file_rows[rows]) > 0
        return say(cells_text(words), " in ", rows_text(rows), f" of {self.file}")

    def categories(self) -> Categories:
        return self._categories

    @cached_property
    def _categories(self) -> Categories:
        used = np.flatnonzero(~self._missing)
        encoded = pc.dictionary_encode(self.texts.take(used))
        place = np.full(len(self.texts), -1, dtype=np.int32)
        place[used] = encoded.indices.to_numpy()
        values = np.empty(len(encoded.dictionary))
        values[place[used]] = self.values[used]
        written = list(map(self._written, encoded.dictionary.to_pylist(), values.tolist()))
        codes = place[self.codes]
        if self.value_labels:
            return self._labelled(codes, written, values)
        respelt = self.respellings()
        labels = [respelt.get(text, text) for text in written] if respelt else written
        return Categories.sorted(codes, labels, None if np.isnan(values).any() else values)

    def _written(self, text: str, value: float) -> str:
        """The label of a cell: codes such as 007 and 47.10 as they stand, but 1.0 as 1 and 1,5 as 1.5."""
        if value != value:
            return text if text.isascii() else unicodedata.normalize("NFC", text)
        if text.isdigit() or _CODE_WITH_E.fullmatch(text):
            return text
        if self.looks_like == "text" and not re.fullmatch(r"-?[1-9][0-9]*[.,]0{1,2}|0[.,]0+", text):
            return text
        pointed = text.replace(",", ".")
        return pointed if _AS_WRITTEN.fullmatch(pointed) and _same(pointed, value) else number_label(value)

    def _labelled(self, codes: Indices, written: list[str], values: Vector) -> Categories:
        """Value labels in the order of their codes. Codes that share a label stay apart."""
        names = self.value_labels
        labels = [names.get(x) or names.get(text) or text for text, x in zip(written, values.tolist(), strict=True)]
        shared = {label for label, count in zip(*np.unique(labels, return_counts=True), strict=True) if count > 1}
        labels = [f"{x} ({text})" if x in shared else x for x, text in zip(labels, written, strict=True)]
        aliases = {text: label for text, label in zip(written, labels, strict=True) if text != label}
        return replace(Categories.sorted(codes, labels, values), aliases=aliases)

    def respellings(self) -> dict[str, str]:
        """Words that differ from a commoner one only in case or spacing. Short codes such as a and A stay apart."""
        if self.looks_like != "text" or self.value_labels or len(self.texts) > MAX_SPELLINGS_COMPARED:
            return {}
        alike: dict[str, list[tuple[int, str]]] = defaultdict(list)
        for index, text in enumerate(self.texts.to_pylist()):
            if re.search(r"[^\W\d_]{3}", text) and not self.absent[index]:
                alike[loose(text)].append((index, unicodedata.normalize("NFC", text)))
        groups = [group for group in alike.values() if len({text for _, text in group}) > 1]
        counts = np.bincount(self.codes, minlength=len(self.texts)) if groups else np.zeros(0)
        commonest = [max(group, key=lambda entry: counts[entry[0]])[1] for group in groups]
        return {text: best for group, best in zip(groups, commonest, strict=True) for _, text in group if text != best}

    def take(self, rows: Indices | Mask) -> "CellColumn":
        taken = replace(
            self, codes=self.codes[rows], file_rows=None if self.file_rows is None else self.file_rows[rows]
        )
        if "_categories" in vars(self):  # The labels do not depend on the rows, and each resample would sort them anew.
            vars(taken)["_categories"] = self._categories.take(rows)
        return taken

    def take_or_blank(self, rows: Indices) -> "CellColumn":
        return replace(
            self,
            codes=np.append(self.codes, len(self.texts))[rows],
            texts=pa.concat_arrays([self.texts, pa.array([""], self.texts.type)]),
            values=np.append(self.values, np.nan),
            absent=np.append(self.absent, True),
            marked=np.append(self.marked, False),
            doubtful=np.append(self.doubtful, False),
            file_rows=rows if self.file_rows is None else self.file_rows[rows],
        )

    def markers(self) -> tuple[str, ...]:
        return tuple(pc.unique(self.texts.filter(self.marked)).to_pylist()) if self.marked.any() else ()

    def keeping(self, markers: Collection[str]) -> "CellColumn":
        kept = self.marked & among(self.texts, tuple(markers))
        return replace(self, marked=self.marked & ~kept, looks_like="text") if kept.any() else self

    def dashes_as_zero(self) -> "CellColumn":
        return replace(self, values=np.where(among(self.texts, ("-", "–", "—", "−")) & ~self.absent, 0.0, self.values))


def _same(text: str, value: float) -> bool:
    try:
        return float(text) == value
    except ValueError:
        return False
