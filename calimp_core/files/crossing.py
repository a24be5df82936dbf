"""The cells that several categorical variables form together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calimp_core.errors import labels_text
from calimp_core.files.categories import Categories
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Indices, Mask, compact, representatives


@dataclass(frozen=True, eq=False)
class Crossing:
    """`codes[k]` is the cell of row k, or -1. `variables[j].codes[c]` is the category of cell c on `names[j]`."""

    names: tuple[str, ...]
    codes: Indices
    count: int
    variables: tuple[Categories, ...]

    @cached_property
    def incomplete(self) -> bool:
        """Whether some row is in no cell."""
        return bool(np.count_nonzero(self.codes < 0))

    def values(self, cell: int) -> tuple[str, ...]:
        return tuple(variable.labels[variable.codes[cell]] for variable in self.variables)

    def label(self, cell: int) -> str:
        """`region=north, sex=male`."""
        return ", ".join(f"{name}={value}" for name, value in zip(self.names, self.values(cell), strict=True))

    def describe(self, cell: int) -> str:
        return describe_cell(self.names, self.values(cell))


def describe_cell(names: Sequence[str], values: Sequence[str]) -> str:
    """`region = "north" and sex = "male"`, for a sentence."""
    words = " and ".join(f'{name} = "{value}"' for name, value in zip(names, values, strict=True))
    return labels_text([words]) if words else "the whole sample"


def cell_labels(cells: Crossing) -> tuple[str, ...]:
    """`north, male` for each cell, as a recipe's tables by cell are keyed."""
    return tuple(", ".join(cells.values(cell)) for cell in range(cells.count))


def cross(names: Sequence[str], variables: Sequence[Categories], rows: Mask) -> Crossing:
    """The cells that occur among `rows`. Other rows, and rows with a missing category, get -1."""
    for variable in variables:
        rows = rows & (variable.codes >= 0)
    inside = int(np.count_nonzero(rows))
    everyone = inside == len(rows)
    parts = [variable if everyone else variable.take(rows) for variable in variables]
    codes, count = combine([(part.codes, len(part.labels)) for part in parts], inside)
    examples = representatives(codes, count) if parts else codes
    cells = tuple(part.take(examples) for part in parts)
    if not everyone:
        codes, of_rows = np.full(len(rows), -1, dtype=np.intp), codes
        codes[rows] = of_rows
    return Crossing(tuple(names), codes, count, cells)


def combine(classifications: Sequence[tuple[Indices, int]], rows: int) -> tuple[Indices, int]:
    """Number, in order, the combinations that occur of several (codes, count) classifications."""
    if not classifications:
        return np.zeros(rows, dtype=np.intp), min(rows, 1)
    codes: Indices = classifications[0][0].astype(np.intp)  # A copy, which is changed in place.
    count = classifications[0][1]
    for more, size in classifications[1:]:
        if count * size > 4 * rows + 1000:
            codes, used = compact(codes, count)
            count = len(used)
        codes *= size
        codes += more
        count *= size
    codes, used = compact(codes, count)
    return codes, len(used)
