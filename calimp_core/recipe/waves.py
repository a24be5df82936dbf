"""The recipe's [previous], [fieldwork] and [[screen]] tables."""

from pydantic import Field

from calimp_core.recipe.base import Codes, Names, Spec


class PreviousSpec(Spec):
    """The wave before, from which changes.csv measures the change of every estimate."""

    recipe: str = Field(description="Its recipe or project; the path is relative to this recipe.")
    independent: bool = Field(
        default=False, description="The samples were drawn independently, so equal labels do not mean the same unit."
    )


class FieldworkSpec(Spec):
    """Outcome rates, and the response and the estimates as they accumulated."""

    when: str | None = Field(default=None, description="The column with the week, attempt or date of each answer.")
    partial: Codes = Field(default=(), description="The status codes of partial interviews.")
    refusal: Codes = Field(default=(), description="The status codes of refusals and break-offs.")
    noncontact: Codes = Field(default=(), description="The status codes of eligible units that were never reached.")
    by: Names = Field(default=(), description="Variables whose categories each get their own outcome rates.")


class ScreenSpec(Spec):
    """Lists the values that changed suspiciously since last period (Hidiroglou and Berthelot 1986)."""

    variable: str = Field(description="The variable to examine.")
    against: str | None = Field(
        default=None, description="The column with last period's value; by default the previous wave's own."
    )
    groups: Names = Field(default=(), description="The variables within whose crossing units are compared.")
    size: float = Field(default=0.5, ge=0, le=1, description="U: how much more a large unit's change counts.")
    width: float = Field(
        default=7.0, gt=0, allow_inf_nan=False, description="C: the limits, in distances from median to quartile."
    )
