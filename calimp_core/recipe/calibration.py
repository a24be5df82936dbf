"""The recipe's [calibration] table."""

from typing import Literal

from calimp_core.recipe.base import Names, Spec

DistanceName = Literal["linear", "raking", "logit", "truncated"]
PresetName = Literal["EXP", "PST", "WCE", "RA", "REG", "SEPRA", "SEPREG"]
PropensityMethod = Literal["groups", "logistic", "classes"]
TotalRow = dict[str, str | int | float]


class PresetSpec(Spec):
    """One of the estimators of Lundström and Särndal (2001), Table 10.2.1."""

    name: PresetName
    groups: Names = ()
    size: str | None = None


class PropensitySpec(Spec):
    """A model of response, fitted before calibration (Lundström and Särndal 2001, section 6.1)."""

    method: PropensityMethod = "groups"
    model: str = ""
    classes: int = 5


class RidgeSpec(Spec):
    """Terms whose totals may be missed. One that m respondents carry closes about m/(m + strength) of its gap."""

    terms: str = ""
    strength: float = 10.0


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
    weight_bounds: tuple[float, float] | None = None
    trim: tuple[float, float] | None = None
    household: str | None = None
    ridge: RidgeSpec | None = None
    propensity: PropensitySpec | None = None
    coverage: Literal["persistor", "direct"] = "persistor"
    coverage_alternative: Literal[1, 2] = 1
    coverage_simplified: bool = False
