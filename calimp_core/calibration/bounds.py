"""The three kinds of bounds: on the ratio w/d, on the weight itself, and the limits of trimming."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from calimp_core.calibration.distances import check_bounds
from calimp_core.errors import InputError, figure
from calimp_core.linalg.arrays import Vector
from calimp_core.recipe.calibration import CalibrationSpec, TrimSpec

MARGIN = 0.05
_NAMES = {
    "bounds": "bounds on final weight / design weight",
    "weight_bounds": "bounds on the final weight",
    "trim": "trimming limits on the final weight",
}


@dataclass(frozen=True)
class Bounds:
    """`key` is the recipe's key that set them."""

    key: Literal["bounds", "weight_bounds", "trim"]
    lower: float
    upper: float

    def __post_init__(self) -> None:
        check_bounds(self.name, self.lower, self.upper)

    @property
    def name(self) -> str:
        return _NAMES[self.key]

    @property
    def on_ratio(self) -> bool:
        return self.key == "bounds"

    def __str__(self) -> str:
        if math.isfinite(self.lower) == math.isfinite(self.upper):
            return f"{figure(self.lower, 6)} and {figure(self.upper, 6)}"
        return f"at least {figure(self.lower, 6)}" if math.isfinite(self.lower) else f"at most {figure(self.upper, 6)}"

    def widened(self, lower: float, upper: float, margin: float = 0.0, digits: int = 4) -> "Bounds":
        """Each side that has to move goes `margin` further than it must, and is rounded outward."""
        slack = 1e-7 * max((abs(side) for side in (lower, upper) if math.isfinite(side)), default=0.0)
        return replace(
            self,
            lower=_outward(lower, -1, margin, digits) if lower < self.lower - slack else self.lower,
            upper=_outward(upper, 1, margin, digits) if upper > self.upper + slack else self.upper,
        )

    def as_recipe(self) -> dict[str, Any]:
        """The changes to [calibration] that set these bounds."""
        if self.key != "trim":
            return {self.key: (self.lower, self.upper)}
        lower, upper = (side if math.isfinite(side) else None for side in (self.lower, self.upper))
        return {"trim": TrimSpec(lower=lower, upper=upper, unit="weight")}


def _outward(value: float, direction: int, margin: float, digits: int) -> float:
    if abs(value) < 1e-9:
        return 0.0
    value += direction * margin * abs(value)
    places = digits - 1 - math.floor(math.log10(abs(value)))
    return round(direction * math.ceil(direction * value * 10.0**places - 1e-6) / 10.0**places, places)


def stated_bounds(spec: CalibrationSpec) -> tuple[Bounds, ...]:
    on_ratio = [Bounds("bounds", *spec.bounds)] if spec.bounds else []
    return (*on_ratio, *([Bounds("weight_bounds", *spec.weight_bounds)] if spec.weight_bounds else []))


def trimming_limits(trim: TrimSpec, weights: Vector) -> Bounds:
    """The limits as weights, given the untrimmed `weights` of the respondents."""
    if trim.lower is None and trim.upper is None:
        raise InputError("Trimming is on, but has no limit.", "Give a lower or an upper limit, or turn it off.")

    def as_weight(limit: float) -> float:
        if trim.unit == "weight":
            return limit
        if trim.unit == "median":
            return limit * float(np.median(weights))
        if not 0 <= limit <= 1:
            raise InputError(f"A trimming quantile is {figure(limit)}.", "Give a share from 0 to 1, such as 0.99.")
        return float(np.quantile(weights, limit))

    lower = -math.inf if trim.lower is None else as_weight(trim.lower)
    return Bounds("trim", lower, math.inf if trim.upper is None else as_weight(trim.upper))
