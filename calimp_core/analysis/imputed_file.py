"""Inference from the hot-deck file of a recipe's [imputed_file]."""

from dataclasses import dataclass, replace

import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.errors import Finding, InputError, say, setting
from calimp_core.files.table import Table
from calimp_core.recipe import Recipe
from calimp_core.recipe.defaults import VarianceOptions
from calimp_core.recipe.estimate import EstimateSpec, VarianceSpec
from calimp_core.recipe.release import ImputedFileSpec
from calimp_core.release.flag_free_estimates import FlagFreeStatistic, cautions, flag_free_statistics
from calimp_core.release.hot_deck_file import HotDeckFile, hot_deck_file


@dataclass(frozen=True, eq=False)
class FlagFreeResult:
    """`table` has a row for the whole population and for each domain, naive and corrected."""

    statistic: FlagFreeStatistic
    table: pd.DataFrame
    findings: tuple[Finding, ...]


def outputs(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    spec = analysis.recipe.imputed_file
    if spec is None:
        return Outputs()
    if not spec.estimate:
        raise InputError(
            "Nothing is estimated from the imputed file.", say("Add an estimate", setting("imputed_file.estimate"), ".")
        )
    results = [result for estimate in spec.estimate for result in flag_free_results(analysis, estimate)]
    tables = {"imputed_file_estimates": pd.concat([result.table for result in results], ignore_index=True)}
    if curves := [result.statistic.sensitivity() for result in results if result.statistic.items]:
        tables["imputed_file_sensitivity"] = pd.concat(curves, ignore_index=True)
    return Outputs(tables, findings=tuple(dict.fromkeys(found for result in results for found in result.findings)))


def own_recipe(recipe: Recipe) -> Recipe:
    """The part of a recipe that bears on a hot-deck file with a design of its own."""
    sample = (recipe.imputed_file or ImputedFileSpec()).sample
    options = tuple(spec for spec in recipe.file if sample and spec.name == sample.file)
    intervals = VarianceSpec(**recipe.variance.model_dump(include={"level", "interval"}, exclude_unset=True))
    return Recipe(
        version=recipe.version, seed=recipe.seed, file=options, variance=intervals, imputed_file=recipe.imputed_file
    )


def stands_alone(recipe: Recipe) -> bool:
    """Whether the recipe has a hot-deck file and no survey."""
    has_file = recipe.imputed_file is not None and recipe.imputed_file.sample is not None
    return has_file and recipe == own_recipe(recipe).but(output=recipe.output)


def require_survey(recipe: Recipe) -> None:
    if stands_alone(recipe):
        raise InputError(
            "The report and the workbook describe a survey, but the recipe has only a hot-deck file.",
            "Run it without them, or describe the file in [sample] instead of [imputed_file.sample].",
        )


def imputed_table(analysis: Analysis) -> Table:
    sample = (analysis.recipe.imputed_file or ImputedFileSpec()).sample
    return analysis.table if sample is None else analysis.inputs.table(sample.file)


def flag_free_results(analysis: Analysis, estimate: EstimateSpec) -> list[FlagFreeResult]:
    """Any statistic on the recipe's hot-deck file; one result for each category of a proportion or count."""
    recipe, spec = analysis.recipe, analysis.recipe.imputed_file or ImputedFileSpec()
    file = analysis.cache.call(
        hot_deck_file, imputed_table(analysis), spec.sample or recipe.sample, spec.item, analysis.defaults.selection
    )
    results = analysis.cache.call(_results, file, estimate, analysis.defaults.variance, keep=16)
    if spec.sample is not None or recipe.calibration == Recipe().calibration:
        return results
    message = "The estimates from the file without flags use the file's own weights, and not the calibrated ones."
    ignored = Finding("flag_free_uncalibrated", "variance", message, "The method is for weights that are fixed.")
    return [replace(result, findings=(ignored, *result.findings)) for result in results]


def _results(file: HotDeckFile, estimate: EstimateSpec, options: VarianceOptions) -> list[FlagFreeResult]:
    statistics = flag_free_statistics(file, estimate, options)
    tables = [statistic.to_frame() for statistic in statistics]
    return [
        FlagFreeResult(
            statistic, table, (*cautions(table, statistic.statistic.probability is not None), *file.findings)
        )
        for statistic, table in zip(statistics, tables, strict=True)
    ]
