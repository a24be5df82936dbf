"""Results that are computed together are held one by one."""

import pytest

from calimp_core import InputError
from calimp_core.analysis.cache import Cache


def squaring(items):
    """Asks a cache for one of the items, and notes which were computed together. A negative one is refused."""
    cache, calls = Cache(), []

    def squares(numbers):
        calls.append(numbers)
        if min(numbers) < 0:
            raise InputError(f"{min(numbers)} is negative.", "Leave it out.")
        return [number**2 for number in numbers]

    return lambda item: cache.call_with_others(squares, lambda some: (some,), item, lambda: items, 10, {}), calls


def test_only_those_that_are_not_held_are_computed_with_an_item():
    items = [1, 2, 3]
    square, calls = squaring(items)
    assert [square(2), square(1), square(3), square(7)] == [4, 1, 9, 49]
    items += [4, 5]
    assert [square(1), square(5), square(4)] == [1, 25, 16]
    assert calls == [(1, 2, 3), (7,), (4, 5)]


def test_a_refusal_concerns_only_its_own_item_and_the_rest_are_not_tried_together_again():
    square, calls = squaring([1, 2, 3, -4])
    assert [square(1), square(2), square(3)] == [1, 4, 9]
    with pytest.raises(InputError, match="-4 is negative"):
        square(-4)
    assert calls == [(1, 2, 3, -4), (1,), (2,), (3,), (-4,)]
