"""The statistics. A new one is a subclass of `Statistic` in a file of this package, and its name in the recipe."""

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from calimp_core.estimation.statistics.statistic import REGISTRY, Columns, Reading, Statistic, Subject
from calimp_core.recipe.estimate import EstimateSpec

__all__ = ["Columns", "Reading", "Statistic", "Subject", "statistic_of", "statistics"]


@cache
def statistics() -> Mapping[str, type[Statistic]]:
    """Every class by its name in the recipe."""
    for module in iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
    return REGISTRY


def statistic_of(spec: EstimateSpec) -> Statistic:
    """The estimate may be half made: `Statistic.outputs` checks its keys."""
    return statistics()[spec.statistic](spec)
