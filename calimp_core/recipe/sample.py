"""The recipe's [sample] and [treatment] tables."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from calimp_core.recipe.base import Codes, Names, Spec

SingleUnit = Literal["refuse", "collapse", "centre", "certain"]
Selection = Literal["with_replacement", "without_replacement", "poisson"]
SuppliedMethod = Literal["jk1", "jkn", "brr", "fay", "successive_difference", "bootstrap"]
SUPPLIED_METHODS: dict[SuppliedMethod, str] = {
    "jk1": "jackknife",
    "jkn": "stratified jackknife",
    "brr": "balanced half-samples",
    "fay": "Fay's method",
    "successive_difference": "successive differences",
    "bootstrap": "bootstrap",
}
Scales = Annotated[
    tuple[Annotated[float, Field(gt=0, allow_inf_nan=False)], ...],
    BeforeValidator(lambda value: [value] if isinstance(value, int | float) else value),
]


class StageSpec(Spec):
    """A stage after the first: a simple random sample inside each unit of the stage before."""

    cluster: str | None = Field(default=None, description="The column of this stage's units; without it, the rows.")
    strata: Names = Field(default=(), description="The columns that form strata inside each unit of the stage before.")
    population_size: str | None = Field(
        default=None,
        description="The column with the number of units from which this stage drew. Without it, they count as drawn "
        "with replacement.",
    )


class SecondPhaseSpec(Spec):
    """A stratified simple random subsample of the sample. The other rows are not nonrespondents."""

    selected: str = Field(default="", description="The condition that the units of the second phase meet.")
    strata: Names = Field(default=(), description="The columns whose crossing forms the second phase's strata.")
    cluster: str | None = Field(
        default=None,
        description="The column of the groups of rows that were selected together. Whole first-stage units are "
        "noticed without it.",
    )
    first_round: str | None = Field(
        default=None,
        description="For a follow-up of nonrespondents: the condition that the first round's respondents meet. They "
        "are all kept, and `selected` is read for the others.",
    )


class ReplicateWeightsSpec(Spec):
    """Replicate weights that came with the file. The variance then comes from them."""

    columns: Names = Field(default=(), description='Their columns, or a pattern such as "repwt*".')
    method: SuppliedMethod | None = Field(default=None, description="How they were made, which gives their scales.")
    rho: float | None = Field(default=None, ge=0, lt=1, description="Fay's coefficient.")
    scales: Scales = Field(
        default=(),
        description="The factor on each replicate's squared deviation, or one for all, in place of the method's.",
    )


class SampleSpec(Spec):
    """The sample file, its design and who responded."""

    file: str = Field(default="sample", description="One row per sampled unit; the path is relative to the recipe.")
    identifier: str | None = Field(default=None, description="The column that names each unit.")
    categorical: Names = Field(default=(), description="Columns of numbers that are codes.")

    weight: str | None = Field(
        default=None,
        description="The column of design weights. A row with 0 is left out. "
        "Without weights, probabilities or sizes, all weights are equal.",
    )
    probability: str | None = Field(default=None, description="The column of inclusion probabilities.")
    strata: Names = Field(default=(), description="The columns whose crossing forms the strata.")
    cluster: str | None = Field(default=None, description="The column of first-stage units, nested within strata.")
    population_size: str | None = Field(
        default=None,
        description="The column with the stratum's number of first-stage units, for the finite population correction. "
        "Alone, it gives the weights too.",
    )
    selection: Selection | None = Field(
        default=None,
        description="How the first-stage units were drawn. By default without replacement if there is a population "
        "size, or in version 2 a probability, and else with replacement.",
    )
    stage: tuple[StageSpec, ...] = Field(default=(), description="Each stage after the first.")
    second_phase: SecondPhaseSpec | None = Field(default=None, description="A subsample, or a follow-up.")
    links: str | None = Field(
        default=None,
        description="The column with the number of frame units that lead to the row, such as a household's adults. "
        "The weight is divided by it.",
    )
    replicate_weights: ReplicateWeightsSpec | None = Field(default=None, description="The file's own replicates.")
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

    @property
    def is_unweighted(self) -> bool:
        """Whether nothing gives design weights, so that all units start with the same."""
        return not (self.weight or self.probability or self.population_size or self.stage or self.replicate_weights)


class TreatmentSpec(Spec):
    """How unit and item nonresponse are treated (Lundström and Särndal 2001, chapter 9)."""

    nonrespondents: Literal["reweight", "impute"] = Field(
        default="reweight", description="Whether unit nonrespondents are weighted for or imputed."
    )
    impute_where: str | None = Field(
        default=None,
        description="A condition. Unit nonrespondents that meet it are imputed, and the rest weighted for.",
    )
    known_overcoverage: Literal["own_share", "reweighted"] | None = Field(
        default=None,
        description="Whether nonrespondents known to be outside the population keep their own share of the frame, or "
        "are reweighted for like other nonrespondents. By default reweighted in version 1 and own_share in version 2.",
    )
    drop_incomplete: Names = Field(default=(), description="A respondent who lacks one of these is a nonrespondent.")
    missing_category: Names = Field(default=(), description="Variables whose gaps become the category (missing).")
    compare: bool = Field(default=False, description="Also write each estimate under reweighting and imputation.")
