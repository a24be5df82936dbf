"""Dates as numbers of days."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from calimp_core.linalg.arrays import Vector

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ].+)?")
_YEAR_LAST = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4})")
_SECONDS_PER_DAY = 86_400


def days_of(labels: Sequence[str]) -> Vector | None:
    """Days since 1 January 1970, or None unless every label is a date.

    With the year last, points mean that the day comes first. Otherwise only one order may fit all the dates.
    """
    if not labels or not (_ISO.fullmatch(labels[0]) or _YEAR_LAST.fullmatch(labels[0])):
        return None
    if all(map(_ISO.fullmatch, labels)):
        return _days(labels)
    parts = [match.groups() for match in map(_YEAR_LAST.fullmatch, labels) if match]
    if len(parts) < len(labels):
        return None
    day_first = _days([f"{year}-{second:0>2}-{first:0>2}" for first, _, second, year in parts])
    if all(mark == "." for _, mark, _, _ in parts):
        return day_first
    month_first = _days([f"{year}-{first:0>2}-{second:0>2}" for first, _, second, year in parts])
    return month_first if day_first is None else day_first if month_first is None else None


def _days(texts: Sequence[str]) -> Vector | None:
    try:
        moments = [datetime.fromisoformat(text) for text in texts]
    except ValueError:
        return None
    return np.array([moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() for moment in moments]) / _SECONDS_PER_DAY
