"""Replicate weights for export, and replicate standard errors beside the linearised ones."""

from collections.abc import Sequence
from textwrap import fill

import numpy as np
import pandas as pd

from calimp_core.analysis import multiple, multiple_stages
from calimp_core.analysis.analysis import Analysis, at_step
from calimp_core.analysis.imputation import completed_data
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.calibration.weighting import Weighting
from calimp_core.design.replicates import Replication, replicate
from calimp_core.errors import Finding, InputError
from calimp_core.estimation.pooling import first_of_each_kind
from calimp_core.estimation.reimputation import reimputed_variances
from calimp_core.estimation.replicate_variance import ReplicateVariances, about_fractions, replicate_variances
from calimp_core.estimation.replicate_weights import ReplicateWeights, replicate_weights
from calimp_core.estimation.results import Estimates, standard_error
from calimp_core.linalg.arrays import divide
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.recipe.replicates import ReplicatesSpec

NOTE = """\
Replicate weights: {count:,} replicates of the {method}{calibrated}.

replicate_weights.csv has the full-sample weight and one column for each replicate. Its lines
are in the same order as those of {data}.csv. replicate_scales.csv has each
replicate's scale factor, finite population correction included. Compute a statistic with each
column of weights; then

    variance = sum over replicates of scale * (replicate estimate - full-sample estimate)^2
{cautions}
R:

    library(survey)
    data <- read.csv("{data}.csv", encoding = "UTF-8"){one_imputation}
    weights <- read.csv("replicate_weights.csv")
    scales <- read.csv("replicate_scales.csv")
    used <- rowSums(weights[c("weight", scales$replicate)] != 0) > 0
    design <- svrepdesign(data = data[used, ], weights = weights$weight[used],
                          repweights = weights[used, scales$replicate], combined.weights = TRUE,
                          type = "other", scale = 1, rscales = scales$scale, mse = TRUE)
    design$degf <- {freedom}
"""
NO_SINGLE_SET = "The calibration uses multiply imputed variables, so there is no single set of replicate weights."


def _spec(analysis: Analysis) -> ReplicatesSpec:
    return analysis.recipe.replicates or ReplicatesSpec()


def replication(analysis: Analysis) -> Replication:
    spec = _spec(analysis)
    with at_step("variance"):
        return analysis.cache.call(replicate, analysis.sample.design, spec.method, spec.count, analysis.recipe.seed)


def _weightings(analysis: Analysis) -> Sequence[Weighting]:
    if analysis.recipe.multiple_imputation is None:
        return (analysis.weighting,)
    return multiple_stages.calibrations(analysis).weightings


def calibrated_replicates(analysis: Analysis, progress: Progress | None = None) -> ReplicateWeights:
    weighting, *others = _weightings(analysis)
    if others:
        raise InputError(
            NO_SINGLE_SET, "Calibrate on complete variables. The replicate standard errors need no such set."
        )
    unkeyed = {"workers": _spec(analysis).workers, "progress": progress}
    return analysis.cache.call(replicate_weights, weighting, replication(analysis), keep=1, unkeyed=unkeyed)


def second_opinion(
    analysis: Analysis, specs: Sequence[EstimateSpec], progress: Progress | None = None
) -> tuple[pd.DataFrame, tuple[Finding, ...]]:
    """The table of replicate_estimates.csv, and what to know about it.

    se_replicate takes imputed values as observed, as a user of the exported weights does. se_reimputed allows for
    the imputation, and `ratio` is the latter, or the former where nothing is imputed, over the analytic `se`.
    """
    results = [analysis.estimate(spec) for spec in specs]
    if analysis.recipe.multiple_imputation is None:
        pairs, findings = _under_single_imputation(analysis, tuple(specs), progress)
    else:
        pairs, findings = _under_multiple_imputation(analysis, tuple(specs), results, progress)
    frames = [
        _compared(result, plain, anew)
        for estimates, (plain, anew) in zip(results, pairs, strict=True)
        for result in estimates
    ]
    findings += [finding for pair in pairs for part in pair if part for finding in part.findings]
    findings += about_fractions(analysis.sample, imputed=any(anew for _, anew in pairs))
    return pd.concat(frames, ignore_index=True), tuple(dict.fromkeys(findings))


