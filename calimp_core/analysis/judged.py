"""What the diagnostics of weights and bias share."""

from collections.abc import Callable

import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.calibration.weighting import Weighting
from calimp_core.errors import Finding, InputError, suggestion
from calimp_core.estimation.choice import reweighting_variance
from calimp_core.estimation.results import Estimates
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.imputation.result import Completed
from calimp_core.recipe.estimate import EstimateSpec


def judged_weighting(analysis: Analysis) -> Weighting:
    """The recipe's weights; under multiple imputation, those of the first completed data set."""
    return analysis.completion.weightings()[0]


def judged_variance(analysis: Analysis) -> ReweightingVariance:
    return analysis.cache.call(reweighting_variance, judged_weighting(analysis), analysis.defaults.variance, keep=6)


def judged_data(analysis: Analysis) -> Completed:
    return analysis.completion.first_data()


def about_judging(analysis: Analysis) -> tuple[Finding, ...]:
    if not analysis.completion.is_multiple:
        return ()
    message = (
        "Weights and bias are judged on the first completed data set. Estimates and intervals are the pooled ones."
    )
    return (Finding("first_imputation", "weights", message, severity="note"),)


def named_result(analysis: Analysis, spec: EstimateSpec, name: str | None) -> Estimates:
    """One of an estimate's results, which are several for the categories of a variable; by default the first."""
    results = {result.name: result for result in analysis.estimate(spec)}
    if name is not None and name not in results:
        raise InputError(f'"{spec.title}" has no result named "{name}".', suggestion(name, results))
    return results[next(iter(results)) if name is None else name]


def each_result(
    analysis: Analysis, table: Callable[[Analysis, EstimateSpec, str], pd.DataFrame], of_units: bool = False
) -> pd.DataFrame:
    """For all the recipe's results, the tables of the whole population, stacked. One that cannot be had says why.

    Tables `of_units` keep the sample's index.
    """
    frames, named, made = [], [], dict[tuple[EstimateSpec, int], pd.DataFrame]()
    for spec in analysis.recipe.estimate:
        whole = of_the_whole(spec)
        for place, result in enumerate(analysis.estimate(spec)):
            try:
                if (whole, place) not in made:
                    own = table(analysis, spec, result.name)
                    made[whole, place] = own.rename(columns={"name": "name_", "statistic": "statistic_"})
                frames.append(made[whole, place])
            except InputError as error:
                frames.append(pd.DataFrame({"note": [error.note]}, [None]))
            named += [(result.name, result.statistic)] * len(frames[-1])
    stacked = pd.concat(frames, ignore_index=not of_units or analysis.index is None)
    for place, column in enumerate(("name", "statistic")):
        stacked.insert(place, column, [each[place] for each in named])
    notes = stacked.pop("note").fillna("") if "note" in stacked else ""
    return stacked.assign(note=notes)


def of_the_whole(spec: EstimateSpec) -> EstimateSpec:
    """Equal for the estimates that have the same figures for the whole population."""
    return spec.model_copy(update={"name": None, "by": (), "compare": False})
