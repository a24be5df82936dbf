"""Everything that a recipe asks for."""

from dataclasses import replace

from calimp_core.analysis import (
    bias,
    calibration,
    diagnostics,
    fieldwork,
    imputation,
    imputed_file,
    publication,
    release,
    replicates,
    screening,
    waves,
    weights,
)
from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.outputs import Outputs, Progress


def run(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    """All that `calimp run` computes for an analysis. Nothing is written.

    The result has `tables` and `unit_tables`, which are data frames by the stems of their file names, `texts` and
    `findings`. `progress` is called now and then with the share of the work that is done and what the work is.
    """
    return run_for_writing(analysis, progress).whole()


def run_for_writing(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    """The same, but the largest tables are left to be made as they are written."""
    analysis = analysis.with_distinct_names()
    if imputed_file.stands_alone(analysis.recipe):
        return imputed_file.outputs(analysis)
    with analysis.refusing_in_file():
        outputs = _survey_outputs(analysis, progress)
    return replace(outputs, findings=tuple(dict.fromkeys(analysis.found_in_file(outputs.findings))))


def _survey_outputs(analysis: Analysis, progress: Progress | None) -> Outputs:
    analysis.completion.check_output_size()
    analysis.completion.weightings(progress)
    tables = {"estimates": analysis.estimates(progress)}
    if any(spec.compare for spec in analysis.recipe.estimate):
        tables["differences"] = analysis.differences()
    outputs = Outputs(tables, {"weights": analysis.weights()}, findings=tuple(analysis.findings()))
    judging = (weights, diagnostics, bias, fieldwork, waves, screening)
    for part in (publication, imputation, calibration, *judging, replicates, release, imputed_file):
        outputs |= part.outputs(analysis, progress)
    return outputs
