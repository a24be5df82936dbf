"""Distances, each as the function F with w = d F(c x'λ), and its derivative (Deville and Särndal 1992)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from calimp_core.errors import InputError, figure
from calimp_core.linalg.arrays import Mask, Vector
from calimp_core.recipe.calibration import DistanceName


@dataclass(frozen=True, eq=False)
class Distance(ABC):
    """F stays within [lower, upper], which may differ from row to row."""

    lower: float | Vector = -np.inf
    upper: float | Vector = np.inf

    @property
    def per_row(self) -> bool:
        return isinstance(self.lower, np.ndarray)

    @property
    def is_straight(self) -> bool:
        """Whether F(u) = 1 + u everywhere, so that one full Newton step solves the problem."""
        return False

    def take(self, rows: Mask) -> Self:
        parts = vars(self).items()
        taken: dict[str, Any] = {name: part[rows] for name, part in parts if isinstance(part, np.ndarray)}
        taken |= {name: part.take(rows) for name, part in parts if isinstance(part, Distance)}
        return replace(self, **taken) if taken else self

    def scaled(self, scale: Vector) -> Self:
        """The same distance with each row's bounds multiplied by its `scale`."""
        return replace(self, lower=self.lower * scale, upper=self.upper * scale)

    def clipped(self, lower: Vector, upper: Vector) -> "Distance":
        return Clipped(np.maximum(self.lower, lower), np.minimum(self.upper, upper), self)

    @abstractmethod
    def ratio(self, u: Vector) -> Vector: ...

    @abstractmethod
    def slope(self, u: Vector) -> Vector: ...


class Linear(Distance):
    """The GREG weights; with bounds, the truncated distance."""

    @property
    def is_straight(self) -> bool:
        return not self.per_row and self.lower == -np.inf and self.upper == np.inf

    def ratio(self, u: Vector) -> Vector:
        return 1 + u if self.is_straight else np.clip(1 + u, self.lower, self.upper)

    def slope(self, u: Vector) -> Vector:
        return ((self.lower < 1 + u) & (1 + u < self.upper)).astype(float)


class Raking(Distance):
    def ratio(self, u: Vector) -> Vector:
        return np.clip(_exp(u), self.lower, self.upper)

    def slope(self, u: Vector) -> Vector:
        ratio = _exp(u)
        return ratio * ((self.lower < ratio) & (ratio < self.upper))


@dataclass(frozen=True, eq=False)
class Clipped(Distance):
    """Another distance, cut off at narrower bounds."""

    inner: Distance = field(default_factory=Linear)

    def ratio(self, u: Vector) -> Vector:
        return np.clip(self.inner.ratio(u), self.lower, self.upper)

    def slope(self, u: Vector) -> Vector:
        ratio = self.inner.ratio(u)
        return self.inner.slope(u) * ((self.lower < ratio) & (ratio < self.upper))


@dataclass(frozen=True, eq=False)
class Logit(Distance):
    """F(0) = centre and F′(0) = 1."""

    centre: float | Vector = 1.0

    def scaled(self, scale: Vector) -> Self:
        """Each row is centred at 1, or as near to it as leaves room to move both ways."""
        lower, upper = self.lower * scale, self.upper * scale
        room = (upper - lower) / 20
        return replace(self, lower=lower, upper=upper, centre=np.clip(1.0, lower + room, upper - room))

    @property
    def _steepness(self) -> float | Vector:
        return (self.upper - self.lower) / ((self.centre - self.lower) * (self.upper - self.centre))

    def _share(self, u: Vector) -> Vector:
        return 1 / (1 + _exp(-self._steepness * u) * (self.upper - self.centre) / (self.centre - self.lower))

    def ratio(self, u: Vector) -> Vector:
        return self.lower + (self.upper - self.lower) * self._share(u)

    def slope(self, u: Vector) -> Vector:
        share = self._share(u)
        return (self.upper - self.lower) * self._steepness * share * (1 - share)


def _exp(u: Vector) -> Vector:
    # A trial step can overshoot by any amount; the line search then shortens it.
    return np.exp(np.minimum(u, 200.0))


def check_bounds(name: str, lower: float, upper: float) -> None:
    if not lower < upper or upper <= 0:
        raise InputError(
            f"The {name} are {figure(lower)} and {figure(upper)}.", "The upper must be positive and above the lower."
        )


def make_distance(name: DistanceName, bounds: tuple[float, float] | None, centre: float | None = None) -> Distance:
    """`bounds` are on final weight / design weight."""
    if centre is not None and name != "logit":
        raise InputError(f"A centre is given, but the {name} distance has none.", "Remove it, or use logit.")
    if bounds is None:
        if name in ("logit", "truncated"):
            raise InputError(
                f"The {name} distance needs bounds on final weight / design weight.",
                "Give a lower and an upper bound, such as 0.5 and 3.",
            )
        return Raking(lower=0.0) if name == "raking" else Linear()
    lower, upper = bounds
    check_bounds("bounds on final weight / design weight", lower, upper)
    if name != "logit":
        return Raking(max(lower, 0.0), upper) if name == "raking" else Linear(lower, upper)
    if not np.isfinite(bounds).all():
        raise InputError("The logit distance needs two finite bounds.", "Give both, or use the truncated distance.")
    if centre is None:
        centre = 1.0 if lower < 1 < upper else (lower + upper) / 2
    if not lower < centre < upper:
        raise InputError(f"The logit centre, {figure(centre)}, is not between the bounds.", "Move it between them.")
    return Logit(lower, upper, centre)
