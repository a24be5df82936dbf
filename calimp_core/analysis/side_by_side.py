"""The same estimates under two recipes: the published and the adjusted method, or two versions."""

from collections.abc import Sequence

import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.estimation.results import estimates_frame
from calimp_core.recipe import Recipe
from calimp_core.recipe.defaults import defaults
from calimp_core.recipe.estimate import EstimateSpec, IntervalName, VarianceMethodName, told_apart
from calimp_core.recipe.recipe import NEWEST_VERSION

_OWN_INTERVAL: dict[VarianceMethodName, IntervalName] = {"published": "normal", "adjusted": "auto"}
_OVERRIDES = ("method", "interval", "leverage", "whole_sample", "robust")
_KEYS = ["name", "statistic", "probability", "where", "domain"]
_FIGURES = ["estimate", "se", "ci_low", "ci_high"]


def with_method(recipe: Recipe, method: VarianceMethodName) -> Recipe:
    """The recipe with one variance method as a whole: with its own interval, and none of its options overridden."""
    plain = recipe.but(variance=recipe.variance.but(**dict.fromkeys(_OVERRIDES)))
    if defaults(plain).variance.method == method:
        return plain
    return plain.but(variance=plain.variance.but(method=method, interval=_OWN_INTERVAL[method]))


def published_and_adjusted(analysis: Analysis, spec: EstimateSpec) -> pd.DataFrame:
    """As `side_by_side`, with the published method before and the adjusted one after."""
    published, adjusted = (with_method(analysis.recipe, method) for method in _OWN_INTERVAL)
    return side_by_side(analysis, published, adjusted, [spec])


def upgraded(recipe: Recipe) -> Recipe:
    """The recipe in the newest version. The keys that it sets stay as they are."""
    return recipe.but(version=NEWEST_VERSION)


def before_and_after_upgrade(analysis: Analysis) -> pd.DataFrame:
    recipe = analysis.recipe
    return side_by_side(analysis, recipe, upgraded(recipe), told_apart(recipe.estimate))


def side_by_side(analysis: Analysis, before: Recipe, after: Recipe, specs: Sequence[EstimateSpec]) -> pd.DataFrame:
    """A row for each result and domain, with its figures `_before` and `_after`, and the ratios of after to before."""
    keys = (analysis.completion.data_sets(), before, after, tuple(specs))
    return analysis.cache.call(_side_by_side, *keys, unkeyed={"analysis": analysis})


def _side_by_side(
    data_sets: object, before: Recipe, after: Recipe, specs: Sequence[EstimateSpec], analysis: Analysis
) -> pd.DataFrame:
    """`data_sets` stand, in the cache's key, for the files."""
    cache, sides = analysis.cache.fork(), []
    for recipe in (before, after):
        variant = Analysis(recipe, analysis.source, cache)
        rows = estimates_frame([result for spec in specs for result in variant.estimate(spec)])[_KEYS + _FIGURES]
        sides.append(rows.assign(repeat=rows.groupby(_KEYS, dropna=False).cumcount()))
    both = sides[0].merge(sides[1], "left", [*_KEYS, "repeat"], suffixes=("_before", "_after")).drop(columns="repeat")
    lengths = [both[f"ci_high_{side}"] - both[f"ci_low_{side}"] for side in ("before", "after")]
    return both.assign(
        se_ratio=both["se_after"] / both["se_before"].where(both["se_before"] > 0),
        length_ratio=lengths[1] / lengths[0].where(lengths[0] > 0),
    )
