"""Recalibrated bootstrap replicates, by calimp and by R survey in the same run.

    python -m benchmarks.replicates FOLDER [--replicates 500]

FOLDER holds the county workload: sample.csv, totals.csv and recipe.toml. R gets calimp's bootstrap draws, so that the
standard errors can be compared, and is timed for calibrating and estimating alone, with its sparse matrices.
calimp is timed from reading the files. Exits with 1 if it is not 10 times faster, or if the two disagree.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from calimp_core import Analysis
from calimp_core.analysis.replicates import replication, second_opinion
from calimp_core.recipe.replicates import ReplicatesSpec

TARGET = 10
AGREEMENT = 1e-8
R_SCRIPT = """
suppressMessages({library(survey); library(Matrix)})
paths <- commandArgs(TRUE)
count <- as.integer(paths[3])
sample <- read.csv(file.path(paths[1], "sample.csv"))
totals <- read.csv(file.path(paths[1], "totals.csv"))
factors <- matrix(readBin(file.path(paths[2], "factors.bin"), "double", nrow(sample) * count), ncol = count)
responds <- sample$status == "respondent"
sample$cell <- with(sample, paste(municipality, sex, age))
totals$column <- with(totals, ifelse(municipality != "", paste0("cell", paste(municipality, sex, age)),
                              ifelse(birth != "", paste0("birth", birth), paste0("education", education))))
model <- ~ 0 + cell + birth + education
population <- setNames(totals$total, totals$column)[colnames(model.matrix(model, sample[responds, ]))]
design <- svrepdesign(data = sample[responds, ], weights = ~d, repweights = factors[responds, ], type = "other",
                      combined.weights = FALSE, scale = 1 / count, rscales = rep(1, count), mse = TRUE)
taken <- system.time({
  # Without bounds, survey 4.1 ignores sparse = TRUE and is slower. These are never reached.
  calibrated <- calibrate(design, model, population, bounds = c(-1e6, 1e6), sparse = TRUE, compress = FALSE)
  se <- c(SE(svytotal(~income, calibrated)), SE(svyby(~income, ~municipality, calibrated, svytotal)))
})
write.csv(data.frame(se = se, wall = taken[["elapsed"]], cpu = taken[["user.self"]] + taken[["sys.self"]]),
          file.path(paths[2], "result.csv"))
"""


def by_r(folder: Path, analysis: Analysis) -> pd.DataFrame:
    replicates = replication(analysis)
    with tempfile.TemporaryDirectory() as scratch:
        np.array([replicates.factors(number) for number in range(replicates.count)]).tofile(
            Path(scratch, "factors.bin")
        )
        script = Path(scratch, "script.R")
        script.write_text(R_SCRIPT, encoding="utf-8")
        subprocess.run(["Rscript", str(script), str(folder), scratch, str(replicates.count)], check=True)
        return pd.read_csv(Path(scratch, "result.csv"))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--replicates", type=int, default=500)
    arguments = parser.parse_args()

    wall, cpu = time.perf_counter(), time.process_time()
    analysis = Analysis.open(arguments.folder / "recipe.toml")
    analysis = analysis.but(replicates=ReplicatesSpec(count=arguments.replicates, workers=1))
    ours, _ = second_opinion(analysis, analysis.recipe.estimate)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    theirs = by_r(arguments.folder, analysis)

    speedup = theirs["wall"][0] / wall
    difference = float(np.abs(ours["se_replicate"] / theirs["se"] - 1).max(skipna=False))
    print(f"{arguments.replicates} recalibrated replicates of {analysis.table.rows:,} rows, one process each")
    print(f"calimp    {wall:7.2f} s ({cpu:.2f} s of CPU)")
    print(f"R survey  {theirs['wall'][0]:7.2f} s ({theirs['cpu'][0]:.2f} s of CPU)")
    print(
        f"{speedup:.1f} times faster (target {TARGET}); {len(ours)} standard errors differ by at most {difference:.1e}"
    )
    return 0 if speedup >= TARGET and difference < AGREEMENT else 1


if __name__ == "__main__":
    sys.exit(main())
