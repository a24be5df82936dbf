"""Numbers as people read them."""

import math

import numpy as np
from numpy.typing import ArrayLike

NOT_AVAILABLE = "–"


def decimals_for(values: ArrayLike, digits: int = 4) -> int:
    """The decimals that give the typical one of `values` this many significant digits; none for whole numbers."""
    sizes = np.abs(np.asarray(values, dtype=float))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    if not len(sizes) or (sizes == sizes.round()).all():
        return 0
    ordered = np.sort(sizes)
    median = (ordered[len(sizes) // 2] + ordered[(len(sizes) - 1) // 2]) / 2
    return min(max(digits - 1 - math.floor(math.log10(median)), 0), 12)


def decimals_by_error(error: float) -> int | None:
    """The decimals for an estimate: those that give its error two digits, if it has one."""
    return _decimals_of(error, 2) if error > 0 else None


def _decimals_of(value: float, digits: int) -> int:
    """`decimals_for` one value, without the cost of an array."""
    if not math.isfinite(value) or value == round(value):
        return 0
    return min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 12)


def number(value: float, digits: int = 4, decimals: int | None = None) -> str:
    if not math.isfinite(value):
        return NOT_AVAILABLE if math.isnan(value) else "∞" if value > 0 else "−∞"
    places = _decimals_of(value, digits) if decimals is None else decimals
    return f"{round(float(value), places) + 0.0:,.{places}f}".replace("-", "−")


def fixed(values: ArrayLike, decimals: int, unit: str = "") -> list[str]:
    """Many numbers, each as `number` gives it with these decimals."""
    numbers = np.asarray(values, dtype=float).tolist()
    cells = (f"{{:z,.{decimals}f}}{unit}\n" * len(numbers)).format(*numbers)
    return cells.replace("-", "−").replace(f"nan{unit}", NOT_AVAILABLE).replace("inf", "∞").splitlines()


def percent(share: float, decimals: int = 0) -> str:
    return f"{number(100 * share, decimals=decimals)}%" if math.isfinite(share) else NOT_AVAILABLE
