"""Multiple imputation: impute M times, calibrate and estimate in each completed data set, and pool."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.multiple_stages import (
    Calibrations,
    about_estimate,
    calibrations,
    findings,
    imputations,
    multiple_spec,
)
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.calibration.weighting import Weighting
from calimp_core.design.replicates import replicate
from calimp_core.errors import Finding, InputError, quoted
from calimp_core.estimation.estimator import QUANTILES, estimate
from calimp_core.estimation.pooling import first_of_each_kind, pool_results
from calimp_core.estimation.replicate_variance import about_fractions, replicate_variances
from calimp_core.estimation.replicate_weights import ReplicateWeights, replicate_weights
from calimp_core.estimation.results import Estimates
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.imputation.multiple import gaps
from calimp_core.imputation.result import Completed
from calimp_core.recipe.estimate import EstimateSpec, VarianceSpec

MAX_FMI_PER_IMPUTATION = 0.03
MAX_COMPLETED_CELLS = 300_000_000
_SINGLE_ONLY = ("robust", "include_model_bias")


def pooled_estimates(analysis: Analysis, spec: EstimateSpec, progress: Progress | None = None) -> tuple[Estimates, ...]:
    """`var_imputation` is (1 + 1/M) B, `var_naive` is Ū, and sampling and nonresponse are the two parts of Ū."""
    calibrated, recipe = calibrations(analysis, progress), analysis.recipe
    within, jackknives = multiple_spec(analysis).within, None
    if within == "jackknife" and spec.statistic not in QUANTILES:
        jackknives = analysis.cache.call(_Jackknives, calibrated.weightings, recipe.seed, keep=1)
    arguments = (calibrated, within, spec, recipe.variance, findings(analysis))
    # The jackknives follow from the other arguments, and are too large to be held as part of every key.
    unkeyed = {"jackknives": jackknives, "progress": progress}
    return analysis.cache.call(_pooled, *arguments, keep=max(64, 2 * len(recipe.estimate)), unkeyed=unkeyed)


class _Jackknives:
    """The jackknife weights of each weighting. Only the last are held, since they are large."""

    def __init__(self, weightings: tuple[Weighting, ...], seed: int) -> None:
        self.replication = replicate(weightings[0].sample.design, "jackknife", seed=seed)
        self._last: ReplicateWeights | None = None

    def of(self, weighting: Weighting) -> ReplicateWeights:
        if self._last is None or self._last.weighting is not weighting:
            self._last = replicate_weights(weighting, self.replication)
        return self._last


def _pooled(
    calibrated: Calibrations,
    within: str,
    spec: EstimateSpec,
    options: VarianceSpec,
    upstream: tuple[Finding, ...],
    jackknives: _Jackknives | None,
    progress: Progress | None = None,
) -> tuple[Estimates, ...]:
    imputation, weightings = calibrated.imputation, calibrated.weightings
    about_models = (*about_estimate(imputation, spec), *_unused_options(options))
    if within == "jackknife" and jackknives is None:
        message = f'The jackknife is not valid for a quantile, so "{spec.title}" has Woodruff\'s variance within.'
        about_models += (Finding("jackknife_quantile", "variance", message, severity="note"),)
    # The design's degrees of freedom are the complete-data degrees of Barnard and Rubin.
    options, by_imputation = options.but(interval="t", **dict.fromkeys(_SINGLE_ONLY, False)), []
    for number in range(imputation.count):
        if number < len(weightings):
            reweighting = ReweightingVariance(weightings[number], options.leverage, options.whole_sample)
        table = imputation.table(number)
        results = estimate(reweighting, Completed(table), spec, options)
        if jackknives is not None:
            replicates = jackknives.of(reweighting.weighting)
            found = replicate_variances(replicates, table, spec)
            notes = (*replicates.findings, *found.findings, *about_fractions(imputation.sample))
            results = tuple(_with_variance(result, found.variances[result.name], notes) for result in results)
        by_imputation.append(results)
        if progress:
            progress((number + 1) / imputation.count, f"Estimating in imputation {number + 1} of {imputation.count}")
    if jackknives is None:
        about_models += reweighting.findings
    upstream = (*about_models, *upstream, *first_of_each_kind([weighting.findings for weighting in weightings]))
    pooled = [pool_results(results, options.level) for results in zip(*by_imputation, strict=True)]
    return tuple(
        replace(r, findings=(*r.findings, *upstream, *_about_count(r, spec, imputation.count))) for r in pooled
    )


def _unused_options(options: VarianceSpec) -> Iterator[Finding]:
    if unused := [key for key in _SINGLE_ONLY if getattr(options, key)]:
        message = f"Multiple imputation does not use {quoted(unused)} of [variance]."
        yield Finding("unused_variance_options", "variance", message, "That serves single imputation.", "note")


def _with_variance(result: Estimates, variance: np.ndarray, notes: tuple[Finding, ...]) -> Estimates:
    """The jackknife gives the sum alone: nonresponse keeps its linearised figure, and sampling is the rest."""
    split = replace(result.split, sampling=variance - result.split.nonresponse, naive=variance)
    return replace(result, variance=variance, split=split, findings=(*result.findings, *notes))


def _about_count(result: Estimates, spec: EstimateSpec, count: int) -> Iterator[Finding]:
    share = result.split.imputation[0] / result.variance[0] if result.variance[0] > 0 else 0.0
    if share > MAX_FMI_PER_IMPUTATION * count:
        message = f'With {count} imputations, the standard error of "{spec.title}" depends on the seed.'
        yield Finding("few_imputations", "imputation", message, "Use more imputations.", "note")


def weights_table(analysis: Analysis) -> pd.DataFrame:
    """weights.csv. Where the weights differ between imputations, `weight` is their mean, and each has a column."""
    each = [weighting.estimation_weights + 0.0 for weighting in calibrations(analysis).weightings]
    columns = {"design_weight": analysis.sample.design.weights, "weight": np.mean(each, axis=0)}
    return analysis.unit_table(columns | {f"weight_{m}": w for m, w in enumerate(each, 1) if len(each) > 1})


def completed_data(analysis: Analysis) -> pd.DataFrame:
    """completed.csv: the completed data sets one below the other, with each imputed value's method and donor."""
    calibrated = calibrations(analysis)
    imputation, weightings = calibrated.imputation, calibrated.weightings
    rows, identifier = analysis.table.rows, analysis.recipe.sample.identifier
    if imputation.count * rows * len(analysis.table.columns) > MAX_COMPLETED_CELLS:
        raise InputError(
            f"{imputation.count:,} completed data sets of {rows:,} rows are too large for one table.",
            "Use fewer imputations or columns, or set export = false in [multiple_imputation].",
        )
    units = analysis.table.categories(identifier).to_objects() if identifier else np.arange(1, rows + 1)
    frames = []
    for number in range(imputation.count):
        added: dict[str, object] = {"final_weight": weightings[number % len(weightings)].estimation_weights + 0.0}
        for name, draws in imputation.variables.items():
            added[f"{name}_method"] = pd.Series(draws.model.method, draws.rows, object).reindex(range(rows))
            if draws.donors is not None:
                donors = pd.Series(units[draws.donors[number]], draws.rows, object if identifier else "Int64")
                added[f"{name}_donor"] = donors.reindex(range(rows))
        data = imputation.table(number).to_frame()
        leading = {"imputation": number + 1, "row": np.arange(1, rows + 1)}
        before, after = (pd.DataFrame({_apart(k, data): v for k, v in part.items()}) for part in (leading, added))
        frames.append(pd.concat([before, data, after], axis=1))
    return pd.concat(frames, ignore_index=True)


