"""Labels of totals that name a range of numbers, such as "18-29", "85+" or SDMX's Y_GE85."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

_NUMBER = r"(\d+(?:\.\d+)?)"
_UNIT = re.compile(r"\b(years?( old| of age)?|yrs?|aged?|år|jahren?|ans|años|anni|jaar|vuotta|employees)\b|^y_?")
_UPWARD = (
    r"\+|-|(?:and|or) (?:over|more|older|above|up)|(?:och|og|eller) (?:äldre|over|över)|(?:und|oder) (?:älter|mehr)"
)
_DOWNWARD = r"(?:and|or) (?:under|less|younger|below|fewer)"


class Range(NamedTuple):
    """From `low`, which belongs to it, to `high`, which does if the range is `closed`."""

    low: float
    high: float
    closed: bool = True

    def reaches(self, number: float) -> bool:
        return number <= self.high if self.closed else number < self.high


_FORMS = {
    _NUMBER: lambda a: Range(a, a),
    rf"{_NUMBER} ?(?:-|to|t|bis|à|till|til) ?{_NUMBER}": Range,
    rf"{_NUMBER} ?(?:to under|to less than|bis unter|- ?<) ?{_NUMBER}": lambda a, b: Range(a, b, False),
    rf"\[{_NUMBER}, ?{_NUMBER}\)": lambda a, b: Range(a, b, False),
    rf"{_NUMBER} ?(?:{_UPWARD}|(?:et|ou) plus)": lambda a: Range(a, math.inf),
    rf"(?:>=|≥|ge|at least) ?{_NUMBER}": lambda a: Range(a, math.inf),
    rf"(?:<|lt|under|unter|below|less than) ?{_NUMBER}": lambda b: Range(-math.inf, b, False),
    rf"(?:<=|≤|le|up to) ?{_NUMBER}": lambda b: Range(-math.inf, b),
    rf"{_NUMBER} {_DOWNWARD}": lambda b: Range(-math.inf, b),
}


def ranges_of(labels: Iterable[str]) -> dict[str, Range]:
    """The range of each label that names one. In "20-30" beside "30-40", 30 belongs to the second."""
    found = {label: limits for label in labels if (limits := _range(label))}
    starts = {limits.low for limits in found.values() if limits.low < limits.high}
    return {label: r._replace(closed=False) if r.low < r.high in starts else r for label, r in found.items()}


def overlapping(ranges: Mapping[str, Range]) -> tuple[str, str] | None:
    ordered = sorted(ranges, key=ranges.__getitem__)
    return next(((a, b) for a, b in itertools.pairwise(ordered) if ranges[a].reaches(ranges[b].low)), None)


def _range(label: str) -> Range | None:
    text = re.sub(r"[‐‑‒–—−]", "-", label.casefold())
    text = re.sub(r"(?<=\d)[,\s](?=\d{3}\b)", "", text) if not text.startswith("[") else text
    text = " ".join(_UNIT.sub(" ", text).split())
    for pattern, make in _FORMS.items():
        if found := re.fullmatch(pattern, text):
            limits: Range = make(*map(float, found.groups()))  # type: ignore[operator]
            return limits if limits.low <= limits.high else None
    return None
