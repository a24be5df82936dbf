"""Seeded synthetic surveys whose populations are known."""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from calimp_core.simulation.examples.example import Example

# Title and description, by the name of the module whose `build()` makes the example.
EXAMPLES = {
    "life_and_health": (
        "Life and Health",
        "4,500 persons, of whom a third did not respond. Register variables, calibration and the variance split.",
    ),
    "business": (
        "Business survey",
        "Skewed turnover, a take-all stratum and overcoverage. Missing items are imputed from last year's value.",
    ),
    "household": (
        "Household survey",
        "A two-stage sample, for a public-use file, replicate weights and a hot-deck file without flags.",
    ),
    "poll": (
        "Opinion poll",
        "An opt-in sample without weights, raked to targets in per cent, with questions that some people skipped.",
    ),
}


@cache
def load_example(name: str) -> "Example":
    if name not in EXAMPLES:
        raise KeyError(name)
    example: Example = import_module(f"{__name__}.{name}").build()
    return example
