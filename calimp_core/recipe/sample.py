"""The recipe's [sample] and [treatment] tables."""

from typing import Literal

from pydantic import Field

from calimp_core.recipe.base import Codes, Names, Spec

SingleUnit = Literal["refuse", "collapse", "centre", "certain"]


class SampleSpec(Spec):
    """The sample file, its design and who responded."""

    file: str = Field(default="sample", description="One row per sampled unit; the path is relative to the recipe.")
    identifier: str | None = Field(default=None, description="The column that names each unit.")
    categorical: Names = Field(default=(), description="Columns of numbers that are codes.")

    weight: str | None = Field(default=None, description="The column of design weights.")
    probability: str | None = Field(default=None, description="The column of inclusion probabilities.")
    strata: Names = Field(default=(), description="The columns whose crossing forms the strata.")
    cluster: str | None = Field(default=None, description="The column of first-stage units, nested within strata.")
    population_size: str | None = Field(
        default=None,
        description="The column with the stratum's number of first-stage units, for the finite population correction. "
        "Alone, it gives the weights too.",
    )
    subsampled: bool = Field(default=False, description="Units were sampled inside the clusters.")
    take_all: Codes = Field(default=(), description='Strata taken with certainty, such as "large" or "north, large".')
    single_unit_strata: SingleUnit = Field(default="refuse", description="The treatment of a stratum with one unit.")

    response: str | None = Field(default=None, description="The status column; without it every row responded.")
    respondent: Codes = Field(default=(), description="The status codes of respondents.")
    nonrespondent: Codes | None = Field(
        default=None, description="The codes of nonrespondents. If given, a code that is listed nowhere is refused."
    )
    overcoverage: Codes = Field(default=(), description="The codes of responding units outside the population.")
    overcoverage_nonrespondent: Codes = Field(
        default=(), description="The codes of nonresponding units known to be outside the population."
    )
    unknown_eligibility: Codes = Field(default=(), description="The codes of nonrespondents who may be outside it.")
    respondents_only: bool = Field(default=False, description="There was nonresponse, but the file lacks those rows.")


class TreatmentSpec(Spec):
    """How unit and item nonresponse are treated (Lundström and Särndal 2001, chapter 9)."""

    nonrespondents: Literal["reweight", "impute"] = Field(
        default="reweight", description="Whether unit nonrespondents are weighted for or imputed."
    )
    drop_incomplete: Names = Field(default=(), description="A respondent who lacks one of these is a nonrespondent.")
    missing_category: Names = Field(default=(), description="Variables whose gaps become the category (missing).")
    compare: bool = Field(default=False, description="Also write each estimate under reweighting and imputation.")
