"""The recipe's [replicates] table."""

from typing import Literal

from pydantic import Field

from calimp_core.recipe.base import Spec

ReplicateMethod = Literal["bootstrap", "jackknife", "brr", "fay"]


class ReplicatesSpec(Spec):
    """Replicate weights, each calibrated anew, and the standard errors that they give."""

    method: ReplicateMethod = Field(
        default="bootstrap",
        description="The bootstrap, the jackknife, balanced half-samples or Fay's method. A file's own replicate "
        "weights take the place of all four.",
    )
    rho: float | None = Field(
        default=None,
        ge=0,
        lt=1,
        description="Fay's coefficient; by default 0.5, or as much more as keeps the weights positive.",
    )
    count: int | None = Field(
        default=None,
        ge=2,
        le=100_000,
        description="The number of replicates; by default 500 for the bootstrap, and for the jackknife one for each "
        "first-stage unit, or 500 random groups where there are more than 1,000 units. For "
        "balanced replicates it is the smallest balanced set, up to about 500.",
    )
    reimpute: bool = Field(
        default=True,
        description="Also give standard errors from replicates that impute anew: Shao-Sitter for the Rao-Wu bootstrap, "
        "and Rao-Shao for all others.",
    )
    export: bool = Field(
        default=True, description="Write the replicate weights, their scale factors, the data and a note."
    )
    workers: int | None = Field(
        default=None,
        ge=1,
        le=256,
        description="The number of processes, which has no effect on the result; by default all cores for long work.",
    )
