"""The recipe's [[variable]] tables."""

from pydantic import Field

from calimp_core.recipe.base import Spec


class VariableSpec(Spec):
    """What is known about one variable beyond its values."""

    name: str = Field(description="The column, or the name of a recode.")
