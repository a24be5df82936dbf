"""The recipe's [[estimate]] and [variance] tables."""

from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from calimp_core.recipe.base import Code, Names, Spec

StatisticName = Literal[
    "total",
    "mean",
    "count",
    "proportion",
    "ratio",
    "quantile",
    "median",
    "expression",
    "gini",
    "poverty_rate",
    "quintile_ratio",
    "regression",
    "logistic",
]
VarianceMethodName = Literal["published", "adjusted"]
IntervalName = Literal["auto", "normal", "t"]


class EstimateSpec(Spec):
    """One statistic, for the whole population and for each domain of `by`."""

    name: str | None = Field(default=None, description="The name in the output; by default the variable's.")
    statistic: StatisticName = Field(default="total", description="What is estimated.")
    variable: str | None = Field(default=None, description="The study variable, or a ratio's numerator.")
    denominator: str | None = Field(default=None, description="A ratio's denominator.")
    category: Code | None = Field(
        default=None,
        description="The one category of a proportion or count, else each; or that of a logistic regression.",
    )
    probability: float | None = Field(default=None, gt=0, lt=1, description="A quantile's probability.")
    expression: str | None = Field(
        default=None, description="A rational function of totals, counts, means and medians."
    )
    using: Names = Field(
        default=(), description="A regression's predictors. The first category of each is its reference."
    )
    line: float | None = Field(
        default=None, gt=0, le=2, description="The poverty line, as a share of the median; by default 0.6."
    )
    by: Names = Field(default=(), description="The variables whose crossing forms the domains.")
    where: str | None = Field(
        default=None, description="A condition, such as 'age >= 16'. Only the units that meet it are estimated for."
    )
    gaps: Literal["refuse", "exclude"] = Field(
        default="refuse",
        description="With exclude, the estimate is among those who gave its study variables, and those who lack a "
        "domain variable form a domain of their own.",
    )
    compare: bool = Field(
        default=False, description="Also estimate the difference between each pair of domains, in differences.csv."
    )
    outliers: Literal["conditional_bias"] | None = Field(
        default=None,
        description="Give up some of the most influential unit's effect, for less mean squared error but some bias.",
    )
    compensation: float | None = Field(
        default=None, allow_inf_nan=False, description="Added to the whole population's total for undercoverage."
    )

    @property
    def title(self) -> str:
        return self.name or self.variable or self.expression or self.statistic

    @property
    def subject(self) -> tuple[object, ...]:
        """Equal for estimates of the same thing, whatever their domains and their names."""
        return tuple(value for key, value in vars(self).items() if key not in ("name", "by", "compare"))


def told_apart(specs: Sequence[EstimateSpec]) -> tuple[EstimateSpec, ...]:
    """Where a name would stand for estimates with different conditions, each has its condition added to that name."""

    def label(spec: EstimateSpec) -> tuple[str, str]:
        return spec.title if spec.name or spec.category is None else f"{spec.title}={spec.category}", spec.statistic

    conditions: dict[tuple[str, str], set[str | None]] = {}
    for spec in specs:
        conditions.setdefault(label(spec), set()).add(spec.where)
    return tuple(
        spec.but(name=f"{label(spec)[0]} (where {spec.where})")
        if spec.where and len(conditions[label(spec)]) > 1
        else spec
        for spec in specs
    )


class VarianceSpec(Spec):
    """Options of the variance estimator and the intervals."""

    level: float = Field(default=0.95, gt=0, lt=1, description="The intervals' confidence level.")
    method: VarianceMethodName | None = Field(
        default=None,
        description="The formulas as published, which agree with R survey, or adjusted for small samples and "
        "clusters. By default published in version 1 and adjusted in version 2.",
    )
    interval: IntervalName | None = Field(
        default=None,
        description="With t, the degrees of freedom are first-stage units less strata. Auto is Korn and Graubard's "
        "interval for proportions and else t, which the adjusted method corrects for unequal sizes and skewness. "
        "By default normal in version 1 and auto in version 2.",
    )
    leverage: bool | None = Field(
        default=None,
        description="Divide each residual by the root of one less its leverage. By default the adjusted method does.",
    )
    whole_sample: bool | None = Field(
        default=None,
        description="In the sampling variance, sum what sample-level terms explain over the whole sample, which is "
        "steadier than the published formula, above all with clusters. By default the adjusted method does.",
    )
    robust: bool | None = Field(
        default=None,
        description="Under single imputation, rest the variance on the observed residuals in place of the imputation "
        "model, which allows for unequal spread, a mix of methods, and correlation within clusters. By default the "
        "adjusted method does.",
    )
    include_model_bias: bool = Field(
        default=False, description="Under single imputation, base intervals on the adjusted mean squared error."
    )
