"""The recipe's [release] and [imputed_file] tables."""

from typing import Literal

from pydantic import Field

from calimp_core.recipe.base import Names, Spec
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.recipe.sample import SampleSpec

FormulaName = Literal["simple", "multistage", "multistage_fpc"]
DomainForm = Literal["software", "separate", "centred"]


class TargetSpec(Spec):
    """A typed estimate and standard error that the public-use file must reproduce."""

    variable: str = Field(description="The variable that the target is for.")
    domain: str = Field(default="", description='The domain, such as "region=north"; empty for the whole population.')
    estimate: float | None = Field(
        default=None, allow_inf_nan=False, description="The total or mean; by default the one that the data give."
    )
    se: float = Field(ge=0, allow_inf_nan=False, description="Its standard error.")
    correlations: dict[str, float] = Field(
        default_factory=dict, description="Its correlation with the estimate of each other variable in the domain."
    )


class ReleaseSpec(Spec):
    """A public-use file by calibrated imputation (Da Silva and Zhang 2019)."""

    variables: Names = Field(default=(), description="The imputed numeric variables whose values are calibrated.")
    joint: bool = Field(default=True, description="Whether the covariances between the variables are reproduced too.")
    statistic: Literal["total", "mean"] = Field(
        default="total", description="Whether the file reproduces the standard errors of totals or of means."
    )
    by: Names = Field(default=(), description="Variables whose crossing gives the domains that are calibrated.")
    formula: FormulaName = Field(
        default="multistage",
        description="What the analyst's formula uses: weights only, strata and clusters, or sampling fractions too.",
    )
    domain_form: DomainForm = Field(
        default="software", description="The domain formula: that of survey software, or one of the paper's two."
    )
    targets: Literal["analysis", "kim_rao", "typed"] = Field(
        default="analysis", description="Where the estimates and variances to reproduce come from."
    )
    target: tuple[TargetSpec, ...] = Field(default=(), description="The typed targets.")
    bounds: dict[str, tuple[float, float]] = Field(
        default_factory=dict, description="The lowest and highest imputed value allowed, by variable."
    )
    publish_factors: bool = Field(
        default=False, description="Whether a variance that cannot be reached gets a published factor instead."
    )
    identifiers: bool = Field(
        default=False, description="Whether the file keeps unit, household and cluster labels, and columns like them."
    )
    flags: bool = Field(default=False, description="Whether the file marks which values are imputed.")
    keep: Names = Field(default=(), description="Columns that stay although they look like identifiers.")
    drop: Names = Field(default=(), description="Further columns to leave out of the file.")


class ItemSpec(Spec):
    """What is known of how one item of a file without flags was imputed."""

    variable: str = Field(description="The item.")
    classes: Names = Field(default=(), description="Variables whose crossing gave the imputation classes.")
    response_rate: float | None = Field(
        default=None, gt=0, le=1, description="The share that answered, in every class without a rate of its own."
    )
    class_rates: dict[str, float] = Field(
        default_factory=dict, description='Response rates by class; a crossed class is written "north, owner".'
    )
    swapped: float = Field(default=0.0, ge=0, lt=1, description="The share that a confidentiality edit replaced.")
    swapped_from: Literal["same_file", "other_source"] = Field(
        default="same_file", description="Where the confidentiality edit took its values from."
    )


class ImputedFileSpec(Spec):
    """Inference from a hot-deck file without flags (Chen and Shao)."""

    sample: SampleSpec | None = Field(
        default=None, description="The file and its design, with the keys of [sample]; by default [sample] itself."
    )
    item: tuple[ItemSpec, ...] = Field(default=(), description="The items, with their response rates.")
    estimate: tuple[EstimateSpec, ...] = Field(default=(), description="The statistics, with the keys of [[estimate]].")
