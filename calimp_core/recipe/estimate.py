"""The recipe's [[estimate]] and [variance] tables."""

from typing import Literal

from pydantic import Field

from calimp_core.recipe.base import Code, Names, Spec

StatisticName = Literal["total", "mean", "count", "proportion", "ratio", "quantile", "median", "expression"]


class EstimateSpec(Spec):
    """One statistic, for the whole population and for each domain of `by`."""

    name: str | None = None
    statistic: StatisticName = "total"
    variable: str | None = None
    denominator: str | None = None
    category: Code | None = None
    probability: float | None = Field(default=None, gt=0, lt=1)
    expression: str | None = None
    by: Names = ()
    compensation: float | None = Field(default=None, allow_inf_nan=False)

    @property
    def title(self) -> str:
        return self.name or self.variable or self.expression or self.statistic


class VarianceSpec(Spec):
    """Options of the variance estimator and the intervals."""

    level: float = Field(default=0.95, gt=0, lt=1)
    interval: Literal["normal", "t"] = "normal"
    leverage: bool = False