# For one estimate: its variances from the weights alone, and with the imputation if it has any.
Pair = tuple[ReplicateVariances, ReplicateVariances | None]


def _under_single_imputation(
    analysis: Analysis, specs: tuple[EstimateSpec, ...], progress: Progress | None
) -> tuple[list[Pair], list[Finding]]:
    replicates, completed, options = calibrated_replicates(analysis, progress), analysis.completed, _spec(analysis)
    arguments = (replicates, completed, analysis.recipe.imputation, specs, options.reimpute)
    unkeyed = {"workers": options.workers, "progress": progress}
    # What is cached holds on to the weights, so only the last of each is kept.
    anew = analysis.cache.call(reimputed_variances, *arguments, keep=1, unkeyed=unkeyed)
    plain = [analysis.cache.call(replicate_variances, replicates, completed.table, spec, keep=1) for spec in specs]
    return [(found, anew.get(spec)) for spec, found in zip(specs, plain, strict=True)], list(replicates.findings)


def _under_multiple_imputation(
    analysis: Analysis, specs: tuple[EstimateSpec, ...], results: list[tuple[Estimates, ...]], progress: Progress | None
) -> tuple[list[Pair], list[Finding]]:
    calibrated = multiple_stages.calibrations(analysis)
    shared = calibrated_replicates(analysis, progress) if len(calibrated.weightings) == 1 else None
    arguments = (calibrated, replication(analysis), shared, specs, results)
    unkeyed = {"workers": _spec(analysis).workers, "progress": progress}
    pairs, findings = analysis.cache.call(_pooled_replicates, *arguments, keep=1, unkeyed=unkeyed)
    return pairs, list(findings)


def _pooled_replicates(
    calibrated: multiple_stages.Calibrations,
    replicas: Replication,
    shared: ReplicateWeights | None,
    specs: tuple[EstimateSpec, ...],
    results: list[tuple[Estimates, ...]],
    workers: int | None = None,
    progress: Progress | None = None,
) -> tuple[list[Pair], tuple[Finding, ...]]:
    """Rubin's rules, with the replicate variance within each imputation."""
    imputation, notes = calibrated.imputation, []
    within = [{result.name: pd.Series(0.0, list(result.domains)) for result in estimates} for estimates in results]
    for number in range(imputation.count):
        replicates = shared or replicate_weights(calibrated.weightings[number], replicas, workers, progress)
        table = imputation.table(number)
        found = [replicate_variances(replicates, table, spec) for spec in specs]
        notes.append([*replicates.findings, *(finding for part in found for finding in part.findings)])
        for sums, part in zip(within, found, strict=True):
            for name, variances in part.variances.items():
                sums[name] += pd.Series(variances, part.domains) / imputation.count
    pairs: list[Pair] = []
    for sums, estimates in zip(within, results, strict=True):
        plain, domains = {name: values.to_numpy() for name, values in sums.items()}, estimates[0].domains
        total = {result.name: plain[result.name] + result.split.imputation for result in estimates}
        imputed = any((result.split.imputation > 0).any() for result in estimates)
        pairs.append((ReplicateVariances(domains, plain), ReplicateVariances(domains, total) if imputed else None))
    return pairs, first_of_each_kind(notes)


def _compared(result: Estimates, plain: ReplicateVariances, anew: ReplicateVariances | None) -> pd.DataFrame:
    unknown = np.full(len(result.values), np.nan)
    defined = np.where(np.isnan(result.values), np.nan, 1.0)
    naive = defined * standard_error(plain.variances[result.name])
    honest = unknown if anew is None else defined * standard_error(anew.variances.get(result.name, unknown))
    leading = {"name": result.name, "domain": result.domains, "statistic": result.statistic, "estimate": result.values}
    ratio = divide(naive if anew is None else honest, result.se)
    return pd.DataFrame(leading | {"se": result.se, "se_replicate": naive, "se_reimputed": honest, "ratio": ratio})


