"""A whole publication as a command: hundreds of tables, each figure with its variance split.

A workload is a folder with sample.csv, totals.csv and a recipe.toml that has an [[estimate]] for each question and
background variable. benchmarks/contenders/publication.R shows the columns.
"""

import argparse
import shutil
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Measured, measure, spread
from calimp_core import Analysis, Recipe

TIME_LIMIT = 1800
KINDS = ["1", "2", "report", "table", "domains", "r"]


def as_table(recipe: Recipe) -> Recipe:
    """The same figures from one [[table]], which also tests them and writes the publication's workbook."""
    rows = dict.fromkeys(spec.variable for spec in recipe.estimate)
    columns = dict.fromkeys(name for spec in recipe.estimate for name in spec.by)
    return recipe.but(version=2, estimate=(), table=[{"rows": list(rows), "columns": list(columns)}])


def many_domains(folder: Path) -> Recipe:
    """100 means by 300 domains of 30,000 synthetic rows, where the report is long beside the estimation."""
    rng, names = np.random.default_rng(1), [f"y{number}" for number in range(100)]
    frame = pd.DataFrame(rng.lognormal(size=(30_000, len(names))).round(2), columns=names)
    frame.assign(area=rng.integers(300, size=len(frame)), d=rng.uniform(10, 30, len(frame))).to_csv(
        folder / "sample.csv", index=False
    )
    estimates = [{"statistic": "mean", "variable": name, "by": ["area"]} for name in names]
    return Recipe.from_dict({"version": 2, "sample": {"file": "sample.csv", "weight": "d"}, "estimate": estimates})


def command(workload: Path, recipe: Recipe, *flags: str) -> Measured:
    with tempfile.TemporaryDirectory() as folder:
        for path in workload.glob("*.csv"):
            shutil.copy(path, folder)
        Path(folder, "recipe.toml").write_text(recipe.to_toml(), encoding="utf-8")
        arguments = ["run", Path(folder, "recipe.toml"), "--out", Path(folder, "out"), *flags]
        return measure([sys.executable, "-m", "calimp_core", *arguments], TIME_LIMIT)


def with_report(workload: Path, recipe: Recipe) -> Measured:
    return command(workload, recipe.but(output={"workbook": True}), "--report")


def main(workload: Path, kinds: Sequence[str], rounds: int, scratch: Path) -> None:
    recipe = Analysis.open(workload / "recipe.toml").recipe.but(version=1)
    peer = ["Rscript", Path(__file__).parent / "contenders" / "publication.R", workload]
    means = many_domains(scratch) if "domains" in kinds else recipe
    runs: list[tuple[str, str, Callable[[], Measured]]] = [
        ("1", "Version 1", partial(command, workload, recipe)),
        ("2", "Version 2", partial(command, workload, recipe.but(version=2))),
        ("report", "Version 1, with the report and the workbook", partial(with_report, workload, recipe)),
        ("table", "Version 2, as a table with tests", partial(command, workload, as_table(recipe))),
        ("domains", "100 means by 300 domains", partial(command, scratch, means)),
        ("domains", "The same with the report and the workbook", partial(with_report, scratch, means)),
        ("r", "R survey", partial(measure, peer, TIME_LIMIT)),
    ]
    measured = defaultdict(list)
    for turn in range(rounds):  # In turns, since the machine's speed drifts. R runs once, in the middle.
        for kind, label, start in runs:
            if kind in kinds and (kind != "r" or turn == rounds // 2):
                measured[label].append(start())
    for label, done in measured.items():
        figures = f"{spread([each.seconds for each in done])} and {done[0].gigabytes:.2f} GB"
        print(f"{label}: {next((each.failure for each in done if each.failure), figures)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", type=Path)
    explanation = "versions 1 and 2, version 1 with report and workbook, as a [[table]], many domains, R survey"
    parser.add_argument("--runs", nargs="+", choices=KINDS, default=KINDS, help=explanation)
    parser.add_argument("--rounds", type=int, default=5, help="how often calimp is run; the median is shown")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(options.workload, options.runs, options.rounds, Path(scratch))
