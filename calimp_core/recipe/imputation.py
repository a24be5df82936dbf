"""The recipe's [[imputation]] tables."""

from typing import Literal

from pydantic import Field

from calimp_core.recipe.base import Code, Codes, Names, Spec

MethodName = Literal[
    "mean", "ratio", "regression", "greg", "auxiliary_value", "nearest_neighbour", "hot_deck", "expert", "two_part"
]
ModelName = Literal["regression", "ratio", "smoother"]


class MethodSpec(Spec):
    """One step of a hierarchy of imputation methods."""

    method: MethodName = Field(description="How the values are filled.")
    using: Names = Field(
        default=(), description="The predictors; one only for ratio and auxiliary_value, and at most one for two_part."
    )
    groups: Names | None = Field(default=None, description="Groups for this step, in place of the variable's.")
    weighted: bool = Field(default=True, description="Fit, or draw donors, with the design weights.")
    random_residuals: bool = Field(default=False, description="Add a donor's residual to each predicted value.")
    max_donor_uses: int | None = Field(default=None, ge=1, description="How often one donor may be used in this step.")
    model: ModelName | None = Field(
        default=None, description="The imputation model behind the variance, if not the method's own."
    )
    values: dict[str, float | str] = Field(
        default_factory=dict, description="The expert's values, by identifier, or by row number where there is none."
    )
    factor: str | None = Field(
        default=None,
        description="For ratio and regression: fit with the weights d c, where c is this variable to `factor_power`.",
    )
    factor_power: float = Field(
        default=-1.0, allow_inf_nan=False, description="With −1, the variance grows as `factor`."
    )
    code: Code | None = Field(default=None, description="What `flag` holds for this method; by default its name.")


class ImputationSpec(Spec):
    """How one variable is filled: each unit gets the first method that can serve it."""

    variable: str = Field(description="The variable to fill.")
    groups: Names = Field(default=(), description="The variables whose crossing forms the imputation groups.")
    methods: tuple[MethodSpec, ...] = Field(default=(), description="The hierarchy, best first.")
    together_with: Names = Field(default=(), description="Further variables to fill from the same donor.")
    range: tuple[float, float] | None = Field(default=None, description="Imputed values outside it are reported.")
    use_imputed_predictors: bool = Field(
        default=False, description="Use values imputed earlier in the recipe; only replicates then give a variance."
    )
    cross_validate: bool = Field(default=False, description="Also write the cross-validated error of each method.")
    exclude: str | None = Field(
        default=None,
        description="A condition. Units known to meet it keep their value, but are in no fit or pool.",
    )
    flag: str | None = Field(
        default=None,
        description="The file came imputed: this column holds each method's `code`, and is blank if observed. "
        "The values are kept, and the methods give their variance.",
    )
    observed_codes: Codes = Field(default=(), description="Codes in `flag` that mean an observed value.")
    donor: str | None = Field(
        default=None,
        description="With `flag`: the column of the donors, by identifier or else by row number.",
    )
