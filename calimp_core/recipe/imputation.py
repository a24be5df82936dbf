"""The recipe's [[imputation]] tables."""

from typing import Literal

from pydantic import Field

from calimp_core.recipe.base import Names, Spec

MethodName = Literal[
    "mean", "ratio", "regression", "greg", "auxiliary_value", "nearest_neighbour", "hot_deck", "expert"
]
ModelName = Literal["regression", "ratio", "smoother"]


class MethodSpec(Spec):
    """One step of a hierarchy of imputation methods."""

    method: MethodName
    using: Names = ()
    groups: Names | None = None
    weighted: bool = True
    random_residuals: bool = False
    max_donor_uses: int | None = Field(default=None, ge=1)
    model: ModelName | None = None
    values: dict[str, float | str] = Field(default_factory=dict)


class ImputationSpec(Spec):
    """How one variable is filled: each unit gets the first method that can serve it."""

    variable: str
    groups: Names = ()
    methods: tuple[MethodSpec, ...] = ()
    together_with: Names = ()
    range: tuple[float, float] | None = None
    use_imputed_predictors: bool = False
    cross_validate: bool = False
