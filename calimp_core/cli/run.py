"""`calimp run`: a recipe to result files."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from calimp_core.cli.progress import progress_bar


def run_recipe(
    recipe: Annotated[Path, typer.Argument(help="A recipe.")],
    out: Annotated[Path, typer.Option(help="The folder for the results.")],
) -> None:
    """Run a recipe and write its estimates, weights and completed data."""
    from calimp_core.analysis import Analysis
    from calimp_core.analysis.run import run

    with progress_bar() as progress:
        outputs = run(Analysis.open(recipe), progress)
    out.mkdir(parents=True, exist_ok=True)
    for name, table in (outputs.tables | outputs.unit_tables).items():
        table.to_csv(out / f"{name}.csv", index=False)
    for name, text in outputs.texts.items():
        (out / name).write_text(text, encoding="utf-8")
    for finding in outputs.findings:
        print(f"{finding.severity}: {finding}", file=sys.stderr)
