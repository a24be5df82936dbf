"""The columns of numbers that describe a design."""

import numpy as np

from calimp_core.errors import InputError, listing, rows_text, say
from calimp_core.files.crossing import Crossing
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Vector

EVERY_ROW = "Every sampled unit needs it, nonrespondents too."


def strata_text(strata: Crossing, cells: Indices) -> str:
    return listing([strata.describe(cell) for cell in cells[:5]], total=len(cells))


def positive(table: Table, name: str, role: str) -> Vector:
    values = table.numbers(name)
    table.require(name, np.isnan(values), role, EVERY_ROW)
    if (values <= 0).any():
        raise InputError(
            say(f'The {role} "{name}" is zero or negative in ', rows_text(values <= 0), "."),
            "It must be positive: correct those rows, or remove them if they were not sampled.",
        )
    return values


def weight_column(table: Table, name: str) -> Vector:
    """A weight of 0 marks a unit that was sampled, but is not to be analysed."""
    values = table.numbers(name)
    table.require(name, np.isnan(values), "design weight", f"{EVERY_ROW} Give 0 to a unit that is to be left out.")
    if (values < 0).any():
        problem = say(f'The design weight "{name}" is negative in ', rows_text(values < 0), ".")
        raise InputError(problem, "Correct those rows, or give 0 to a unit that is to be left out.")
    if not values.any():
        raise InputError(f'The design weight "{name}" is 0 in every row.', "Choose another column.")
    return values
