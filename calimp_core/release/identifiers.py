"""Columns that look like identifiers, although the recipe does not declare them."""

import re

import numpy as np

from calimp_core.design.guessing import IDENTIFIER
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Vector

FEWEST_VALUES = 20
LARGEST_HOUSEHOLD = 10
# A quantity has about as many ties as neighbours one apart, so this many neighbours without a tie are no chance.
_NEIGHBOURS = 10
_LONG_NUMBER = 10**6
_OTHER_NAMES = r"(\w+_)?(nr|no|key|serial)|(hh|p|pers|person|resp|case)(id|nr)|person|household"


def why_an_identifier(table: Table, name: str) -> str | None:
    """The reason for taking a column as the number or name of a unit or a household; None if there is none."""
    column = table[name]
    given = ~column.missing()
    if column.kind == "number":
        values = column.numbers(name)[given]
        return _about_numbers(name, values) if (values == np.round(values)).all() else None
    distinct = len(np.unique(column.categories().codes[given]))
    if distinct >= FEWEST_VALUES and 2 * distinct > given.sum():
        return "most of its texts differ"
    return _by_name(name, distinct, int(given.sum()))


def _about_numbers(name: str, values: Vector) -> str | None:
    distinct = np.unique(values)
    if len(distinct) < FEWEST_VALUES or len(values) > LARGEST_HOUSEHOLD * len(distinct):
        return None
    neighbours, steps = int((np.diff(distinct) == 1).sum()), np.diff(values)
    if len(distinct) == len(values):
        one_length = distinct[0] >= _LONG_NUMBER and len(f"{distinct[0]:.0f}") == len(f"{distinct[-1]:.0f}")
        if neighbours >= _NEIGHBOURS or one_length or (steps > 0).all():
            return "it has whole numbers, and none repeats"
    elif (steps >= 0).all() and len(distinct) >= 10 * FEWEST_VALUES:
        return "it numbers small groups of rows in order"
    return _by_name(name, len(distinct), len(values))


def _by_name(name: str, distinct: int, count: int) -> str | None:
    words = re.sub(r"\W+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)).lower()
    is_named = re.fullmatch(IDENTIFIER[0], words) or re.fullmatch(_OTHER_NAMES, words)
    is_fine = distinct >= FEWEST_VALUES and count <= LARGEST_HOUSEHOLD * distinct
    return "by its name, and few rows share a value" if is_named and is_fine else None
