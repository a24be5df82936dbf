"""Domain means from supplied replicate weights beside R survey's svyby, and replicates for the business example.

    python -m benchmarks.supplied_replicates [--rows 200000]

The sample is synthetic: 100 domains and 160 Fay replicates. calimp runs in a process of its own, and is timed from the
table in memory to the estimates, the checks of the design included; its peak memory includes the data frame that the
table was read from. R is timed for svyby alone.
Exits with 1 if a target is missed, or if the two disagree.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import measure
from calimp_core import Analysis
from calimp_core.analysis.replicates import second_opinion
from calimp_core.design.hadamard import hadamard
from calimp_core.recipe.replicates import ReplicateMethod, ReplicatesSpec
from calimp_core.simulation.examples import load_example

DOMAINS, REPLICATES, RHO = 100, 160, 0.5
TIMES_FASTER, GIGABYTES, BUSINESS_SECONDS, AGREEMENT = 10, 1.5, 5.0, 1e-8
NAMES = ["domain", "y", "weight", *(f"repwt{number + 1}" for number in range(REPLICATES))]
RECIPE = {
    "version": 2,
    "sample": {"weight": "weight", "replicate_weights": {"columns": "repwt*", "method": "fay", "rho": RHO}},
    "estimate": [{"statistic": "mean", "variable": "y", "by": ["domain"]}],
}
R_SCRIPT = f"""
suppressMessages(library(survey))
folder <- commandArgs(TRUE)[1]
path <- file.path(folder, "sample.bin")
columns <- matrix(readBin(path, "double", file.size(path) / 8), ncol = {len(NAMES)})
data <- data.frame(domain = columns[, 1], y = columns[, 2])
design <- svrepdesign(data = data, weights = columns[, 3], repweights = columns[, -(1:3)], type = "Fay", rho = {RHO},
                      combined.weights = TRUE, mse = TRUE)
taken <- system.time(means <- svyby(~y, ~domain, design, svymean))
write.csv(data.frame(se = SE(means), seconds = taken[["elapsed"]], cpu = taken[["user.self"]] + taken[["sys.self"]]),
          file.path(folder, "by_r.csv"))
"""


def write_sample(folder: Path, rows: int) -> None:
    rng = np.random.default_rng(1)
    stratum, side = rng.integers(1, REPLICATES, rows), rng.choice([-1, 1], rows)
    weight, domain = rng.lognormal(5, 0.4, rows), rng.integers(DOMAINS, size=rows).astype(float)
    with (folder / "sample.bin").open("wb") as file:
        for column in (domain, rng.lognormal(10, 0.7, rows), weight):
            column.tofile(file)
        for signs in hadamard(REPLICATES):
            (weight * (1 + (1 - RHO) * signs[stratum] * side)).tofile(file)


def by_calimp(folder: Path) -> None:
    frame = pd.DataFrame(np.fromfile(folder / "sample.bin").reshape(len(NAMES), -1).T, columns=NAMES, copy=False)
    Analysis(RECIPE, frame.head(1000)).estimates()  # So that all that it imports is loaded, as R's library is.
    analysis = Analysis(RECIPE, frame)
    analysis.inputs.sample_table()
    started, cpu = time.perf_counter(), time.process_time()
    table = analysis.estimates()
    table.assign(seconds=time.perf_counter() - started, cpu=time.process_time() - cpu)[1:].to_csv(
        folder / "by_calimp.csv"
    )


def business_seconds(method: ReplicateMethod) -> tuple[float, float]:
    """All its estimates, with the default number of replicates, each calibrated and imputed anew, in one process."""
    example = load_example("business")
    analysis = Analysis(example.recipe.but(replicates=ReplicatesSpec(method=method, workers=1)), example.files)
    started, cpu = time.perf_counter(), time.process_time()
    second_opinion(analysis, analysis.recipe.estimate)
    return time.perf_counter() - started, time.process_time() - cpu


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=200_000)
    parser.add_argument("--calimp-on", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.calimp_on:
        by_calimp(arguments.calimp_on)
        return 0
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_sample(folder, arguments.rows)
        measured = measure([sys.executable, "-m", __spec__.name, "--calimp-on", folder], 120)
        if measured.failure:
            sys.exit(f"calimp {measured.failure}")
        (folder / "script.R").write_text(R_SCRIPT, encoding="utf-8")
        subprocess.run(["Rscript", str(folder / "script.R"), scratch], check=True)
        ours, theirs = (pd.read_csv(folder / f"by_{who}.csv") for who in ("calimp", "r"))
    speedup = theirs["seconds"][0] / ours["seconds"][0]
    difference = float(np.abs(ours["se"] / theirs["se"] - 1).max(skipna=False))
    print(f"{DOMAINS} domain means of {arguments.rows:,} rows with {REPLICATES} supplied replicates")
    print(
        f"calimp    {ours['seconds'][0]:6.2f} s ({ours['cpu'][0]:.2f} s of CPU), "
        f"{measured.gigabytes:.2f} GB (target {GIGABYTES})"
    )
    print(f"R survey  {theirs['seconds'][0]:6.2f} s ({theirs['cpu'][0]:.2f} s of CPU)")
    print(f"{speedup:.1f} times faster (target {TIMES_FASTER}); standard errors differ by at most {difference:.1e}")
    business = {method: business_seconds(method) for method in ("bootstrap", "jackknife")}
    for method, (seconds, cpu) in business.items():
        print(f"The business example's {method}: {seconds:.2f} s ({cpu:.2f} s of CPU; target {BUSINESS_SECONDS:g})")
    is_fast = speedup >= TIMES_FASTER and max(business.values())[0] < BUSINESS_SECONDS
    return 0 if is_fast and measured.gigabytes < GIGABYTES and difference < AGREEMENT else 1


if __name__ == "__main__":
    sys.exit(main())
