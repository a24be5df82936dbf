"""The tables as they are published: each question by all its background variables, with weak cells marked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np
import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.cross_tables import CrossTable, cross_table, dominance
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.analysis.table_specs import Question, is_of_categories, require_rows
from calimp_core.errors import Finding
from calimp_core.estimation.cautions import FEW_RESPONDENTS
from calimp_core.estimation.results import Estimates
from calimp_core.estimation.statistics import statistic_of
from calimp_core.estimation.table_tests import holm
from calimp_core.linalg.arrays import Dense, Mask, Vector, divide
from calimp_core.recipe.tables import CellRules

FEWEST_PUBLISHED = 3
TEST_COLUMNS = ["name", "by", "f", "df1", "df2", "p", "method", "where", "table"]


class Column(NamedTuple):
    """`place` is its domain's among the results of its cross table. The whole population has no variable or letter."""

    cross_table: CrossTable
    place: int
    variable: str = ""
    category: str = ""
    letter: str = ""


@dataclass(frozen=True, eq=False)
class Panel:
    """One question. The arrays are (rows, columns), and the first column is the whole population.

    rows: the question's categories, or one empty label for a numeric question.
    exceeds: for each cell, the letters of its variable's columns that it is clearly larger than.
    """

    question: Question
    cross_tables: list[CrossTable]
    rows: list[str]
    columns: list[Column]
    values: Dense
    margins: Dense
    answered: Vector
    flagged: Mask
    withheld: Mask
    exceeds: list[list[list[str]]]

    @property
    def is_share(self) -> bool:
        spec = self.question.specs[0]
        return is_of_categories(spec) and not statistic_of(spec).is_sum()

    def result(self, row: int, column: int) -> tuple[Estimates, int]:
        """The estimates behind a cell, and its domain's place among them."""
        return self.columns[column].cross_table.results[row], self.columns[column].place

    @property
    def findings(self) -> list[Finding]:
        """The first of each kind. Small columns are not mentioned where the rules mark them."""
        of_tables = (chain(t.findings, *(result.findings for result in t.results)) for t in self.cross_tables)
        kinds: dict[str, Finding] = {}
        for finding in chain(*of_tables):
            kinds.setdefault(finding.code, finding)
        if (self.flagged | self.withheld)[:, self.answered < FEW_RESPONDENTS].all():
            kinds.pop("small_domain", None)
        return list(kinds.values())


def panel(analysis: Analysis, question: Question) -> Panel:
    tables, rules = [cross_table(analysis, spec) for spec in question.specs], analysis.recipe.publication
    columns = [Column(tables[0], 0), *(column for table in tables for column in _columns(table))]

    def side_by_side(figures: Sequence[Dense]) -> Dense:
        return np.hstack([figures[0][:, :1], *(each[:, 1:] for each in figures)])

    values, se, width, answered, imputed = (
        side_by_side([np.array([figure(result) for result in table.results]) for table in tables])
        for figure in (
            lambda r: r.values,
            lambda r: r.se,
            lambda r: r.high - r.low,
            lambda r: r.bases.answered,
            lambda r: r.bases.share_imputed,
        )
    )
    dominated = np.zeros(values.shape)
    if rules.flag.dominance or rules.withhold.dominance:
        dominated = side_by_side([dominance(analysis, table, rules.largest_units)[None] for table in tables])
    spec, first = question.specs[0], analysis.completion.first_data()
    is_share = is_of_categories(spec) and not statistic_of(spec).is_sum()

    def breaking(limits: CellRules) -> Mask:
        above = [(limits.cv, divide(se, np.abs(values), 0.0)), (limits.share_imputed, imputed)]
        above += [(limits.interval_width, width * is_share), (limits.dominance, dominated)]
        weak = answered < (limits.respondents or 0)
        for limit, figures in above:
            weak = weak | (figures > (np.inf if limit is None else limit))
        return weak

    withheld = breaking(rules.withhold) | (answered < FEWEST_PUBLISHED) | np.isnan(values)
    flagged = (breaking(rules.flag) | np.isnan(width)) & ~withheld
    outputs = statistic_of(spec).outputs(first, analysis.sample.counted)
    rows = [output.parts.get("category", "") for output in outputs]
    exceeds = _exceeds(tables, columns, values, withheld, 1 - analysis.recipe.variance.level)
    return Panel(question, tables, rows, columns, values, width / 2, answered[0], flagged, withheld, exceeds)


def _columns(table: CrossTable) -> Iterator[Column]:
    result = table.results[0]
    for place, domain in enumerate(result.domains[1:], 1):
        ((variable, category),) = result.categories[domain].items()
        turn, letter = divmod(place - 1, 26)
        is_compared = not np.isnan(table.p_values[:, place]).all()
        yield Column(table, place, variable, category, (ascii_lowercase[letter] + str(turn or "")) * is_compared)


def _exceeds(
    tables: Sequence[CrossTable], columns: Sequence[Column], values: Dense, withheld: Mask, level: float
) -> list[list[list[str]]]:
    """Holm's rule is applied to the pairs of published cells in one row of one background variable."""
    letters: list[list[list[str]]] = [[[] for _ in columns] for _ in values]
    for table in tables:
        own = np.array([at for at, column in enumerate(columns) if column.cross_table is table and column.place], int)
        for row, p_values in enumerate(table.p_values[:, 1:, 1:]):
            shown = ~withheld[row, own]
            first, second = np.nonzero(np.triu(np.outer(shown, shown) & ~np.isnan(p_values), 1))
            differ = holm(p_values[first, second], level)
            for pair in zip(own[first[differ]].tolist(), own[second[differ]].tolist(), strict=True):
                lower, higher = sorted(pair, key=values[row].__getitem__)
                letters[row][higher].append(columns[lower].letter)
    return letters


def panels(analysis: Analysis, progress: Progress | None = None) -> list[Panel]:
    made: list[Panel] = []
    for question in analysis.questions:
        if progress:
            progress(
                len(made) / len(analysis.questions), f"Testing table {question.number} of {len(analysis.questions)}"
            )
        made.append(panel(analysis, question))
    return made


def tests_frame(made: Sequence[Panel]) -> pd.DataFrame:
    """The table of tests.csv."""
    rows = [
        (each.question.name, table.spec.by[0], *table.test, table.test.p, table.method, table.spec.where or "", number)
        for each in made
        for number in [each.question.number]
        for table in each.cross_tables
        if table.test is not None
    ]
    return pd.DataFrame(rows, columns=TEST_COLUMNS)


def outputs(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    require_rows(analysis.recipe.table)
    if not (made := panels(analysis, progress)):
        return Outputs()
    return Outputs({"tests": tests_frame(made)}, findings=tuple(found for each in made for found in each.findings))
