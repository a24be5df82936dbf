"""The recipe's [[estimate]] and [variance] tables."""

from typing import Literal

from pydantic import Field

from calimp_core.recipe.base import Code, Names, Spec

StatisticName = Literal["total", "mean", "count", "proportion", "ratio", "quantile", "median", "expression"]


class EstimateSpec(Spec):
    """One statistic, for the whole population and for each domain of `by`."""

    name: str | None = Field(default=None, description="The name in the output; by default the variable's.")
    statistic: StatisticName = Field(default="total", description="What is estimated.")
    variable: str | None = Field(default=None, description="The study variable, or a ratio's numerator.")
    denominator: str | None = Field(default=None, description="A ratio's denominator.")
    category: Code | None = Field(default=None, description="The one category of a proportion or count; else each.")
    probability: float | None = Field(default=None, gt=0, lt=1, description="A quantile's probability.")
    expression: str | None = Field(default=None, description="A rational function of totals, counts and means.")
    by: Names = Field(default=(), description="The variables whose crossing forms the domains.")
    compensation: float | None = Field(
        default=None, allow_inf_nan=False, description="Added to the whole population's total for undercoverage."
    )

    @property
    def title(self) -> str:
        return self.name or self.variable or self.expression or self.statistic


class VarianceSpec(Spec):
    """Options of the variance estimator and the intervals."""

    level: float = Field(default=0.95, gt=0, lt=1, description="The intervals' confidence level.")
    interval: Literal["normal", "t"] = Field(
        default="normal", description="With t, the degrees of freedom are first-stage units less strata."
    )
    leverage: bool = Field(default=False, description="Divide each residual by the root of one less its leverage.")
    whole_sample: bool = Field(
        default=False,
        description="In the sampling variance, sum what sample-level terms explain over the whole sample. "
        "Steadier than the published formula, above all with clusters.",
    )
    robust: bool = Field(
        default=False,
        description="Under single imputation, rest the variance on the observed residuals in place of the imputation "
        "model. It allows for unequal spread, a mix of methods, and correlation within clusters.",
    )
    include_model_bias: bool = Field(
        default=False, description="Under single imputation, base intervals on the adjusted mean squared error."
    )
