"""A whole publication as a command: hundreds of tables, each figure with its variance split.

A workload is a folder with sample.csv, totals.csv and a recipe.toml that has an [[estimate]] for each question and
background variable. benchmarks/contenders/publication.R shows the columns.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import Measured, measure
from calimp_core import Analysis, Recipe

TIME_LIMIT = 1800


def as_table(recipe: Recipe) -> Recipe:
    """The same figures from one [[table]], which also tests them and writes the publication's workbook."""
    rows = dict.fromkeys(spec.variable for spec in recipe.estimate)
    columns = dict.fromkeys(name for spec in recipe.estimate for name in spec.by)
    return recipe.but(version=2, estimate=(), table=[{"rows": list(rows), "columns": list(columns)}])


def command(workload: Path, recipe: Recipe, *flags: str) -> Measured:
    with tempfile.TemporaryDirectory() as folder:
        for path in workload.glob("*.csv"):
            shutil.copy(path, folder)
        Path(folder, "recipe.toml").write_text(recipe.to_toml(), encoding="utf-8")
        arguments = ["run", Path(folder, "recipe.toml"), "--out", Path(folder, "out"), *flags]
        return measure([sys.executable, "-m", "calimp_core", *arguments], TIME_LIMIT)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", type=Path)
    kinds = ["1", "2", "report", "table", "r"]
    explanation = "versions 1 and 2, version 1 with report and workbook, as a [[table]], R survey"
    parser.add_argument("--runs", nargs="+", choices=kinds, default=kinds, help=explanation)
    options = parser.parse_args()
    workload, recipe = options.workload, Analysis.open(options.workload / "recipe.toml").recipe
    peer = ["Rscript", Path(__file__).parent / "contenders" / "publication.R", workload]
    runs = {
        "1": ("Version 1", lambda: command(workload, recipe.but(version=1))),
        "2": ("Version 2", lambda: command(workload, recipe.but(version=2))),
        "report": (
            "Version 1, with the report and the workbook",
            lambda: command(workload, recipe.but(version=1, output={"workbook": True}), "--report"),
        ),
        "table": ("Version 2, as a table with tests", lambda: command(workload, as_table(recipe))),
        "r": ("R survey", lambda: measure(peer, TIME_LIMIT)),
    }
    for label, start in (runs[kind] for kind in options.runs if kind in runs):
        done = start()
        print(f"{label}: {done.failure or f'{done.seconds:.1f} s and {done.gigabytes:.2f} GB'}", flush=True)


if __name__ == "__main__":
    main()
