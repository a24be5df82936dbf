"""The recipe's [[table]] and [publication] tables."""

from typing import Literal

from pydantic import Field

from calimp_core.recipe.base import Names, Spec

CellStatistic = Literal["proportion", "count", "mean", "median", "total"]


class TableSpec(Spec):
    """Each question by each background variable, with tests. The cells are rows of estimates.csv too."""

    title: str | None = Field(default=None, description="Stands before each question's label in the tables' titles.")
    rows: Names = Field(default=(), description="The questions.")
    columns: Names = Field(default=(), description="The background variables, which stand side by side.")
    statistic: CellStatistic | None = Field(
        default=None, description="By default proportions of a categorical question, and the mean of a numeric one."
    )
    where: str | None = Field(default=None, description="A condition on the units, as in an estimate.")
    gaps: Literal["refuse", "exclude"] = Field(
        default="refuse", description="With exclude, each question is among those who answered it, as in an estimate."
    )
    unit: str | None = Field(default=None, description='The unit of the numeric questions, such as "euro a year".')


class CellRules(Spec):
    """What makes a cell weak. A rule that is left out is not applied."""

    respondents: int | None = Field(default=None, ge=0, description="Fewer than these answered in the cell's column.")
    cv: float | None = Field(default=None, gt=0, description="The coefficient of variation is above this.")
    interval_width: float | None = Field(
        default=None, gt=0, le=1, description="A proportion's interval is wider than this; 0.2 is 20 percentage points."
    )
    share_imputed: float | None = Field(default=None, ge=0, le=1, description="More than this share was imputed.")
    dominance: float | None = Field(
        default=None, gt=0, le=1, description="The largest units give more than this share of a mean or a total."
    )


class PublicationSpec(Spec):
    """Which cells of the tables are flagged or withheld. This is primary suppression only."""

    flag: CellRules = Field(
        default=CellRules.model_construct(respondents=50),
        description="The cells that are put in brackets; by default those with fewer than 50 respondents.",
    )
    withhold: CellRules = Field(
        default=CellRules.model_construct(respondents=20),
        description="The cells that are left out; by default those with fewer than 20, and always with fewer than 3.",
    )
    largest_units: int = Field(default=2, ge=1, le=100, description="How many units the rule of dominance looks at.")
