"""The real populations of the validation, each known by its columns."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from calimp_core.errors import InputError, quoted
from calimp_core.files.table import Table
from calimp_core.simulation.validation import designs, grid, situations, statistics
from calimp_core.simulation.validation.cells import Block


class Population(NamedTuple):
    """`is_complete`: whether every unit must have every column."""

    name: str
    columns: tuple[str, ...]
    families: tuple[Callable[[pd.DataFrame, int], Iterator[Block]], ...]
    is_complete: bool = True


POPULATIONS = (
    Population("the California schools", grid.SCHOOLS, (grid.schools, designs.schools)),
    Population("the Swedish municipalities", grid.MUNICIPALITIES, (grid.municipalities,)),
    Population("the Dutch pupils", situations.PUPILS, (situations.pupils, statistics.pupils), is_complete=False),
    Population("the Swiss municipalities", situations.SWISS, (situations.swiss, designs.swiss, statistics.swiss)),
)


def blocks(files: Sequence[Table], runs: int) -> list[Block]:
    found = {_recognised(table): table for table in files}
    if len(found) < len(files):
        raise InputError("The same population is given twice.", "Give each once.")
    return [
        block
        for known, table in found.items()
        for family in known.families
        for block in family(table.to_frame(known.columns), runs)
    ]


def _recognised(table: Table) -> Population:
    for known in POPULATIONS:
        if all(map(table.find, known.columns)):
            for name in known.columns if known.is_complete else ():
                table.require(name, table[name].missing(), "variable", "The grid needs it for every unit.")
            return known
    needs = "; ".join(f"{known.name} {quoted(known.columns, 10)}" for known in POPULATIONS)
    raise InputError(
        f"{table.name} is none of the validation's populations.",
        f"They need these columns: {needs}. For another population, write a study for calimp simulate.",
    )
