"""Numbers that were stored in fewer than eight bytes, read as the decimals that were typed."""

from typing import Any

import numpy as np
import pyarrow as pa

from calimp_core.linalg.arrays import Vector


def widened(values: Any) -> Vector:
    """Floats of any width as doubles: each is the shortest decimal that gives it back, so 0.7 stays 0.7."""
    if values.dtype == np.float32:
        return np.array(pa.array(values).cast(pa.string()).cast(pa.float64()).to_numpy())
    if values.dtype == np.float16:
        distinct, places = np.unique(values, return_inverse=True)
        return distinct.astype(str).astype(float)[places]
    return np.array(values, dtype=float)


def untruncated(values: Vector, width: int, hexadecimal: bool) -> Vector:
    """The same for SAS, which cuts a double off after `width` bytes. Transport files have exponents of 16."""
    distinct, places = np.unique(values, return_inverse=True)
    exponents = np.frexp(distinct)[1]
    steps = 2.0 ** (4 * -(-exponents // 4) - 8 * (width - 1) if hexadecimal else exponents - 8 * width + 11)

    def shortest(value: float, step: float) -> float:
        decimals = (float(f"{value + np.sign(value) * step / 2:.{digits}g}") for digits in range(1, 17))
        return next((decimal for decimal in decimals if 0 <= abs(decimal) - abs(value) < step), value)

    return np.array([x if x.is_integer() else shortest(x, step) for x, step in zip(distinct, steps, strict=True)])[
        places
    ]
