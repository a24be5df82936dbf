"""The recipe's [[variable]] and [[rule]] tables."""

from pydantic import Field

from calimp_core.recipe.base import Codes, Spec


class VariableSpec(Spec):
    """What is known about one variable beyond its values."""

    name: str = Field(description="The column, or the name of a recode.")
    label: str | None = Field(default=None, description="What pages, charts and the report call it.")
    order: Codes = Field(default=(), description="Its categories in order. Those that are not listed follow.")
    applies: str | None = Field(
        default=None,
        description="The condition on the units that were asked. Elsewhere it is not missing, is not imputed, "
        "and is in no mean.",
    )
    same_within: str | None = Field(
        default=None, description="The column of the households, or other groups, whose members share one value."
    )


class RuleSpec(Spec):
    """An edit rule, which imputed values keep. Observed values that break it are reported, and never changed."""

    check: str = Field(description='A linear equality or inequality, such as "own + bank + other = 100".')