def _apart(name: str, frame: pd.DataFrame) -> str:
    while name in frame:
        name += "_"
    return name


def model_table(analysis: Analysis) -> pd.DataFrame:
    """One row for each imputed variable: its model, and its observed and imputed values in brief."""
    imputation, rows = imputations(analysis), []
    sample = imputation.sample
    for name, draws in imputation.variables.items():
        model, numeric = draws.model, not sample.is_categorical(name)
        observed = sample.counted & ~gaps(sample, name)
        row = {
            "variable": name,
            "method": model.method,
            "using": ", ".join(model.using),
            "groups": ", ".join(model.groups),
            "size": model.size or "",
            "cluster_effect": model.cluster_effect,
        }
        means = [sample.table.numbers(name)[observed].mean(), draws.values.mean()] if numeric else [np.nan, np.nan]
        rows.append([*row.values(), int(observed.sum()), len(draws.rows), *means])
    of_model = ["variable", "method", "using", "groups", "size", "cluster_effect"]
    return pd.DataFrame(rows, columns=[*of_model, "observed", "imputed", "observed_mean", "imputed_mean"])


def outputs(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    if analysis.recipe.multiple_imputation is None:
        return Outputs()
    calibrated = calibrations(analysis, progress)
    found = (*findings(analysis), *first_of_each_kind([weighting.findings for weighting in calibrated.weightings]))
    weights = Outputs(unit_tables={"weights": weights_table(analysis)}, findings=found)
    if not calibrated.imputation.variables:
        return weights
    completed = {"completed": completed_data(analysis)} if multiple_spec(analysis).export else {}
    return weights | Outputs({"multiple_imputation": model_table(analysis)}, completed)
