"""The recipe's [[recode]] tables."""

from pydantic import Field

from calimp_core.recipe.base import Codes, Spec


class RecodeSpec(Spec):
    """Group a numeric variable or merge categories, in the sample and the totals alike. Recodes apply in order."""

    variable: str = Field(description="The variable to group or merge.")
    name: str | None = Field(default=None, description="The new variable's name; without it, the old one is replaced.")
    cuts: tuple[float, ...] = Field(default=(), description="Increasing cut points; each begins a new group.")
    quantiles: int | None = Field(
        default=None, ge=2, le=100, description="The number of groups with about equally many sampled units."
    )
    merge: dict[str, Codes] = Field(default_factory=dict, description="Each new category, with the old ones it holds.")
