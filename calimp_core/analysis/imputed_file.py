"""Inference from the hot-deck file of a recipe's [imputed_file]."""

from dataclasses import dataclass

import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.errors import Finding, InputError
from calimp_core.files.table import Table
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
        raise InputError("Nothing is estimated from the imputed file.", "Add an [[imputed_file.estimate]].")
    results = [result for estimate in spec.estimate for result in flag_free_results(analysis, estimate)]
    tables = {"imputed_file_estimates": pd.concat([result.table for result in results], ignore_index=True)}
    if curves := [result.statistic.sensitivity() for result in results if result.statistic.items]:
        tables["imputed_file_sensitivity"] = pd.concat(curves, ignore_index=True)
    return Outputs(tables, findings=tuple(dict.fromkeys(found for result in results for found in result.findings)))


def imputed_table(analysis: Analysis) -> Table:
    sample = (analysis.recipe.imputed_file or ImputedFileSpec()).sample
    return analysis.table if sample is None else analysis.inputs.table(sample.file)


def flag_free_results(analysis: Analysis, estimate: EstimateSpec) -> list[FlagFreeResult]:
    """Any statistic on the recipe's hot-deck file; one result for each category of a proportion or count."""
    recipe, spec = analysis.recipe, analysis.recipe.imputed_file or ImputedFileSpec()
    file = analysis.cache.call(hot_deck_file, imputed_table(analysis), spec.sample or recipe.sample, spec.item)
    return analysis.cache.call(_results, file, estimate, recipe.variance, keep=16)


def _results(file: HotDeckFile, estimate: EstimateSpec, options: VarianceSpec) -> list[FlagFreeResult]:
    statistics = flag_free_statistics(file, estimate, options)
    tables = [statistic.to_frame() for statistic in statistics]
    return [
        FlagFreeResult(statistic, table, (*cautions(table), *file.findings))
        for statistic, table in zip(statistics, tables, strict=True)
    ]
