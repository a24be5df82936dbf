"""Labels of totals that name a range of numbers, such as "18-29", "85+" or SDMX's Y_GE85."""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import NamedTuple

_NUMBER = r"(\d+(?:\.\d+)?)"
_UNIT = re.compile(
    r"\b(years?( old| of age)?|yrs?|aged?|ages|from|de|år|jahren?|ans|años|anos|anni|jaar|vuotta|lat|employees)\b"
    r"|^y_?|[歳岁세]"
)
_UPWARD = (
    r"\+|-|plus|以上|(?:and|or|&) (?:over|more|older|above|up)|(?:och|og|eller) (?:äldre|over|över|mer)"
    r"|(?:und|oder) (?:älter|mehr)|(?:et|ou) (?:plus|mais)|[yo] más|e (?:più|oltre)|(?:en|of) ouder"
)
_DOWNWARD = r"(?:and|or|&) (?:under|less|younger|below|fewer)|以下"
_ABOVE = re.compile(rf"(?:>|gt|over|above|more than|older than|über|över) ?{_NUMBER}")


class Range(NamedTuple):
    """From `low`, which belongs to it, to `high`, which does if the range is `closed`."""

    low: float
    high: float
    closed: bool = True

    def reaches(self, number: float) -> bool:
        return number <= self.high if self.closed else number < self.high


_FORMS = {
    _NUMBER: lambda a: Range(a, a),
    rf"{_NUMBER} ?(?:-|to|t|bis|à|a|till|til|tot en met) ?{_NUMBER}": Range,
    rf"{_NUMBER} ?(?:to under|to less than|bis unter|- ?<) ?{_NUMBER}": lambda a, b: Range(a, b, False),
    rf"\[{_NUMBER}, ?{_NUMBER}\)": lambda a, b: Range(a, b, False),
    rf"\[{_NUMBER}, ?inf[)\]]": lambda a: Range(a, math.inf),
    rf"{_NUMBER} ?(?:{_UPWARD})": lambda a: Range(a, math.inf),
    rf"(?:>=|≥|ge|at least) ?{_NUMBER}": lambda a: Range(a, math.inf),
    rf"(?:<|lt|under|unter|below|less than|younger than|moins|menos) ?{_NUMBER}": lambda b: Range(-math.inf, b, False),
    rf"(?:<=|≤|le|up to) ?{_NUMBER}": lambda b: Range(-math.inf, b),
    rf"{_NUMBER} ?(?:{_DOWNWARD})": lambda b: Range(-math.inf, b),
}


def ranges_of(labels: Iterable[str]) -> dict[str, Range]:
    """The range of each label that names one. In "20-30" beside "30-40", 30 belongs to the second."""
    texts = {label: _plain(label) for label in labels}
    found = {label: limits for label, text in texts.items() if (limits := _range(text))}
    ends = {limits.high for limits in found.values() if limits.closed}
    for label, text in texts.items():
        if above := _ABOVE.fullmatch(text):
            # Offices write both "65-84, over 84" and "65-84, over 85" for the same groups.
            limit = float(above[1])
            next_up = limit + 1 if limit.is_integer() else math.nextafter(limit, math.inf)
            found[label] = Range(next_up if limit in ends else limit, math.inf)
    starts = {limits.low for limits in found.values() if limits.low < limits.high}
    return {label: r._replace(closed=False) if r.low < r.high in starts else r for label, r in found.items()}


def overlapping(ranges: Mapping[str, Range]) -> tuple[str, str] | None:
    ordered = sorted(ranges, key=ranges.__getitem__)
    return next(((a, b) for a, b in itertools.pairwise(ordered) if ranges[a].reaches(ranges[b].low)), None)


def _plain(label: str) -> str:
    """Without units, thousands separators and the variety of dashes."""
    text = re.sub(r"[‐‑‒–—−~〜]|(?<=\d)_(?=\d)", "-", unicodedata.normalize("NFKC", label).casefold())
    text = re.sub(r"(?<=\d)[,\s](?=\d{3}\b)", "", text) if not text.startswith("[") else text
    return " ".join(_UNIT.sub(" ", text).replace("_", " ").split())


def _range(text: str) -> Range | None:
    for pattern, make in _FORMS.items():
        if found := re.fullmatch(pattern, text):
            limits: Range = make(*map(float, found.groups()))  # type: ignore[operator]
            return limits if limits.low <= limits.high else None
    return None
