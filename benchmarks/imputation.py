"""A million synthetic rows, 30% missing, imputed by ratio and then nearest neighbour, with the split in 100 domains."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import measure

ROWS, DOMAINS = 1_000_000, 100
RECIPE = """
[sample]
file = "sample.csv"
weight = "d"
strata = ["industry"]

[[imputation]]
variable = "turnover"
groups = ["industry"]
methods = [
    { method = "ratio", using = ["last_year"] },
    { method = "nearest_neighbour", using = ["employees", "wages"] },
]

[[estimate]]
variable = "turnover"
by = ["region"]
"""


def synthetic_sample() -> pd.DataFrame:
    rng = np.random.default_rng(1)
    industry, employees = rng.integers(20, size=ROWS), np.ceil(rng.lognormal(2, 1, ROWS))
    last_year = rng.gamma(2 * employees, 1.0) + 0.1
    columns = {
        "industry": np.char.add("i", industry.astype(str)),
        "region": np.char.add("r", rng.integers(DOMAINS, size=ROWS).astype(str)),
        "d": 5.0 + industry,
        "employees": employees,
        "wages": (employees * rng.lognormal(-1, 0.2, ROWS)).round(3),
        "last_year": np.where(rng.random(ROWS) < 0.5, np.nan, last_year.round(2)),
        "turnover": np.where(rng.random(ROWS) < 0.3, np.nan, rng.gamma(1.05 * last_year, 1.0).round(2)),
    }
    return pd.DataFrame(columns)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        synthetic_sample().to_csv(folder / "sample.csv", index=False)
        (folder / "recipe.toml").write_text(RECIPE, encoding="utf-8")
        run = measure(
            [sys.executable, "-m", "calimp_core", "run", folder / "recipe.toml", "--out", folder / "out"], 600
        )
        if run.failure:
            sys.exit(f"calimp {run.failure}")
        filled = pd.read_csv(folder / "out" / "imputation_methods.csv").set_index("method")["filled"]
        rows = len(pd.read_csv(folder / "out" / "estimates.csv"))
    print(f"Whole command: {run.seconds:.1f} s and {run.gigabytes:.2f} GB; {rows} estimates; filled {filled.to_dict()}")


if __name__ == "__main__":
    main()
