"""The recipe's [calibration] table."""

from typing import Literal

from pydantic import Field

from calimp_core.recipe.base import Names, Spec

DistanceName = Literal["linear", "raking", "logit", "truncated"]
PresetName = Literal["EXP", "PST", "WCE", "RA", "REG", "SEPRA", "SEPREG"]
PropensityMethod = Literal["groups", "logistic", "classes"]
TotalRow = dict[str, str | int | float]
MODEL_KEYS = frozenset({"model", "sample_model", "preset", "propensity"})


class PresetSpec(Spec):
    """One of the estimators of Lundström and Särndal (2001), Table 10.2.1."""

    name: PresetName = Field(description="The estimator, by its name in Lundström and Särndal (2001).")
    groups: Names = Field(
        default=(), description="The variables whose crossing gives the groups of PST, WCE, SEPRA or SEPREG."
    )
    size: str | None = Field(default=None, description="The quantitative variable of RA, REG, SEPRA or SEPREG.")


class PropensitySpec(Spec):
    """A model of response, fitted before calibration (Lundström and Särndal 2001, section 6.1)."""

    method: PropensityMethod = Field(
        default="groups", description="Response rates in groups, logistic propensities, or rates in classes of those."
    )
    model: str = Field(
        default="",
        description="What explains response: groups cross all its variables, and the logistic model adds a constant.",
    )
    classes: int = Field(default=5, description="The number of classes of about equal size, for the method classes.")
    weighted: bool = Field(default=True, description="Whether the model is fitted with the design weights.")


class RidgeSpec(Spec):
    """Terms whose totals may be missed, in return for steadier weights."""

    terms: str = Field(default="", description="The terms of either model whose totals may be missed.")
    strength: float = Field(
        default=10.0, description="A total that m respondents carry closes about m/(m + strength) of its gap."
    )


class TrimSpec(Spec):
    """Limits at which the calibrated weights are cut, after which the other weights restore the totals."""

    lower: float | None = Field(default=None, description="The lower limit, if any.")
    upper: float | None = Field(default=None, description="The upper limit, if any.")
    unit: Literal["weight", "median", "quantile"] = Field(
        default="weight",
        description="Whether the limits are weights, multiples of the median weight, or quantiles from 0 to 1.",
    )


class CalibrationSpec(Spec):
    """The auxiliary vector, its totals and the distance."""

    model: str = Field(default="", description="The terms whose totals are known for the population.")
    sample_model: str = Field(default="", description="The terms that are known for the whole sample only.")
    preset: PresetSpec | None = Field(
        default=None, description="A named estimator, in place of the models and the factor."
    )
    totals: str | tuple[TotalRow, ...] | None = Field(default=None, description="The totals file, or its rows.")
    frame: str | None = Field(
        default=None, description="A file with a row for each population unit, to sum the totals from."
    )
    distance: DistanceName = Field(default="linear", description="How the change in the weights is measured.")
    bounds: tuple[float, float] | None = Field(default=None, description="Bounds on final weight / design weight.")
    centre: float | None = Field(
        default=None, description="The ratio from which logit starts: 1 where the bounds allow it, else their midpoint."
    )
    factor: str | None = Field(
        default=None, description="A positive variable for the factor c: a larger c moves a weight more."
    )
    factor_power: float = Field(
        default=1.0, description="The power of that variable, such as -1 for a ratio estimator."
    )
    fixed: str | None = Field(
        default=None,
        description="A condition. The respondents who meet it keep their design weights, and the others meet what is "
        "left of the totals.",
    )
    weight_bounds: tuple[float, float] | None = Field(default=None, description="Bounds on the final weight itself.")
    trim: TrimSpec | None = Field(default=None, description="Cut extreme weights, and keep the totals.")
    household: str | None = Field(
        default=None,
        description="The column of households, whose members get one weight; labels are nested within clusters.",
    )
    ridge: RidgeSpec | None = Field(default=None, description="Penalised calibration for chosen terms.")
    propensity: PropensitySpec | None = Field(default=None, description="A response model to apply before calibration.")
    coverage: Literal["persistor", "direct"] = Field(
        default="persistor",
        description="Whether the totals describe the frame (persistor) or the target population (direct).",
    )
    coverage_alternative: Literal[1, 2] = Field(
        default=1,
        description="For direct estimation, 1 models response in the whole sample, and 2 among the eligible units.",
    )
    coverage_simplified: bool = Field(
        default=False, description="For direct estimation, take g = 1 in the variance, as published."
    )
