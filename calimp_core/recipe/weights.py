"""The recipe's [weights] table."""

from pydantic import Field

from calimp_core.recipe.base import Names, Spec


class WeightsSpec(Spec):
    """Tables by which the weights are judged."""

    by: Names = Field(default=(), description="Variables whose groups each get their own summary of the weights.")
    extreme_ratio: float = Field(
        default=3.0,
        gt=1,
        description="A ratio of final to design weight is extreme this many times above or below the median ratio.",
    )
    extreme_weight: float = Field(
        default=5.0, gt=1, description="A weight is extreme above this many times the mean weight of its stratum."
    )
    influential: int = Field(default=10, ge=1, description="How many influential units are listed for each estimate.")
