"""Balanced signs for replicates, from Hadamard matrices."""

from itertools import count as counting
from math import isqrt

import numpy as np
from numpy.typing import NDArray

from calimp_core.errors import Fix, InputError
from calimp_core.linalg.arrays import Vector

MOST_BY_DEFAULT = 500
MOST = 4096
_STREAM = 6


def _is_paley(order: int) -> bool:
    return order % 4 == 0 and all((order - 1) % divisor for divisor in range(2, isqrt(order - 1) + 1))


def is_order(order: int) -> bool:
    """Whether Paley's first construction and doubling give a matrix of this order."""
    return order == 1 or _is_paley(order) or (order % 2 == 0 and is_order(order // 2))


def next_order(least: int) -> int:
    return next(filter(is_order, counting(max(least, 4))))


def hadamard(order: int) -> NDArray[np.int8]:
    """A matrix of ±1 with orthogonal columns, the first of which is all 1."""
    if order == 1:
        return np.ones((1, 1), dtype=np.int8)
    if not _is_paley(order):
        half = hadamard(order // 2)
        return np.block([[half, half], [half, -half]])
    prime = order - 1
    character = np.full(prime, -1, dtype=np.int8)
    character[np.arange(1, prime) ** 2 % prime] = 1
    matrix = np.ones((order, order), dtype=np.int8)
    matrix[1:, 1:] = character[np.subtract.outer(np.arange(prime), np.arange(prime)) % prime]
    return matrix


class BalancedSigns:
    """`size` signs in each of `count` replicates, orthogonal over the replicates if there are more of those.

    Otherwise several share a column, each with a random sign of its own, which keeps the variance unbiased.
    """

    def __init__(self, size: int, count: int | None, most: int, seed: int) -> None:
        most = min(most, MOST)
        if count is None:
            largest = next(filter(is_order, range(max(4, min(MOST_BY_DEFAULT, most)), 0, -1)))
            count = min(next_order(min(size, MOST) + 1), largest)
        elif count > most:
            raise InputError(f"{count:,} balanced replicates are too many.", f"Ask for at most {most:,}.")
        elif count != (order := next_order(count)):
            raise InputError(
                f"There is no balanced set of {count:,} replicates.",
                f"Ask for {order:,}, or leave the number empty.",
                fixes=(Fix(f"Use {order:,} replicates", "replicates.count", order),),
            )
        self.count, self.is_complete = count, size < count
        self._matrix, self._columns = hadamard(count), 1 + np.arange(size) % (count - 1)
        self._signs = (
            np.ones(size) if self.is_complete else np.random.default_rng([seed, _STREAM]).choice([-1, 1], size)
        )

    def __call__(self, number: int) -> Vector:
        return 1.0 * self._matrix[number, self._columns] * self._signs
