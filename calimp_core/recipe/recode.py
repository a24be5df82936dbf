"""The recipe's [[recode]] tables."""

from pydantic import Field

from calimp_core.recipe.base import Codes, Spec


class RecodeSpec(Spec):
    """Group a numeric variable or merge categories. Without `name`, the result replaces the variable."""

    variable: str
    name: str | None = None
    cuts: tuple[float, ...] = ()
    quantiles: int | None = Field(default=None, ge=2, le=100)
    merge: dict[str, Codes] = Field(default_factory=dict)
