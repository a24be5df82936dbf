"""Everything that a recipe asks for."""

from dataclasses import replace
from importlib import import_module

from calimp_core.analysis import imputed_file
from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.outputs import Outputs, Progress

# The modules of this package that add outputs, in order, each with the key of the recipe without which it adds none.
# Importing those that are not needed would slow every short run.
_PARTS = {
    **{"publication": "table", "imputation": None, "calibration": None, "weights": None, "diagnostics": None},
    **{"bias": None, "fieldwork": "fieldwork", "waves": "previous", "screening": "screen"},
    **{"replicates": "replicates", "release": "release", "imputed_file": "imputed_file"},
}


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
    for part, key in _PARTS.items():
        if key is None or getattr(analysis.recipe, key):
            outputs |= import_module(f"{__package__}.{part}").outputs(analysis, progress)
    return outputs
