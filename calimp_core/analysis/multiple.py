"""Multiple imputation: impute M times, calibrate and estimate in each completed data set, and pool."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calimp_core.analysis.analysis import Analysis, at_step
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.auxiliary.model import parse_model
from calimp_core.auxiliary.totals import Totals
from calimp_core.auxiliary.vector import build_vector
from calimp_core.calibration.weighting import Weighting, effective_spec, weigh
from calimp_core.design.replicates import replicate
from calimp_core.design.sample import Sample
from calimp_core.errors import Finding, InputError, quoted
from calimp_core.estimation.estimator import QUANTILES, estimate
from calimp_core.estimation.pooling import first_of_each_kind, pool_results
from calimp_core.estimation.replicate_variance import about_fractions, replicate_variances, variables_of
from calimp_core.estimation.replicate_weights import ReplicateWeights, replicate_weights
from calimp_core.estimation.results import Estimates
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.imputation.multiple import MultipleImputation, gaps, impute_multiply
from calimp_core.imputation.multiple_models import about_design, about_domains, about_draws, default_models
from calimp_core.imputation.proposal import propose
from calimp_core.imputation.result import Completed
from calimp_core.recipe.calibration import CalibrationSpec
from calimp_core.recipe.estimate import EstimateSpec, VarianceSpec
from calimp_core.recipe.imputation import ImputationSpec
from calimp_core.recipe.multiple import MultipleImputationSpec, VariableModelSpec

MAX_FMI_PER_IMPUTATION = 0.03


@dataclass(frozen=True, eq=False)
class Calibrations:
    """The weighting of each completed data set, or a single one where the calibration uses no imputed variable."""

    imputation: MultipleImputation
    weightings: tuple[Weighting, ...]


def _spec(analysis: Analysis) -> MultipleImputationSpec:
    if analysis.recipe.multiple_imputation is None:
        raise InputError("The recipe has no multiple imputation.", "Add a [multiple_imputation] table.", "imputation")
    return analysis.recipe.multiple_imputation


def models(analysis: Analysis) -> tuple[VariableModelSpec, ...]:
    """The recipe's models, or the default ones."""
    recipe, sample = analysis.recipe, analysis.sample
    if stated := _spec(analysis).variables:
        return stated
    with at_step("imputation"):
        if recipe.imputation:
            return analysis.cache.call(default_models, sample, recipe.imputation)
        used = _calibration_variables(analysis).union(
            *(v for e in recipe.estimate for v in variables_of(sample.table, e))
        )
        incomplete = [
            name for name in sample.table.columns if name in used and (gaps(sample, name) & sample.counted).any()
        ]
        return analysis.cache.call(_proposed_models, sample, tuple(incomplete))


def _proposed_models(sample: Sample, names: tuple[str, ...]) -> tuple[VariableModelSpec, ...]:
    hierarchies: list[ImputationSpec] = [propose(sample, name) for name in names]
    return default_models(sample, hierarchies)


def _calibration_variables(analysis: Analysis) -> set[str]:
    with at_step("auxiliary"):
        spec = effective_spec(analysis.sample, analysis.recipe.calibration)
        texts = (spec.model, spec.sample_model, spec.propensity.model if spec.propensity else "")
        names = [name for text in texts for term in parse_model(text) for name in term]
        return {analysis.table.resolve(name) for name in (*names, spec.factor) if name}


def imputations(analysis: Analysis, progress: Progress | None = None) -> MultipleImputation:
    spec = _spec(analysis)
    arguments = (analysis.sample, models(analysis), spec.imputations, spec.prior, spec.iterations, analysis.recipe.seed)
    with at_step("imputation"):
        return analysis.cache.call(impute_multiply, *arguments, unkeyed={"progress": progress})


def calibrations(analysis: Analysis, progress: Progress | None = None) -> Calibrations:
    imputation = imputations(analysis, progress)
    if not _calibration_variables(analysis) & set(imputation.variables):
        return analysis.cache.call(Calibrations, imputation, (analysis.weighting,))
    spec = analysis.recipe.calibration
    totals = analysis.totals_for(parse_model(effective_spec(analysis.sample, spec).model))
    with at_step("calibration"):
        return analysis.cache.call(_calibrate_each, imputation, spec, totals, keep=2, unkeyed={"progress": progress})


def _calibrate_each(
    imputation: MultipleImputation, spec: CalibrationSpec, totals: Totals | None, progress: Progress | None = None
) -> Calibrations:
    effective, weightings = effective_spec(imputation.sample, spec), []
    for number in range(imputation.count):
        sample = replace(imputation.sample, table=imputation.table(number))
        try:
            vector = build_vector(sample, effective.model, effective.sample_model, totals)
            weightings.append(weigh(sample, vector, spec))
        except InputError as error:
            raise InputError(f"In imputation {number + 1}: {error.problem}", error.remedy, error.step) from error
        if progress:
            progress((number + 1) / imputation.count, f"Calibrating imputation {number + 1} of {imputation.count}")
    return Calibrations(imputation, tuple(weightings))


