"""The recipe's [diagnostics] table."""

from typing import Literal

from pydantic import Field

from calimp_core.recipe.base import Code, Names, Spec

Criterion = Literal["H3", "H1"]


class SuggestSpec(Spec):
    """Forward selection of a model. It is reported, and never changes the calibration by itself."""

    criterion: Criterion = Field(
        default="H3", description="H3 selects for all study variables at once, and H1 for one of them."
    )
    variable: str | None = Field(
        default=None, description="The study variable whose mean is followed; by default the first one."
    )
    category: Code | None = Field(
        default=None, description="The category whose share is followed; by default the commonest one."
    )
    start: str | None = Field(
        default=None, description="The model that the search starts from and keeps; by default the strata."
    )
    crossings: bool = Field(default=True, description="Whether crossings of variables are tried.")
    crossing_gain: float = Field(
        default=0.02, ge=0, le=1, description="The share by which a crossing must change the indicator to be worth it."
    )
    significance: float = Field(
        default=0.05, gt=0, lt=1, description="The accepted risk, in one step, of adding a term that gains by chance."
    )
    max_terms: int = Field(default=15, ge=1, le=100, description="The most terms that the search adds.")


class DiagnosticsSpec(Spec):
    """Tables that help to choose auxiliary variables, and a suggested model."""

    candidates: Names = Field(
        default=(), description="The variables to examine; by default those known for nonrespondents too."
    )
    study: Names = Field(default=(), description="The main study variables; by default those of the estimates.")
    domains: str = Field(
        default="", description="Domains of interest besides those of the estimates, written like a model."
    )
    two_way: tuple[tuple[str, str], ...] = Field(
        default=(), description="Pairs of variables whose cells get a table of response rates."
    )
    groups: int = Field(
        default=5, ge=2, le=100, description="The number of quantile groups in which tables show a numeric variable."
    )
    min_respondents: int = Field(default=20, ge=1, description="A cell with fewer respondents than this is small.")
    suggest: SuggestSpec | None = Field(default=None, description="Asks for a suggested model.")
