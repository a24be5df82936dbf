"""The columns that describe a design."""

from contextlib import suppress

import numpy as np

from calimp_core.design.replicate_columns import matching_columns
from calimp_core.errors import InputError, listing, rows_text, say
from calimp_core.files.crossing import Crossing
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Vector
from calimp_core.recipe.sample import SampleSpec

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


def role_columns(table: Table, spec: SampleSpec) -> set[str]:
    """The columns that only name the units, or describe the design or the response."""
    names = [spec.identifier, spec.weight, spec.probability, spec.population_size, spec.response, spec.cluster]
    names += [name for stage in spec.stage for name in (stage.cluster, stage.population_size)]
    names += [spec.second_phase.cluster] if spec.second_phase else []
    with suppress(InputError):
        names += matching_columns(table, spec.replicate_weights.columns, spec.weight) if spec.replicate_weights else []
    return set(filter(None, (table.find(name) for name in names if name)))