def _column_names(replicates: ReplicateWeights) -> list[str]:
    return [f"replicate_{number + 1}" for number in replicates.numbers]


def weights_table(analysis: Analysis, replicates: ReplicateWeights) -> pd.DataFrame:
    """replicate_weights.csv: every input row, in order."""
    leading = analysis.unit_table({"weight": replicates.weighting.estimation_weights + 0.0})
    return pd.concat(
        [leading, pd.DataFrame(replicates.weights.T, columns=_column_names(replicates), copy=False)], axis=1
    )


def scales_table(replicates: ReplicateWeights) -> pd.DataFrame:
    return pd.DataFrame({"replicate": _column_names(replicates), "scale": replicates.scales})


def failures_table(replicates: ReplicateWeights) -> pd.DataFrame:
    failures = replicates.failures
    return pd.DataFrame({"replicate": [number + 1 for number in failures], "reason": list(failures.values())})


def export_findings(analysis: Analysis, replicates: ReplicateWeights) -> tuple[Finding, ...]:
    """What a user of the exported weights must know."""
    recipe, found = analysis.recipe, list(replicates.findings)
    if recipe.multiple_imputation is not None:
        message = "Use the replicate weights within each completed data set, and pool by Rubin's rules."
        found.append(Finding("replicates_within", "export", message, severity="note"))
    elif recipe.imputation:
        message = "The replicate weights take imputed values as observed, so they leave out the imputation's variance."
        found.append(Finding("replicates_naive", "export", message, severity="note"))
    return (*found, *about_fractions(analysis.sample))


def _data_name(analysis: Analysis) -> str:
    """The file that the weights go with: the completed data where a run writes them, and else one of their own."""
    if (spec := analysis.recipe.multiple_imputation) is not None:
        written = spec.export and bool(multiple_stages.imputations(analysis).variables)
    else:
        written = any(variable.imputed.any() for variable in analysis.completed.variables.values())
    return "completed" if written else "replicate_data"


def note(analysis: Analysis, replicates: ReplicateWeights) -> str:
    """replicate_weights.txt: how to use the weights."""
    sample, stacked = analysis.sample, analysis.recipe.multiple_imputation is not None
    freedom = int(sample.design.degrees_of_freedom(sample.counted)[0])
    return NOTE.format(
        count=len(replicates.numbers),
        method=replicates.replication.name,
        calibrated="" if replicates.weighting.vector is None else ", each calibrated anew",
        cautions="".join(f"\n{fill(found.message, 96)}\n" for found in export_findings(analysis, replicates)),
        data=_data_name(analysis),
        one_imputation="\n    data <- data[data[[1]] == 1, ]  # The first imputation." if stacked else "",
        freedom=min(len(replicates.numbers) - 1, freedom),
    )


def exported(analysis: Analysis, replicates: ReplicateWeights) -> Outputs:
    """Everything that the note refers to. The data are as calimp read them, with its recodes and imputed values."""
    data = completed_data if analysis.recipe.multiple_imputation is None else multiple.completed_data
    return Outputs(
        {"replicate_scales": scales_table(replicates)},
        {"replicate_weights": weights_table(analysis, replicates), _data_name(analysis): data(analysis)},
        {"replicate_weights.txt": note(analysis, replicates)},
        export_findings(analysis, replicates),
    )


def outputs(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    recipe, result = analysis.recipe, Outputs()
    if recipe.replicates is None:
        return result
    if len(_weightings(analysis)) == 1:
        replicates = calibrated_replicates(analysis, progress)
        result = exported(analysis, replicates) if recipe.replicates.export else result
        if replicates.failures:
            result |= Outputs({"replicate_failures": failures_table(replicates)}, findings=replicates.findings)
    elif recipe.replicates.export:
        remedy = "None are written. Calibrate on complete variables, or set export = false in [replicates]."
        result = Outputs(findings=(Finding("no_replicate_weights", "export", NO_SINGLE_SET, remedy),))
    if recipe.estimate:
        table, findings = second_opinion(analysis, recipe.estimate, progress)
        result |= Outputs({"replicate_estimates": table}, findings=findings)
    return result
