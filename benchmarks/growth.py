"""Work that once grew faster than its input, at a usual size and at ten times that, through `calimp run`.

python -m benchmarks.growth [CASE ...]
"""

import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from benchmarks.measure import Measured, measure

Case = tuple[str, dict[str, Any], dict[str, pd.DataFrame]]  # The size in words, the recipe's tables, and the files.
TIME_LIMIT = 90


def survey(rows: int) -> pd.DataFrame:
    """Synthetic, with y missing for 30%. In `far`, those rows lie ten standard deviations from all donors."""
    rng = np.random.default_rng(1)
    x, missing = rng.normal(size=rows).round(6), rng.random(rows) < 0.3
    y = np.where(missing, np.nan, (x + rng.normal(size=rows)).round(3))
    area = np.char.add("a", rng.integers(100, size=rows).astype(str))
    z = rng.normal(size=rows).round(6)
    return pd.DataFrame({"d": 10.0, "area": area, "x": x, "far": x + 10 * missing, "y": y, "z": z})


def single_imputation(rows: int, **method: Any) -> Case:
    return f"{rows:,} rows", {"imputation": [{"variable": "y", "methods": [method]}]}, {"sample": survey(rows)}


def hot_deck(times: int) -> Case:
    return single_imputation(20_000 * times, method="hot_deck", max_donor_uses=9999)


def distant_donors(times: int) -> Case:
    return single_imputation(20_000 * times, method="nearest_neighbour", using=["far"], max_donor_uses=1)


def distant_donors_in_a_plane(times: int) -> Case:
    return single_imputation(20_000 * times, method="nearest_neighbour", using=["far", "z"], max_donor_uses=1)


def identifier_as_predictor(times: int) -> Case:
    """No model can be fitted, so the right outcome is a quick refusal."""
    size, recipe, files = single_imputation(20_000 * times, method="regression", using=["x", "person"])
    return size, recipe, {"sample": files["sample"].assign(person=lambda frame: "p" + frame.index.astype(str))}


def two_margins(times: int) -> Case:
    rng, rows, count = np.random.default_rng(2), 20_000 * times, 300 * times
    margins = {name: np.char.add(name, rng.integers(count, size=rows).astype(str)) for name in "ab"}
    sample = survey(rows).assign(**margins, status=lambda frame: np.where(frame["y"].isna(), "no", "yes"))
    weights = pd.Series(rng.uniform(9, 11, rows), name="total")
    recipe = {
        "sample": {"file": "sample.csv", "weight": "d", "response": "status", "respondent": ["yes"]},
        "calibration": {"model": "a + b", "totals": "totals.csv", "distance": "raking"},
    }
    totals = pd.concat([weights.groupby(sample[name]).sum().reset_index() for name in margins])
    return f"{count:,} + {count:,} categories, {rows:,} rows", recipe, {"sample": sample, "totals": totals}


def multiple_imputation(imputations: int, rows: int) -> Case:
    model = {"variable": "y", "method": "regression", "using": ["x"]}
    recipe = {
        "multiple_imputation": {"imputations": imputations, "variables": [model]},
        "estimate": [{"variable": "y", "by": ["area"]}],
    }
    return f"{imputations:,} imputations of {rows:,} rows, all written", recipe, {"sample": survey(rows)}


def many_imputations(times: int) -> Case:
    return multiple_imputation(100 * times, 20_000)


def many_variables(times: int) -> Case:
    rng, sample = np.random.default_rng(3), survey(20_000)
    items = {f"y{number}": rng.permutation(sample["y"].to_numpy()) for number in range(10 * times)}
    recipe = {
        "imputation": [{"variable": name, "methods": [{"method": "regression", "using": ["x"]}]} for name in items],
        "estimate": [{"variable": name} for name in items],
    }
    files = {"sample": pd.concat([sample, pd.DataFrame(items)], axis=1)}
    return f"{len(items):,} imputed variables, 20,000 rows", recipe, files


CASES: dict[str, Callable[[int], Case]] = {
    case.__name__: case
    for case in (
        hot_deck,
        identifier_as_predictor,
        distant_donors,
        distant_donors_in_a_plane,
        two_margins,
        many_imputations,
        many_variables,
    )
}


def outcome(result: Measured) -> str:
    if raw := re.search(r"\w+Warning:", result.errors):
        return f"a raw {raw[0][:-1]}"
    if result.failure and result.errors.startswith("error: "):
        return "refused"
    return result.failure or "done"


def main() -> None:
    print("| Case | Size | Outcome | Seconds | CPU seconds | Peak GB |\n|---|---|---|---|---|---|")
    for name in sys.argv[1:] or CASES:
        for times in (1, 10):
            size, tables, files = CASES[name](times)
            recipe = {"version": 2, "sample": {"file": "sample.csv", "weight": "d"}, "estimate": [{"variable": "y"}]}
            with tempfile.TemporaryDirectory() as temporary:
                folder = Path(temporary)
                for stem, frame in files.items():
                    frame.to_csv(folder / f"{stem}.csv", index=False)
                (folder / "recipe.toml").write_text(tomli_w.dumps(recipe | tables))
                command = [sys.executable, "-m", "calimp_core", "run", folder / "recipe.toml", "--out", folder / "out"]
                result = measure(command, TIME_LIMIT)
            figures = f"{result.seconds:.1f} | {result.cpu_seconds:.1f} | {result.gigabytes:.2f}"
            print(f"| {name} | {size} | {outcome(result)} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
