"""200,000 synthetic rows with 30 candidates: the tables of the Auxiliary variables page, and the suggested model."""

import time

import numpy as np
import pandas as pd

from calimp_core import Analysis
from calimp_core.analysis import diagnostics
from calimp_core.analysis.suggestion import suggest_model
from calimp_core.auxiliary.model import model_text

ROWS, STRATA = 200_000, 100
CATEGORIES = (2, 3, 4, 5, 6, 8, 10, 12) * 3
NUMERIC = 5
RECIPE = {
    "sample": {"weight": "d", "strata": ["stratum"], "response": "status", "respondent": ["yes"]},
    "calibration": {"sample_model": "stratum + c0:c1 + c2"},
    "estimate": [{"statistic": "mean", "variable": "y", "by": ["c3"]}, {"statistic": "proportion", "variable": "kind"}],
}


def synthetic_sample() -> pd.DataFrame:
    """Response and the answers depend on c0 to c5, c0:c1, x0 and x1. The other 21 variables are noise."""
    rng = np.random.default_rng(1)
    stratum = rng.integers(STRATA, size=ROWS)
    codes = [rng.integers(count, size=ROWS) for count in CATEGORIES]
    numbers = rng.normal(size=(NUMERIC, ROWS)).round(3)
    signal = sum(np.linspace(-0.3, 0.3, CATEGORIES[j])[codes[j]] for j in range(6))
    signal = signal + 0.5 * (codes[0] == codes[1]) + 0.2 * (numbers[0] + numbers[1])
    responds = rng.random(ROWS) < 1 / (1 + np.exp(-0.5 - signal))
    y = signal + rng.normal(size=ROWS)
    columns = {
        "stratum": np.char.add("s", stratum.astype(str)),
        "d": 10.0 + stratum % 30,
        "status": np.where(responds, "yes", "no"),
        **{f"c{j}": np.char.add("k", code.astype(str)) for j, code in enumerate(codes)},
        **{f"x{j}": values for j, values in enumerate(numbers)},
        "y": np.where(responds, y, np.nan),
        "kind": np.where(responds, np.array(["low", "middle", "high"])[np.searchsorted([-1, 1], y)], None),
    }
    return pd.DataFrame(columns)


def main() -> None:
    frame = synthetic_sample()
    for criterion in ("H3", "H1"):
        recipe = RECIPE | {"diagnostics": {"two_way": [["c0", "c1"]]}}
        analysis = Analysis(recipe, {"sample": frame})
        rows = analysis.sample.table.rows
        started = time.perf_counter()
        tables = diagnostics.outputs(analysis).tables
        tabulated = time.perf_counter()
        found = suggest_model(analysis.but(diagnostics={"two_way": [], "suggest": {"criterion": criterion}}))
        print(
            f"{rows:,} rows, {len(tables['response_strength'])} candidates: {len(tables)} tables in "
            f"{tabulated - started:.2f} s; suggestion by {criterion} in {time.perf_counter() - tabulated:.1f} s: "
            f"{model_text(found.terms[1:])}"
        )


if __name__ == "__main__":
    main()
