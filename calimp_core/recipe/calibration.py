"""The recipe's [calibration] table."""

from typing import Literal

from calimp_core.recipe.base import Names, Spec

DistanceName = Literal["linear", "raking", "logit", "truncated"]
PresetName = Literal["EXP", "PST", "WCE", "RA", "REG", "SEPRA", "SEPREG"]
TotalRow = dict[str, str | int | float]


class PresetSpec(Spec):
    """One of the estimators of Lundström and Särndal (2001), Table 10.2.1."""

    name: PresetName
    groups: Names = ()
    size: str | None = None


class CalibrationSpec(Spec):
    """The auxiliary vector, its totals and the distance."""

    model: str = ""
    sample_model: str = ""
    preset: PresetSpec | None = None
    totals: str | tuple[TotalRow, ...] | None = None
    frame: str | None = None
    distance: DistanceName = "linear"
    bounds: tuple[float, float] | None = None
    centre: float | None = None
    factor: str | None = None
    factor_power: float = 1.0
    coverage: Literal["persistor", "direct"] = "persistor"
