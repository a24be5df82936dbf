"""Totals that count households, in a calibration of persons. Each member then counts for a part of the household."""

from dataclasses import replace

import numpy as np

from calimp_core.auxiliary.matrix import Block, ModelMatrix
from calimp_core.auxiliary.totals import Totals
from calimp_core.design.sample import Sample
from calimp_core.errors import Fix, InputError, rows_text, say, setting
from calimp_core.files.crossing import Crossing
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Vector, divide, representatives


def by_unit(
    sample: Sample, matrix: ModelMatrix, totals: Totals, household: str | None
) -> list[tuple[ModelMatrix, Totals]]:
    """The terms that are held to totals of persons, and those that are held to totals of households.

    A term that has both kinds of total is held to both.
    """
    if (of_rows := totals.of_rows) is totals:
        return [(matrix, totals)]
    of_households = replace(
        totals, margins=tuple(replace(m, of_households=False) for m in totals.margins if m.of_households)
    )
    counted = [block for block in matrix.blocks if _is_served(block, of_households, sample.table)]
    if not counted:
        return [(matrix, of_rows)]
    if household is None:
        if not of_rows.margins and sample.spec.cluster is None:
            return [(matrix, of_households)]  # Each row is a household.
        cluster = sample.spec.cluster
        raise InputError(
            f"{totals.name} counts households, but it is not said which rows form one.",
            say(
                "Name the household's column",
                setting("calibration.household"),
                ". If each row is a household, remove the column “unit”.",
            ),
            "calibration",
            (Fix(f"The households are in {cluster}", "calibration.household", cluster),) if cluster else (),
        )
    homes = sample.households(household)
    parts = _parts(sample, homes)
    others = [b for b in matrix.blocks if b not in counted or _is_served(b, of_rows, sample.table)]
    shared = [_per_household(block, homes, parts) for block in counted]
    return [(ModelMatrix(tuple(b), matrix.rows), t) for b, t in ((others, of_rows), (shared, of_households)) if b]


def _is_served(block: Block, totals: Totals, table: Table) -> bool:
    return any(
        {*block.cells.names} <= {*map(table.find, margin.classes)}
        and {*block.numeric}
        == {table.find(part) for name in margin.of for part in ([name] if table.find(name) else name.split(":"))}
        for margin in totals.margins
    )


def _parts(sample: Sample, homes: Crossing) -> Vector:
    """Equal parts for the responding members, or for all where none responded, so that each household sums to 1."""
    answering = np.bincount(homes.codes, sample.responding)[homes.codes] > 0
    bearing = sample.responding | ~answering
    return divide(bearing, np.bincount(homes.codes, bearing)[homes.codes])


def _per_household(block: Block, homes: Crossing, parts: Vector) -> Block:
    known = ~block.missing
    own = np.column_stack([block.cells.codes, np.ones(len(parts)) if block.values is None else block.values])[known]
    differs = np.zeros(len(parts), dtype=bool)
    differs[known] = (own != own[representatives(homes.codes[known], homes.count)][homes.codes[known]]).any(axis=1)
    if differs.any():
        raise InputError(
            say(
                f"The totals of {':'.join(block.term)} count households, but it differs within one, in ",
                rows_text(differs),
                ".",
            ),
            "Give every member the household's value, or count persons in those totals.",
        )
    return replace(block, values=parts if block.values is None else parts * block.values, per_household=True)
