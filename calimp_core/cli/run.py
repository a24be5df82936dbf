"""`calimp run`: a recipe to result files."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from calimp_core.cli.progress import progress_bar
from calimp_core.cli.tuning import defer_numpy_tools
from calimp_core.garbage import without_garbage_collection


def run_recipe(
    recipe: Annotated[Path, typer.Argument(help="A recipe (.toml) or a saved project (.calimp).")],
    out: Annotated[Path, typer.Option(help="The folder for the results. An earlier result there is replaced.")],
    report: Annotated[bool, typer.Option("--report", help="Also write report.html.")] = False,
) -> None:
    """Run a recipe and write its estimates, weights and completed data."""
    # Being terminated then clears away half-written files, as Ctrl-C does.
    handler = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with progress_bar() as progress:
            if progress:
                progress(0.0, "Reading, weighting and estimating")
            with without_garbage_collection():
                defer_numpy_tools()
                from calimp_core.analysis.fit import listing_misfits
                from calimp_core.analysis.project import open_project
                from calimp_core.cli.cores import estimate_on_all_cores
                from calimp_core.report.result import write_result

            analysis, findings = open_project(recipe)
            with listing_misfits(analysis):
                analysis = analysis.with_distinct_names()
                estimate_on_all_cores(
                    analysis, report or analysis.recipe.output.workbook or bool(analysis.recipe.bias), progress
                )
                findings += write_result(analysis, out, report, progress, [recipe])
    finally:
        signal.signal(signal.SIGTERM, handler)
    for finding in findings:
        print(f"{finding.severity}: {finding}", file=sys.stderr)
