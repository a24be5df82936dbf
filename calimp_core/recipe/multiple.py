"""The recipe's [multiple_imputation] table."""

from typing import Literal

from pydantic import Field

from calimp_core.recipe.base import Names, Spec

DrawMethod = Literal["regression", "bootstrap"]
PriorName = Literal["standard", "soup"]


class VariableModelSpec(Spec):
    """How one variable is drawn."""

    variable: str = Field(description="The variable to impute.")
    method: DrawMethod | None = Field(
        default=None,
        description="Bayesian regression or approximate Bayesian bootstrap; by default the bootstrap for "
        "categorical and 0/1 variables, and regression for the rest.",
    )
    using: Names = Field(default=(), description="The predictors, which may be imputed themselves.")
    groups: Names = Field(default=(), description="Categorical variables within whose cells the model is fitted.")
    size: str | None = Field(
        default=None, description="A positive variable to which a regression's residual variance is proportional."
    )
    cluster_effect: bool = Field(
        default=False, description="Give a regression a random effect for each cluster of the sampling design."
    )
    together_with: Names = Field(default=(), description="Variables that the bootstrap fills from the same donor.")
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
    within: Literal["linearised", "jackknife"] = Field(
        default="linearised", description="The variance estimator within each completed data set."
    )
    export: bool = Field(default=True, description="Write the completed data sets, one below the other.")
    variables: tuple[VariableModelSpec, ...] = Field(
        default=(),
        description="The model of each variable; by default taken from the [[imputation]] tables, or without them "
        "proposed for the incomplete variables that the estimates and the calibration use.",
    )