def findings(analysis: Analysis) -> tuple[Finding, ...]:
    """About the models and their draws, whatever is estimated."""
    found = analysis.cache.call(_about_imputation, imputations(analysis))
    if _spec(analysis).variables and analysis.recipe.imputation:
        message = "Multiple imputation has models of its own, so the hierarchies of single imputation are not used."
        found += (Finding("unused_hierarchies", "imputation", message, severity="note"),)
    hierarchies = () if _spec(analysis).variables else analysis.recipe.imputation
    if typed := [h.variable for h in hierarchies if any(method.method == "expert" for method in h.methods)]:
        message = f"Multiple imputation does not use the expert values of {quoted(typed)}."
        found += (Finding("unused_expert_values", "imputation", message, "Put them in the file to keep them."),)
    return found


def _about_imputation(imputation: MultipleImputation) -> tuple[Finding, ...]:
    if not imputation.variables:
        message = "Multiple imputation is chosen, but none of the variables in use has a missing value to impute."
        return (Finding("nothing_imputed", "imputation", message, severity="note"),)
    used = dict.fromkeys(draws.model for draws in imputation.variables.values())
    return (*(f for model in used for f in about_design(imputation.sample, model)), *about_draws(imputation))


def pooled_estimates(analysis: Analysis, spec: EstimateSpec, progress: Progress | None = None) -> tuple[Estimates, ...]:
    """`var_imputation` is (1 + 1/M) B, `var_naive` is Ū, and sampling and nonresponse are the two parts of Ū."""
    calibrated, recipe = calibrations(analysis, progress), analysis.recipe
    jackknives = None
    if _spec(analysis).within == "jackknife" and spec.statistic not in QUANTILES:
        jackknives = analysis.cache.call(_Jackknives, calibrated.weightings, recipe.seed, keep=1)
    arguments = (calibrated, jackknives, spec, recipe.variance, findings(analysis))
    return analysis.cache.call(
        _pooled, *arguments, keep=max(64, 2 * len(recipe.estimate)), unkeyed={"progress": progress}
    )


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
    jackknives: _Jackknives | None,
    spec: EstimateSpec,
    options: VarianceSpec,
    upstream: tuple[Finding, ...],
    progress: Progress | None = None,
) -> tuple[Estimates, ...]:
    imputation, weightings = calibrated.imputation, calibrated.weightings
    about_models = tuple(_about_models(imputation, spec))
    # The design's degrees of freedom are the complete-data degrees of Barnard and Rubin.
    options, by_imputation = options.but(interval="t"), []
    for number in range(imputation.count):
        if number < len(weightings):
            reweighting = ReweightingVariance(weightings[number], options.leverage)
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
    upstream = (*about_models, *upstream, *first_of_each_kind([weighting.findings for weighting in weightings]))
    pooled = [pool_results(results, options.level) for results in zip(*by_imputation, strict=True)]
    return tuple(
        replace(r, findings=(*r.findings, *upstream, *_about_count(r, spec, imputation.count))) for r in pooled
    )


def _with_variance(result: Estimates, variance: np.ndarray, notes: tuple[Finding, ...]) -> Estimates:
    """The jackknife gives the sum alone: nonresponse keeps its linearised figure, and sampling is the rest."""
    split = replace(result.split, sampling=variance - result.split.nonresponse, naive=variance)
    return replace(result, variance=variance, split=split, findings=(*result.findings, *notes))


def _about_models(imputation: MultipleImputation, spec: EstimateSpec) -> Iterator[Finding]:
    table = imputation.sample.table
    numbers, categories = variables_of(table, spec)
    by = [table.resolve(name) for name in spec.by]
    for name, draws in imputation.variables.items():
        if name in categories and draws.model.method == "regression":
            raise InputError(
                f'"{name}" is used as categories, but regression imputes values that cannot occur.',
                "Impute it by the bootstrap.",
                "imputation",
            )
        if name in numbers | categories and name not in by:
            yield from about_domains(imputation.sample, draws.model, by)


def _about_count(result: Estimates, spec: EstimateSpec, count: int) -> Iterator[Finding]:
    share = np.nan_to_num(result.split.imputation[0] / result.variance[0]) if result.variance[0] > 0 else 0.0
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
        }
        means = [sample.table.numbers(name)[observed].mean(), draws.values.mean()] if numeric else [np.nan, np.nan]
        rows.append([*row.values(), model.size or "", int(observed.sum()), len(draws.rows), *means])
    columns = ["variable", "method", "using", "groups", "size", "observed", "imputed", "observed_mean", "imputed_mean"]
    return pd.DataFrame(rows, columns=columns)


def outputs(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    if analysis.recipe.multiple_imputation is None:
        return Outputs()
    calibrated = calibrations(analysis, progress)
    found = (*findings(analysis), *first_of_each_kind([weighting.findings for weighting in calibrated.weightings]))
    weights = Outputs(unit_tables={"weights": weights_table(analysis)}, findings=found)
    if not calibrated.imputation.variables:
        return weights
    return weights | Outputs({"multiple_imputation": model_table(analysis)}, {"completed": completed_data(analysis)})
