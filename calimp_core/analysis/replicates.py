"""Replicate weights for export, and replicate standard errors beside the linearised ones."""

from collections.abc import Sequence
from textwrap import fill, indent

import numpy as np
import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.analysis.replicate_lines import r_lines
from calimp_core.analysis.stages import at_step
from calimp_core.design.replicates import Replication
from calimp_core.errors import Finding, Fix, InputError
from calimp_core.estimation.intervals import standard_error
from calimp_core.estimation.linearisation import Linearisation
from calimp_core.estimation.replicate_weights import ReplicateWeights
from calimp_core.estimation.replicates import Replicates, about_fractions
from calimp_core.estimation.results import Estimates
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

{lines}"""
NO_SINGLE_SET = "The calibration uses multiply imputed variables, so there is no single set of replicate weights."


def _spec(analysis: Analysis) -> ReplicatesSpec:
    return analysis.recipe.replicates or ReplicatesSpec()


def replication(analysis: Analysis) -> Replication:
    spec = _spec(analysis)
    with at_step("variance"):
        return analysis.cache.call(
            analysis.sample.design.replicates, spec.method, spec.count, analysis.recipe.seed, spec.rho
        )


def calibrated_replicates(analysis: Analysis, progress: Progress | None = None) -> ReplicateWeights:
    weightings = analysis.completion.weightings()
    if len(weightings) > 1:
        raise InputError(
            NO_SINGLE_SET, "Calibrate on complete variables. The replicate standard errors need no such set."
        )
    return analysis.replicate_weights(weightings[0], replication(analysis), _spec(analysis).workers, progress)


def second_opinion(
    analysis: Analysis, specs: Sequence[EstimateSpec], progress: Progress | None = None
) -> tuple[pd.DataFrame, tuple[Finding, ...]]:
    """The table of replicate_estimates.csv, and what to know about it.

    se_replicate takes imputed values as observed, as a user of the exported weights does. se_reimputed allows for
    the imputation, and `ratio` is the latter, or the former where nothing is imputed, over the analytic `se`.
    """
    options, completion = _spec(analysis), analysis.completion
    analytic = [result for spec in specs for result in analysis.estimate(spec)]
    linearisation, hierarchies = Linearisation(completion.options), analysis.recipe.imputation
    method = Replicates(linearisation, replication(analysis), hierarchies, options.reimpute)
    replicated = [result for results in analysis.inferred(specs, method, progress) for result in results]
    table = pd.concat([_compared(*pair) for pair in zip(analytic, replicated, strict=True)], ignore_index=True)
    said = {finding for result in analytic for finding in result.findings}
    found = [finding for result in replicated for finding in result.findings if finding not in said]
    if not completion.is_multiple and analysis.calibrated_sample is not analysis.sample:
        message = "These replicates are calibrated on the imputed auxiliary values as if those had been observed."
        found.append(
            Finding("replicates_fixed_auxiliary", "variance", message, "The analytic variance allows for that.", "note")
        )
    return table, tuple(dict.fromkeys(found))


def _compared(result: Estimates, replicated: Estimates) -> pd.DataFrame:
    is_imputed = (replicated.split.imputation != 0)[~np.isnan(result.values)].any()
    leading = {"name": result.name, "domain": result.domains, "statistic": result.statistic, "estimate": result.values}
    errors = {
        "se": result.se,
        "se_replicate": standard_error(replicated.split.naive),
        "se_reimputed": replicated.se if is_imputed else np.nan,
    }
    return pd.DataFrame(leading | errors | {"ratio": divide(replicated.se, result.se)})


def _column_names(replicates: ReplicateWeights) -> list[str]:
    return [f"replicate_{number + 1}" for number in replicates.numbers]


def weights_table(analysis: Analysis, replicates: ReplicateWeights) -> pd.DataFrame:
    """replicate_weights.csv: every input row, in order."""
    leading = analysis.unit_table({"weight": replicates.weighting.estimation_weights + 0.0})
    names = _column_names(replicates)
    columns = analysis.observed.with_all_rows(pd.DataFrame(replicates.weights.T, columns=names, copy=False), names)
    return pd.concat([leading, columns.set_axis(leading.index)], axis=1)


def scales_table(replicates: ReplicateWeights) -> pd.DataFrame:
    return pd.DataFrame({"replicate": _column_names(replicates), "scale": replicates.scales})


def failures_table(replicates: ReplicateWeights) -> pd.DataFrame:
    failures = replicates.failures
    return pd.DataFrame({"replicate": [number + 1 for number in failures], "reason": list(failures.values())})


def export_findings(analysis: Analysis, replicates: ReplicateWeights) -> tuple[Finding, ...]:
    """What a user of the exported weights must know."""
    recipe, found = analysis.recipe, list(replicates.findings)
    if analysis.completion.is_multiple:
        message = "Use the replicate weights within each completed data set, and pool by Rubin's rules."
        found.append(Finding("replicates_within", "export", message, severity="note"))
    elif recipe.imputation:
        message = "The replicate weights take imputed values as observed, so they leave out the imputation's variance."
        found.append(Finding("replicates_naive", "export", message, severity="note"))
    return (*found, *about_fractions(analysis.sample))


def _data_name(analysis: Analysis) -> str:
    """The file that the weights go with: the completed data where a run writes them, and else one of their own."""
    return "completed" if analysis.completion.writes_completed() else "replicate_data"


def note(analysis: Analysis, replicates: ReplicateWeights) -> str:
    """replicate_weights.txt: how to use the weights."""
    sample = analysis.sample
    freedom = min(len(replicates.numbers) - 1, int(sample.design.degrees_of_freedom(sample.counted)[0]))
    return NOTE.format(
        count=len(replicates.numbers),
        method=replicates.replication.name,
        calibrated="" if replicates.weighting.vector is None else ", each calibrated anew",
        cautions="".join(f"\n{fill(found.message, 96)}\n" for found in export_findings(analysis, replicates)),
        data=_data_name(analysis),
        lines=indent(r_lines(analysis, replicates, _data_name(analysis), freedom), "    "),
    )


def exported(analysis: Analysis, replicates: ReplicateWeights) -> Outputs:
    """Everything that the note refers to. The data are as calimp read them, with its recodes and imputed values."""
    data = analysis.completion.completed_data()
    return Outputs(
        {"replicate_scales": scales_table(replicates)},
        {"replicate_weights": weights_table(analysis, replicates), _data_name(analysis): data},
        {"replicate_weights.txt": note(analysis, replicates)},
        export_findings(analysis, replicates),
    )


def outputs(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    recipe, result = analysis.recipe, Outputs()
    if recipe.replicates is None:
        return result
    if len(analysis.completion.weightings()) == 1:
        replicates = calibrated_replicates(analysis, progress)
        result = exported(analysis, replicates) if recipe.replicates.export else result
        if replicates.failures:
            result |= Outputs({"replicate_failures": failures_table(replicates)}, findings=replicates.findings)
    elif recipe.replicates.export:
        remedy = "None are written. Calibrate on complete variables, or do not export them."
        fix = Fix("Do not export them", "replicates.export", False)
        result = Outputs(findings=(Finding("no_replicate_weights", "export", NO_SINGLE_SET, remedy, fixes=(fix,)),))
    if recipe.estimate:
        table, findings = second_opinion(analysis, recipe.estimate, progress)
        result |= Outputs({"replicate_estimates": table}, findings=findings)
    return result
