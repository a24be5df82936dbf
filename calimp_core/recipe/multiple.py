"""The recipe's [multiple_imputation] table."""

from typing import Literal

from pydantic import Field

from calimp_core.recipe.base import Names, Spec

DrawMethod = Literal["regression", "matching", "bootstrap"]
PriorName = Literal["standard", "soup"]


class VariableModelSpec(Spec):
    """How one variable is drawn."""

    variable: str = Field(description="The variable to impute.")
    method: DrawMethod | None = Field(
        default=None,
        description="Bayesian regression, predictive mean matching or the approximate Bayesian bootstrap. By default "
        "categorical and 0/1 variables get the bootstrap, amounts what `amounts` says, and the rest regression.",
    )
    using: Names = Field(default=(), description="The predictors, which may be imputed themselves.")
    groups: Names = Field(default=(), description="Categorical variables within whose cells the model is fitted.")
    size: str | None = Field(
        default=None,
        description="A positive variable to which the residual variance is proportional. "
        "Matching also scales a donor's value by it.",
    )
    cluster_effect: bool | None = Field(
        default=None,
        description="Give the model a random effect for each cluster; by default as `allow_for_design` says.",
    )
    variance_groups: Names | None = Field(
        default=None,
        description="Variables between whose categories the residual variance differs; with `allow_for_design`, by "
        "default the strata and the domains.",
    )
    together_with: Names = Field(default=(), description="Variables that are filled from the same donor.")
    range: tuple[float, float] | None = Field(default=None, description="Imputed values outside it are reported.")


class MultipleImputationSpec(Spec):
    """Multiple imputation, in place of single imputation."""

    imputations: int = Field(default=20, ge=2, le=1000, description="The number of completed data sets.")
    prior: PriorName = Field(
        default="standard",
        description="The prior of a regression's σ²: standard has r − p degrees of freedom, and soup, the single "
        "observation unbiased prior, has r − p + 2.",
    )
    iterations: int = Field(
        default=10, ge=1, le=1000, description="The rounds of the chain, where imputed variables predict one another."
    )
    amounts: Literal["regression", "matching"] | None = Field(
        default=None,
        description="The default method for a variable that is never negative, or has at most 11 distinct values: "
        "regression in version 1, and matching in version 2.",
    )
    allow_for_design: bool | None = Field(
        default=None,
        description="Give the models a cluster effect and a residual variance for each stratum and domain, and give "
        "default models the weights and the domains as predictors; false in version 1, and true in version 2.",
    )
    within: Literal["linearised", "jackknife"] = Field(
        default="linearised", description="The variance estimator within each completed data set."
    )
    export: bool = Field(default=True, description="Write the completed data sets, one below the other.")
    variables: tuple[VariableModelSpec, ...] = Field(
        default=(),
        description="The model of each variable; by default taken from the [[imputation]] tables, or without them "
        "proposed for the incomplete variables that the estimates and the calibration use.",
    )
