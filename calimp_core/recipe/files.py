"""The recipe's [[file]] and [answers] tables: how input files are read."""

from typing import Literal

from pydantic import Field

from calimp_core.recipe.base import Code, Codes, Names, Spec


class FileSpec(Spec):
    """How one file is read, where detection is not enough."""

    name: str = Field(description="The file, as the rest of the recipe names it.")
    path: str | None = Field(
        default=None, description="The file to read if the name is only a label, as for two sheets of one workbook."
    )
    member: str | None = Field(default=None, description="The file to take from a zip archive that holds several.")
    sheet: Code | None = Field(
        default=None, description="The sheet of a workbook, or the data set of a SAS transport file."
    )
    encoding: str | None = Field(default=None, description='The text encoding, such as "utf-8" or "cp1252".')
    separator: str | None = Field(
        default=None, min_length=1, max_length=1, description="The character between the cells of a text file."
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark of numbers written as text.")
    header_row: int | None = Field(default=None, ge=1, description="The row of the column names, counted from 1.")
    footer_rows: int | None = Field(
        default=None, ge=0, description="How many rows at the end are not data, empty ones not counted."
    )
    missing: Codes = Field(default=(), description="Codes that mean a missing value in every column, such as -9.")
    missing_in: dict[str, Codes] = Field(
        default_factory=dict, description="Codes that mean a missing value, for each column named."
    )
    not_missing: Codes = Field(default=(), description="Markers such as NA that are categories in columns of text.")
    numeric: Names = Field(
        default=(), description="Columns that hold quantities although they have leading zeros or value labels."
    )
    value_labels: bool = Field(
        default=True, description="Whether SPSS, Stata and SAS codes are shown by their value labels."
    )
    population_size: float | None = Field(
        default=None,
        gt=0,
        allow_inf_nan=False,
        description="For totals given as shares or per cent: the population size that they divide.",
    )
    across: str | None = Field(
        default=None, description="For totals given as a cross table: the variable whose categories head the columns."
    )
    of: str | None = Field(
        default=None, description="For a cross table of sums rather than counts: the variable that is summed."
    )


class AnswersSpec(Spec):
    """A second file with the answers, joined to the sample by identifier."""

    file: str = Field(description="The file with one row for each unit that answered.")
    identifier: str | None = Field(
        default=None, description="Its identifier column, if that is not named as in the sample."
    )
    duplicates: Literal["refuse", "first", "last"] = Field(
        default="refuse", description="Which row counts where one identifier has several rows that differ."
    )
