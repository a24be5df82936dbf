"""A Monte Carlo study, and its TOML form."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import tomli_w
from pydantic import Field, FiniteFloat

from calimp_core.recipe.base import Names, Spec
from calimp_core.recipe.calibration import CalibrationSpec
from calimp_core.recipe.estimate import EstimateSpec, VarianceSpec
from calimp_core.recipe.files import FileSpec
from calimp_core.recipe.imputation import ImputationSpec
from calimp_core.recipe.multiple import MultipleImputationSpec
from calimp_core.recipe.recipe import parse_toml, validated
from calimp_core.recipe.recode import RecodeSpec
from calimp_core.recipe.release import ReleaseSpec
from calimp_core.recipe.sample import TreatmentSpec
from calimp_core.recipe.variable import RuleSpec, VariableSpec

Rate = Annotated[float, Field(gt=0, le=1)]
Size = Annotated[int, Field(ge=1)]
LogOdds = dict[str, FiniteFloat | dict[str, FiniteFloat]]
Inference = Literal["full", "naive", "released", "flag_free"]


class PopulationSpec(Spec):
    """A built-in population, or a file with one row for each unit."""

    built_in: str | None = Field(default=None, description="The name of a built-in synthetic population.")
    file: str | None = Field(default=None, description="A file with one row for each unit and every value known.")
    reading: FileSpec | None = Field(default=None, description="How the file is read, as by [[file]] in a recipe.")
    categorical: Names = Field(default=(), description="Columns of numbers that are codes.")
    recode: tuple[RecodeSpec, ...] = Field(default=(), description="Groups and merges made before any sampling.")


class SubsampleSpec(Spec):
    """A second phase: a simple random subsample of the sample, or of its nonrespondents."""

    fraction: Rate = Field(
        default=0.5, description="The share that is selected in each stratum, of at least two units."
    )
    strata: Names = Field(default=(), description="The variables whose cells are the second phase's strata.")
    of_nonrespondents: bool = Field(
        default=False, description="It is a follow-up, and keeps all who responded at first."
    )
    response_rate: Rate = Field(default=1.0, description="The probability that a unit responds to the follow-up.")


class DesignSpec(Spec):
    """Stratified sampling of units or clusters without replacement, by default with equal probabilities."""

    size: Size | None = Field(default=None, description="The number of units, or of clusters, to draw.")
    strata: Names = Field(default=(), description="The variables whose cells are the strata.")
    allocation: Literal["proportional", "equal"] = Field(
        default="proportional", description="How the size is shared among the strata."
    )
    sizes: dict[str, Size] = Field(default_factory=dict, description="Each stratum's size, in place of size.")
    cluster: str | None = Field(default=None, description="The variable whose categories are drawn.")
    units_per_cluster: Size | None = Field(default=None, description="At most this many are drawn in a cluster.")
    finite_population_correction: bool = Field(default=True, description="Whether the variance knows the fractions.")
    proportional_to: str | None = Field(
        default=None,
        description="The variable to which the probabilities are proportional, summed over a cluster. The draw is "
        "systematic in a random order, and takes the largest with certainty.",
    )
    poisson: bool = Field(default=False, description="Each is drawn independently, so the size is the expected one.")
    cluster_sizes_known: bool = Field(
        default=False, description="The variance has a term for the second stage, in place of ultimate clusters."
    )
    second_phase: SubsampleSpec | None = Field(default=None, description="A subsample, or a follow-up.")
    links: str | None = Field(
        default=None, description="The variable with each unit's number of persons. Persons are drawn, and lead to it."
    )
    replicate_weights: Literal["fay", "bootstrap"] | None = Field(
        default=None, description="Each sample is analysed through 80 replicate weights, in place of its design."
    )


class ResponseSpec(Spec):
    """Response probabilities: uniform, by the groups of `depends_on` (`rates`), or logistic in it (`slope`).

    With `log_odds` they are logistic in several variables.
    """

    rate: Rate | None = Field(default=None, description="The mean response probability; 1 by default.")
    depends_on: str | None = Field(default=None, description="Any variable, the study variable included.")
    rates: dict[str, Rate] = Field(default_factory=dict, description="The probability in each group.")
    slope: float | None = Field(
        default=None, ge=-10, le=10, description="The change in the log odds for one standard deviation."
    )
    log_odds: LogOdds = Field(
        default_factory=dict,
        description="By variable, the change in the log odds for one unit of a number, or for each category.",
    )
    fixed_count: bool = Field(default=False, description="Under uniform response, the same number in every run.")


class ItemResponseSpec(ResponseSpec):
    """The probability that a respondent answers `variable`."""

    variable: str = Field(description="The item that may be missing.")


class StudyTreatment(Spec):
    """One way to analyse each sample: the parts of a recipe, or the file of one."""

    name: str = Field(description="Its name in the results.")
    recipe: str | None = Field(default=None, description="A recipe file that gives the keys from categorical on.")
    version: Literal[1, 2] | None = Field(default=None, description="Its recipe version, if not that of the study.")
    full_response: bool = Field(default=False, description="Analyse the sample as if everybody had answered.")
    inference: Inference = Field(default="full", description="Whose standard error and interval are judged.")
    categorical: Names = Field(default=(), description="As under [sample] in a recipe.")
    recode: tuple[RecodeSpec, ...] = Field(default=(), description="As in a recipe.")
    variable: tuple[VariableSpec, ...] = Field(
        default=(), description="As in a recipe. Whom a variable applies to holds for the true values too."
    )
    rule: tuple[RuleSpec, ...] = Field(default=(), description="As in a recipe.")
    treatment: TreatmentSpec = Field(default_factory=TreatmentSpec, description="As in a recipe.")
    calibration: CalibrationSpec = Field(
        default_factory=CalibrationSpec, description="As in a recipe; the totals come from the population."
    )
    imputation: tuple[ImputationSpec, ...] = Field(default=(), description="As in a recipe.")
    multiple_imputation: MultipleImputationSpec | None = Field(default=None, description="As in a recipe.")
    gaps: Literal["refuse", "exclude"] = Field(default="refuse", description="With exclude, as in every estimate.")
    release: ReleaseSpec | None = Field(default=None, description='As in a recipe, for inference = "released".')
    variance: VarianceSpec = Field(default_factory=VarianceSpec, description="As in a recipe.")


class Study(Spec):
    """Every choice of a Monte Carlo study. The Lab edits it and `calimp simulate` runs it."""

    version: Literal[1, 2] = Field(default=1, description="The recipe version whose defaults the treatments have.")
    seed: int = Field(default=1, ge=0)
    runs: int = Field(default=1000, ge=2, le=1_000_000)
    population: PopulationSpec = Field(default_factory=PopulationSpec)
    design: DesignSpec = Field(default_factory=DesignSpec)
    unit_response: ResponseSpec = Field(default_factory=ResponseSpec)
    cluster_response: Rate = Field(
        default=1.0, description="The probability that a sampled cluster takes part. Its members then respond or not."
    )
    item_response: tuple[ItemResponseSpec, ...] = ()
    treatment: tuple[StudyTreatment, ...] = ()
    estimate: tuple[EstimateSpec, ...] = ()
    judge_nonresponse: bool = Field(
        default=False,
        description="Also estimate from each sample under full response, to judge the variance that nonresponse adds.",
    )

    @staticmethod
    def from_dict(content: Mapping[str, Any]) -> "Study":
        return validated(Study, content, "study")

    @staticmethod
    def from_toml(text: str | bytes) -> "Study":
        return Study.from_dict(parse_toml(text, "study"))

    def to_toml(self) -> str:
        content = self.model_dump(exclude_defaults=True, exclude_none=True)
        return tomli_w.dumps({"version": self.version, "seed": self.seed, "runs": self.runs, **content})
