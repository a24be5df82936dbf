"""Everything that a recipe asks for."""

from calimp_core.analysis import (
    bias,
    calibration,
    diagnostics,
    imputation,
    imputed_file,
    multiple,
    release,
    replicates,
    weights,
)
from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.outputs import Outputs, Progress


def run(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    """All the tables, texts and findings of `calimp run`. Nothing is written."""
    if imputed_file.stands_alone(analysis.recipe):
        return imputed_file.outputs(analysis)
    outputs = Outputs({"estimates": analysis.estimates()}, findings=tuple(analysis.findings()))
    if analysis.recipe.multiple_imputation is None:
        outputs |= Outputs(unit_tables={"weights": analysis.weights()})
    for part in (imputation, multiple, calibration, weights, diagnostics, bias, replicates, release, imputed_file):
        outputs |= part.outputs(analysis, progress)
    return outputs
