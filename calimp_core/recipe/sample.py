"""The recipe's [sample] and [treatment] tables."""

from typing import Literal

from calimp_core.recipe.base import Codes, Names, Spec

SingleUnit = Literal["refuse", "collapse", "centre", "certain"]


class SampleSpec(Spec):
    """The sample file, its design and who responded."""

    file: str = "sample"
    identifier: str | None = None
    categorical: Names = ()

    weight: str | None = None
    probability: str | None = None
    strata: Names = ()
    cluster: str | None = None
    population_size: str | None = None
    subsampled: bool = False
    take_all: Codes = ()
    single_unit_strata: SingleUnit = "refuse"

    response: str | None = None
    respondent: Codes = ()
    nonrespondent: Codes | None = None
    overcoverage: Codes = ()
    overcoverage_nonrespondent: Codes = ()
    unknown_eligibility: Codes = ()
    respondents_only: bool = False


class TreatmentSpec(Spec):
    """How unit and item nonresponse are treated (Lundström and Särndal 2001, chapter 9)."""

    nonrespondents: Literal["reweight", "impute"] = "reweight"
    drop_incomplete: Names = ()
    missing_category: Names = ()
    compare: bool = False
