"""The recipe's [[alternative]] tables."""

from pydantic import Field

from calimp_core.recipe.base import Spec
from calimp_core.recipe.calibration import CalibrationSpec
from calimp_core.recipe.recode import RecodeSpec


class AlternativeSpec(Spec):
    """A saved weighting to compare with the current one."""

    name: str = Field(description="The name under which the alternative is shown.")
    calibration: CalibrationSpec = Field(
        default_factory=CalibrationSpec,
        description="Its own [calibration] table, which uses the recipe's totals or frame unless it names others.",
    )
    recode: tuple[RecodeSpec, ...] | None = Field(
        default=None, description="Its own groups and merges; by default the recipe's."
    )
