"""The built-in populations, all of them synthetic."""

from functools import cache

import numpy as np

from calimp_core.auxiliary.recode import recode_table
from calimp_core.errors import InputError, suggestion
from calimp_core.files.categories import Categories
from calimp_core.files.columns import CategoryColumn, Column, NumberColumn
from calimp_core.files.source import Source
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Vector
from calimp_core.recipe.files import FileSpec
from calimp_core.simulation.examples import EXAMPLES, load_example
from calimp_core.simulation.study import DesignSpec, PopulationSpec

BUILT_IN = {"incomes": "Incomes"} | {name: title for name, (title, _) in EXAMPLES.items()}
# Lundström and Särndal (2001), Example 3.1.1: women, then men.
COUNTS, MEAN_INCOMES = (17_416, 17_062), (135_689, 196_592)


def load_population(spec: PopulationSpec, source: Source, design: DesignSpec | None = None) -> Table:
    """The population with its recodes made, and with the design's variables as categories."""
    table = recode_table(_as_given(spec, source), spec.recode)[0]
    design_names = (*design.strata, *filter(None, [design.cluster])) if design else ()
    codes = set(map(table.resolve, (*spec.categorical, *design_names)))

    def parsed_once(name: str, column: Column) -> Column:
        if name in codes or column.kind == "text":
            return CategoryColumn(column.categories())
        return NumberColumn(column.numbers(name)) if column.kind == "number" else column

    columns = {name: parsed_once(name, column) for name, column in table.columns.items()}
    return Table(table.name, columns, table.rows, table.findings)


def _as_given(spec: PopulationSpec, source: Source) -> Table:
    if spec.reading is not None and spec.reading.name != spec.file:
        raise InputError(
            f'The study has reading options for "{spec.reading.name}", which is not its population.',
            "Name the population's file in them, or remove them.",
        )
    if spec.file is not None and spec.built_in is None:
        return source.table(spec.reading or FileSpec(name=spec.file))
    if spec.file is not None or spec.built_in is None:
        raise InputError("The study needs one population.", "Give either built_in or file under [population].")
    if spec.built_in not in BUILT_IN:
        raise InputError(f'There is no built-in population "{spec.built_in}".', suggestion(spec.built_in, BUILT_IN))
    return incomes() if spec.built_in == "incomes" else load_example(spec.built_in).population


@cache
def incomes() -> Table:
    """Persons with the counts and mean incomes by sex of Lundström and Särndal's example. All else is invented."""
    rng = np.random.default_rng(311)
    sex = np.repeat([0, 1], COUNTS)
    size = len(sex)
    age, district = rng.choice(4, size, p=[0.28, 0.27, 0.26, 0.19]), rng.integers(0, 1500, size)
    region = np.searchsorted([750, 1200, 1410], district, "right")
    level = np.array([0.75, 1.15, 1.2, 0.85])[age] * rng.gamma(50, 0.02, 1500)[district] * rng.gamma(5, 0.2, size)
    last_year = level * np.array(MEAN_INCOMES)[sex] * 0.97
    income = last_year * rng.gamma(25, 0.04, size)
    income *= (np.array(MEAN_INCOMES) * COUNTS / np.bincount(sex, income))[sex]
    columns = {
        "sex": (sex, ("female", "male")),
        "age_group": (age, ("18-34", "35-49", "50-64", "65-79")),
        "region": (region, ("capital", "south", "north", "islands")),
        "district": (district, tuple(f"D{number}" for number in range(1, 1501))),
        "birth_quarter": (rng.integers(0, 4, size), ("Q1", "Q2", "Q3", "Q4")),
    }
    return synthetic_table(columns, {"income_last_year": last_year.round(), "income": income})


def synthetic_table(categories: dict[str, tuple[Indices, tuple[str, ...]]], numbers: dict[str, Vector]) -> Table:
    """A population from codes with their labels, and numbers."""
    columns: dict[str, Column] = {name: CategoryColumn(Categories.sorted(*coded)) for name, coded in categories.items()}
    columns |= {name: NumberColumn(values) for name, values in numbers.items()}
    return Table("the synthetic population", columns, len(next(iter(numbers.values()))))
