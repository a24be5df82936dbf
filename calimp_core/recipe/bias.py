"""The recipe's [bias] table."""

from pydantic import Field, FiniteFloat

from calimp_core.recipe.base import Names, Spec


class BiasSpec(Spec):
    """Diagnostics of nonresponse bias."""

    model: str = Field(
        default="", description="The terms for the indicators; by default those of the calibration that all units have."
    )
    hold_out: Names = Field(
        default=(), description="Register variables to treat as study variables; by default those outside the model."
    )
    differences: dict[str, FiniteFloat] = Field(
        default_factory=dict,
        description="By study variable, or variable=category, how far nonrespondents lie above like respondents.",
    )
