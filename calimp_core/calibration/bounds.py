"""The three kinds of bounds: on the ratio w/d, on the weight itself, and the limits of trimming."""

import math
from dataclasses import dataclass, field, replace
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
    """`key` is the recipe's key that set them.

    Trimming limits are held as weights. `trim` has them in the user's unit, which refers to the `untrimmed` weights.
    """

    key: Literal["bounds", "weight_bounds", "trim"]
    lower: float
    upper: float
    trim: TrimSpec | None = None
    untrimmed: Vector | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        check_bounds(self.name, self.lower, self.upper)

    @property
    def name(self) -> str:
        return _NAMES[self.key]

    @property
    def on_ratio(self) -> bool:
        return self.key == "bounds"

    def __str__(self) -> str:
        lower, upper = self._words(self.lower, -1), self._words(self.upper, 1)
        if math.isfinite(self.lower) == math.isfinite(self.upper):
            return f"{lower} and {upper}"
        return f"at least {lower}" if math.isfinite(self.lower) else f"at most {upper}"

    def _words(self, side: float, direction: int) -> str:
        if self.trim is None or self.trim.unit == "weight" or not math.isfinite(side):
            return figure(side, 6)
        own = figure(self._in_own_unit(side, direction), 6)
        words = f"the quantile {own}" if self.trim.unit == "quantile" else f"{own} times the median"
        return f"{words} (a weight of {figure(side, 4)})"

    def _in_own_unit(self, side: float, direction: int) -> float:
        """What to type for a trimming limit that is at least as wide as the weight `side`."""
        trim, weights = self.trim, self.untrimmed
        if trim is None or weights is None or trim.unit == "weight":
            return side
        typed = trim.upper if direction > 0 else trim.lower
        if typed is not None and _as_weight(typed, trim.unit, weights) == side:
            return typed
        if trim.unit == "median":
            return _outward(side / float(np.median(weights)), direction, 0.0, 3)
        # Rounding to a whole rank outward also steps over ties.
        rank = np.searchsorted(np.sort(weights), side, "left" if direction > 0 else "right") - (direction < 0)
        scale = 10 ** len(str(len(weights)))
        return min(max(direction * math.ceil(direction * scale * rank / max(len(weights) - 1, 1)) / scale, 0.0), 1.0)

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
        sides = ((self.lower, -1), (self.upper, 1))
        lower, upper = (self._in_own_unit(side, way) if math.isfinite(side) else None for side, way in sides)
        return {"trim": (self.trim or TrimSpec(unit="weight")).but(lower=lower, upper=upper)}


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
    lower = -math.inf if trim.lower is None else _as_weight(trim.lower, trim.unit, weights)
    upper = math.inf if trim.upper is None else _as_weight(trim.upper, trim.unit, weights)
    return Bounds("trim", lower, upper, trim, weights)


def _as_weight(limit: float, unit: str, weights: Vector) -> float:
    if unit == "weight":
        return limit
    if unit == "median":
        return limit * float(np.median(weights))
    if not 0 <= limit <= 1:
        raise InputError(f"A trimming quantile is {figure(limit)}.", "Give a share from 0 to 1, such as 0.99.")
    return float(np.quantile(weights, limit))
