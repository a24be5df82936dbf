"""The estimates that a table stands for."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from calimp_core.analysis.stages import Stages, at_step
from calimp_core.errors import InputError, say, setting
from calimp_core.estimation.results import Estimates, estimates_frame
from calimp_core.estimation.statistics import statistic_of
from calimp_core.files.table import Table
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.recipe.tables import TableSpec


class Question(NamedTuple):
    """One row variable of a table, with an estimate for each column variable. `number` counts over all tables."""

    number: int
    table: TableSpec
    name: str
    specs: tuple[EstimateSpec, ...]


def is_of_categories(spec: EstimateSpec) -> bool:
    return "category" in statistic_of(spec).own_keys()


def questions(stages: Stages) -> list[Question]:
    if not stages.recipe.table:
        return []
    with at_step("tables"):
        return stages.cache.call(_questions, stages.recipe.table, stages.sample.table)


def all_estimates(stages: Stages) -> list[EstimateSpec]:
    """The recipe's estimates, and then those of its tables."""
    return [*stages.recipe.estimate, *(spec for question in questions(stages) for spec in question.specs)]


def _questions(tables: Sequence[TableSpec], data: Table) -> list[Question]:
    """A table that has no rows yet has none."""
    named = [(table, name) for table in tables for name in dict.fromkeys(map(data.resolve, table.rows))]
    return [Question(number, *pair, tuple(_specs(*pair, data))) for number, pair in enumerate(named, 1)]


def _specs(table: TableSpec, name: str, data: Table) -> Iterator[EstimateSpec]:
    statistic = table.statistic or ("proportion" if data.is_categorical(name) else "mean")
    columns: list[tuple[str, ...]] = [(column,) for column in dict.fromkeys(map(data.resolve, table.columns))]
    for by in columns or [()]:
        yield EstimateSpec(statistic=statistic, variable=name, by=by, where=table.where, gaps=table.gaps)


def require_rows(tables: Sequence[TableSpec]) -> None:
    for number, table in enumerate(tables, 1):
        if not table.rows:
            raise InputError(
                f"Table {number} has no questions.",
                say("Choose them", setting("table.rows"), ", or remove it."),
                "tables",
            )


def cells_frame(questions: Sequence[Question], estimate: Callable[[EstimateSpec], Sequence[Estimates]]) -> pd.DataFrame:
    """The cells as rows of estimates.csv, with the number of their `table`. Each has the whole population once."""
    results, kept, numbers = [], [], []
    for question in questions:
        for of_category in zip(*map(estimate, question.specs), strict=True):
            for place, result in enumerate(of_category):
                results.append(result)
                kept.append(np.arange(len(result.domains)) >= min(place, 1))
                numbers.append(np.full(len(result.domains), question.number))
    return estimates_frame(results).assign(table=pd.array(np.concatenate(numbers), "Int64"))[np.concatenate(kept)]
