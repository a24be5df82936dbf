"""Numbers written as text, with a decimal point or a decimal comma."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Mask, Vector

Texts: TypeAlias = Any  # An Arrow array of strings, without nulls.

# Put before a number that a workbook stores as a number, which no choice of decimal mark may change.
STORED = "\ue000"
MARKERS = ("NA", ".", "..", "NaN", "nan")
_SPACERS = " \u00a0\u202f\u2009'’"
_WIDE_SIGNS = str.maketrans("．，－＋％٫", ".,-+%.")
_CANDIDATE = f"^{STORED}?[-+−–]?[0-9.,][-+0-9.,eE%{_SPACERS}]*$"


def _pattern(decimal: str, thousands: str) -> str:
    grouped = "|".join(f"[1-9][0-9]{{0,2}}([{signs}][0-9]{{3}})+" for signs in (thousands, _SPACERS))
    return f"^[-+−–]?(([0-9]+|{grouped})([{decimal}][0-9]*)?|[{decimal}][0-9]+)([eE][-+]?[0-9]+)?([{_SPACERS}]?%)?$"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_EITHER = re.compile("|".join([*_PATTERNS.values(), f"^{STORED}.*"]))


def is_numeral(text: str) -> bool:
    return _EITHER.match(text if text.isascii() else _in_ascii_digits(text)) is not None


def _in_ascii_digits(text: str) -> str:
    return "".join(str(unicodedata.decimal(sign, sign)) for sign in text).translate(_WIDE_SIGNS)


def with_ascii_digits(texts: Texts) -> Texts:
    """Numbers in full-width digits, or in those of another script, respelt. Other texts stay as they are."""
    if pc.all(pc.string_is_ascii(texts)).as_py() is not False:
        return texts
    foreign = matching(texts, r"[^\P{Nd}0-9]")
    respelt = [_in_ascii_digits(text) if is_numeral(text) else text for text in texts.filter(foreign).to_pylist()]
    return pc.replace_with_mask(texts, pa.array(foreign), pa.array(respelt, texts.type)) if respelt else texts


def mask(flags: Any) -> Mask:
    return np.array(flags.to_numpy(zero_copy_only=False), dtype=bool)


def matching(texts: Texts, pattern: str) -> Mask:
    return mask(pc.match_substring_regex(texts, pattern))


def among(texts: Texts, words: tuple[str, ...]) -> Mask:
    return mask(pc.is_in(texts, pa.array(words, texts.type)))


@dataclass(frozen=True, eq=False)
class Readings:
    """The value of each text under either decimal mark, NaN where it is no number under that mark."""

    texts: Texts
    by_mark: dict[str, Vector]

    @cached_property
    def ambiguous(self) -> Mask:
        """Such as 1,234."""
        return np.abs(self.by_mark["."] - self.by_mark[","]) > 0

    @cached_property
    def numeric(self) -> Mask:
        return ~np.isnan(self.by_mark["."]) | ~np.isnan(self.by_mark[","])

    def only_under(self, mark: str) -> Mask:
        return self.numeric & np.isnan(self.by_mark[other_mark(mark)])

    @cached_property
    def mark(self) -> str | None:
        """The decimal mark that the texts themselves show, if any."""
        points, commas = self.only_under(".").sum(), self.only_under(",").sum()
        return None if points == commas == 0 else "." if points >= commas else ","


def other_mark(mark: str) -> str:
    return "," if mark == "." else "."


def read_numerals(texts: Texts, skip: Mask) -> Readings:
    """The texts marked `skip` are left as NaN."""
    try:
        point = _finite(pc.if_else(pa.array(skip), None, texts) if skip.any() else texts)
    except pa.ArrowInvalid:
        return Readings(texts, _read_both_ways(texts, skip))
    comma, dotted = point, mask(pc.match_substring(texts, ".")) & ~skip
    if dotted.any():
        comma = np.where(dotted, np.nan, point)
        # With a decimal comma, a point must be followed by three digits.
        lengths, points = pc.binary_length(texts).to_numpy(), pc.find_substring(texts, ".").to_numpy()
        short = np.flatnonzero(dotted & (lengths - points > 3) & (lengths <= 12))
        comma[short] = _read(texts.take(short), ",")
    return Readings(texts, {".": point, ",": comma})


def _read_both_ways(texts: Texts, skip: Mask) -> dict[str, Vector]:
    by_mark = {mark: np.full(len(texts), np.nan) for mark in _PATTERNS}
    places = np.flatnonzero(matching(texts, _CANDIDATE) & ~skip)
    if len(places):
        candidates = texts.take(places)
        stored = mask(pc.starts_with(candidates, STORED))
        exact = _read(pc.utf8_ltrim(candidates.filter(stored), STORED), ".")
        for mark, values in by_mark.items():
            values[places] = _read(candidates, mark)
            values[places[stored]] = exact
    return by_mark


def _read(texts: Texts, mark: str) -> Vector:
    values, valid = np.full(len(texts), np.nan), matching(texts, _PATTERNS[mark])
    if valid.any():
        texts = texts.filter(valid)
        plain = pc.replace_substring_regex(texts, f"[{other_mark(mark)}{_SPACERS}%+]", "")
        plain = pc.replace_substring(pc.replace_substring_regex(plain, "[−–]", "-"), ",", ".")
        values[valid] = _finite(plain) / np.where(mask(pc.ends_with(texts, "%")), 100, 1)
    return values


def _finite(texts: Texts) -> Vector:
    values = pc.cast(texts, pa.float64()).to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(values), values, np.nan)
