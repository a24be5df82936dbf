"""What an example consists of."""

from dataclasses import dataclass

import pandas as pd

from calimp_core.files.table import Table
from calimp_core.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Example:
    """A recipe, the CSV files that it names, and the target population with every study value known."""

    recipe: Recipe
    files: dict[str, bytes]
    population: Table


def rounded_csv(frame: pd.DataFrame) -> bytes:
    return frame.to_csv(index=False, lineterminator="\n", float_format="%.12g").encode()


def margins(population: pd.DataFrame, counts: list[list[str]], sums: list[str]) -> pd.DataFrame:
    """A totals file with the counts by each list of variables, and the sum of each of `sums`."""
    parts = [population.groupby(names, observed=True).size().rename("total").reset_index() for names in counts]
    parts.append(pd.DataFrame({"of": sums, "total": [float(population[name].sum()) for name in sums]}))
    table = pd.concat(parts, ignore_index=True)
    return table[[*table.columns.drop(["of", "total"]), "of", "total"]]
