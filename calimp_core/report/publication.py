"""The words and figures of a published table, which the page, the report and the workbook share."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from calimp_core.analysis import Analysis
from calimp_core.analysis.publication import FEWEST_PUBLISHED, Panel
from calimp_core.errors import counted, listing
from calimp_core.estimation.statistics import statistic_of
from calimp_core.estimation.table_tests import FTest
from calimp_core.recipe.tables import CellRules
from calimp_core.report.estimates import capital
from calimp_core.report.numbers import NOT_AVAILABLE, decimals_for, number

WITHHELD = ":"
PRIMARY_ONLY = (
    "This is primary suppression only: a withheld figure may follow from the others by subtraction, so it is no "
    "disclosure control."
)
_TESTS = {
    "rao_scott": "Rao and Scott's second-order F test of independence",
    "wald": "an adjusted Wald test that the columns are equal",
}


class Banner(NamedTuple):
    """The columns of one background variable, or the one of the whole population."""

    label: str
    columns: range
    test: str


@dataclass(frozen=True, eq=False)
class Published:
    """A panel in words. Its values and margins are multiplied by `factor`, and shown with `decimals`."""

    panel: Panel
    title: str
    subtitle: str
    rows: list[str]
    banners: list[Banner]
    factor: float
    decimals: int
    notes: list[str]

    def heading(self, column: int) -> str:
        own = self.panel.columns[column]
        return f"{own.category} ({own.letter})" if own.letter else own.category or "All"

    def value(self, row: int, column: int) -> str:
        if self.panel.withheld[row, column]:
            return WITHHELD
        text = number(self.factor * self.panel.values[row, column], decimals=self.decimals)
        return f"({text})" if self.panel.flagged[row, column] else text

    def margin(self, row: int, column: int) -> str:
        """With the letters of the columns that the cell exceeds."""
        margin = self.factor * self.panel.margins[row, column]
        if self.panel.withheld[row, column] or np.isnan(margin):
            return ""
        return f"±{number(margin, decimals=self.decimals)} {self.letters(row, column)}".strip()

    def letters(self, row: int, column: int) -> str:
        return " ".join(self.panel.exceeds[row][column])

    def base(self, column: int) -> str:
        count = int(self.panel.answered[column])
        return f"{count:,}" if count >= FEWEST_PUBLISHED or count == 0 else WITHHELD

    def texts(self) -> tuple[list[str], list[list[str]]]:
        """The labels of the rows, with the bases and any tests at the foot; and the texts of each column."""
        feet = ["Answered", "Test"] if any(banner.test for banner in self.banners) else ["Answered"]

        def of_column(banner: Banner, column: int) -> list[str]:
            cells = [f"{self.value(row, column)} {self.margin(row, column)}".strip() for row in range(len(self.rows))]
            return cells + [self.base(column), banner.test if column == banner.columns[0] else ""][: len(feet)]

        return [*self.rows, *feet], [of_column(banner, column) for banner in self.banners for column in banner.columns]

    def to_frame(self) -> pd.DataFrame:
        """As text, with a column for each category of each background variable."""
        rows, columns = self.texts()
        headings = [(banner.label, self.heading(column)) for banner in self.banners for column in banner.columns]
        return pd.DataFrame(list(zip(*columns, strict=True)), rows, pd.MultiIndex.from_tuples(headings), dtype=object)


def published(analysis: Analysis, panel: Panel) -> Published:
    question, labels = panel.question, analysis.sample.table.labels
    spec, statistic = question.table, statistic_of(question.specs[0])
    title = f"Table {question.number}. " + ": ".join(
        filter(None, [spec.title, labels.get(question.name, question.name)])
    )
    what = "Per cent of each column" if panel.is_share else capital(statistic.noun)
    what += f", in {spec.unit}" if spec.unit and panel.rows == [""] else ""
    among = f", among units where {spec.where}" if spec.where else ""
    among += ", of those who answered" if spec.gaps == "exclude" else ""
    level, factor = f"{100 * analysis.recipe.variance.level:g}%", 100.0 if panel.is_share else 1.0
    banners = []
    for variable, group in groupby(enumerate(panel.columns), lambda pair: pair[1].variable):
        places = [place for place, _ in group]
        test = panel.columns[places[0]].cross_table.test if variable else None
        banners.append(Banner(labels.get(variable, variable), range(places[0], places[-1] + 1), _p_value(test)))
    rows = [label or capital(statistic.noun) for label in panel.rows]
    subtitle = f"{what}{among}, with {level} margins of error"
    return Published(
        panel, title, subtitle, rows, banners, factor, _decimals(panel, factor), [*_notes(analysis, panel)]
    )


def _p_value(test: FTest | None) -> str:
    if test is None:
        return ""
    return NOT_AVAILABLE if np.isnan(test.p) else "p < 0.001" if test.p < 0.001 else f"p = {test.p:.3f}"


def _decimals(panel: Panel, factor: float) -> int:
    """One for per cent, and else those that give the typical margin two digits."""
    if panel.is_share:
        return 1
    margins = panel.margins[~panel.withheld & (panel.margins > 1e-9 * np.abs(panel.values))]
    return decimals_for(factor * margins, 2) if len(margins) else decimals_for(panel.values.round(9), 3)


def _notes(analysis: Analysis, panel: Panel) -> Iterator[str]:
    recipe = analysis.recipe
    yield "The margin of error is half the length of the interval. “Answered” counts the units that gave the item."
    if methods := [_TESTS[name] for name in _TESTS if any(table.method == name for table in panel.cross_tables)]:
        yield (
            f"The p-value is that of {listing(methods)}. A letter names a column of the same variable whose figure is "
            f"smaller at the {100 * (1 - recipe.variance.level):g}% level, by Holm's rule for the pairs in that row."
        )
    rules = recipe.publication
    if panel.flagged.any():
        reasons = [
            *_reasons(rules.flag, rules.largest_units),
            *["no interval"] * bool(np.isnan(panel.margins[panel.flagged]).any()),
        ]
        yield f"A figure in brackets is uncertain: it has {', or '.join(reasons)}."
    if panel.withheld.any():
        least = max(rules.withhold.respondents or 0, FEWEST_PUBLISHED)
        reasons = [*_reasons(rules.withhold.but(respondents=least), rules.largest_units)]
        yield f"A colon stands for a figure that is withheld: it has {', or '.join(reasons)}. {PRIMARY_ONLY}"


def _reasons(rules: CellRules, largest: int) -> Iterator[str]:
    if rules.respondents:
        yield f"fewer than {rules.respondents:,} units that answered"
    if rules.cv is not None:
        yield f"a coefficient of variation above {100 * rules.cv:g}%"
    if rules.interval_width is not None:
        yield f"an interval wider than {100 * rules.interval_width:g} percentage points"
    if rules.share_imputed is not None:
        yield f"more than {100 * rules.share_imputed:g}% imputed"
    if rules.dominance is not None:
        yield f"more than {100 * rules.dominance:g}% of its total from {counted(largest, 'unit')}"


def pages_of(banners: list[Banner], most: int) -> list[list[Banner]]:
    """The background variables in groups of at most `most` columns. One is cut only where no page would hold it."""
    pages: list[list[Banner]] = [[]]
    for banner in banners:
        rest = banner.columns
        while rest:
            room = most - sum(len(each.columns) for each in pages[-1])
            is_nearly_empty = room >= most - 1
            if room == 0 or (room < len(rest) <= most and not is_nearly_empty):
                pages.append([])
                continue
            pages[-1].append(banner._replace(columns=rest[:room]))
            rest = rest[room:]
    return pages


def tests_sentence(table: Published, level: float) -> str:
    pairs = zip(table.banners[1:], table.panel.cross_tables, strict=False)
    tested = [(banner.label, each.test.p) for banner, each in pairs if each.test and not np.isnan(each.test.p)]
    if clear := [label for label, p in tested if p < 1 - level]:
        return f"It differs by {listing(clear, 8)}, by more than chance explains."
    return "No background variable shows more difference than chance explains." if tested else ""
