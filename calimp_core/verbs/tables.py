"""What `Survey.table` returns."""

from html import escape
from os import PathLike

import pandas as pd

from calimp_core.analysis import Analysis
from calimp_core.analysis.publication import panel, tests_frame
from calimp_core.analysis.table_specs import cells_frame
from calimp_core.errors import Finding
from calimp_core.recipe import Recipe
from calimp_core.recipe.tables import TableSpec
from calimp_core.report.publication import published
from calimp_core.verbs.arguments import write_file


class SurveyTables:
    """Each question by each background variable, with margins of error and tests. `Survey.table` makes it."""

    def __init__(self, analysis: Analysis, spec: TableSpec) -> None:
        self._analysis, self.spec = analysis, spec
        self._questions = [question for question in analysis.questions if question.table == spec]
        self._tables = [published(analysis, panel(analysis, question)) for question in self._questions]

    @property
    def recipe(self) -> Recipe:
        """The survey's recipe with these tables in it."""
        return self._analysis.recipe

    @property
    def cells(self) -> pd.DataFrame:
        """A row for each cell, with the columns of estimates.csv. Nothing is withheld here."""
        return cells_frame(self._questions, self._analysis.table_cells).reset_index(drop=True)

    @property
    def tests(self) -> pd.DataFrame:
        """A row for each question and background variable, with the columns of tests.csv."""
        return tests_frame([table.panel for table in self._tables])

    @property
    def findings(self) -> list[Finding]:
        """For each question, the first warning or note of each kind."""
        return list(dict.fromkeys(finding for table in self._tables for finding in table.panel.findings))

    def to_excel(self, path: str | PathLike[str]) -> None:
        """Write the workbook that is fit to print, with weak cells flagged or withheld as [publication] says."""
        from calimp_core.report.publication_workbook import publication_bytes

        write_file(path, publication_bytes(self._analysis))

    def __repr__(self) -> str:
        parts = ([each.title, each.subtitle, each.to_frame().to_string(), *each.notes] for each in self._tables)
        return "\n\n".join(map("\n".join, parts))

    def _repr_html_(self) -> str:
        return "".join(
            f"<p><b>{escape(each.title)}</b><br>{escape(each.subtitle)}</p>{each.to_frame().to_html()}"
            f"<p><small>{escape(' '.join(each.notes))}</small></p>"
            for each in self._tables
        )
