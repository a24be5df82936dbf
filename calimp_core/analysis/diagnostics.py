"""The tables from which auxiliary variables are chosen."""

import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.diagnostics.candidates import default_candidates
from calimp_core.diagnostics.response import RATE_COLUMNS, eligible_cells, response_table
from calimp_core.recipe.diagnostics import DiagnosticsSpec


def response_rates(analysis: Analysis) -> pd.DataFrame:
    """One row for each category of each candidate."""
    sample, spec = analysis.sample, analysis.recipe.diagnostics or DiagnosticsSpec()
    names = spec.candidates or default_candidates(sample, [e.variable or "" for e in analysis.recipe.estimate])
    level = analysis.recipe.variance.level
    tables = [response_table(sample, eligible_cells(sample, [name], spec.groups), level) for name in names]
    return (
        pd.concat(tables, ignore_index=True)
        if tables
        else pd.DataFrame(columns=["variable", "category", *RATE_COLUMNS])
    )


def outputs(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    return Outputs()
