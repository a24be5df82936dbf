"""The recipe's [output] table."""

from typing import Literal

from pydantic import Field

from calimp_core.recipe.base import Spec

FormatName = Literal["csv", "csv_semicolon", "parquet", "spss", "stata"]


class OutputSpec(Spec):
    """How results are written."""

    format: FormatName = Field(
        default="csv", description="A format in which weights and other unit records are written beside their CSV."
    )
    title: str | None = Field(default=None, description="The survey's name in the report; by default the sample file.")
    workbook: bool = Field(default=False, description="Also write all summary tables as one Excel workbook.")
    identifiers: bool = Field(
        default=True,
        description="Without them, completed.csv has no identifier, row number or donor, and its rows are shuffled.",
    )
    guard_formulas: bool = Field(
        default=True, description="In CSV, put an apostrophe before text that a spreadsheet would run as a formula."
    )
