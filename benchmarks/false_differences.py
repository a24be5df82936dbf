"""How often a table's tests and letters find a difference at the 5% level, in synthetic surveys that have none."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from calimp_core import Analysis
from calimp_core.analysis.publication import panels

CLUSTERS, MEMBERS, WEIGHT, LEVEL = 200, 6, 100.0, 0.05
QUESTIONS, BACKGROUND = ["answer", "amount"], ["sex", "region"]
RECIPE = {
    "version": 2,
    "sample": {"weight": "d", "cluster": "cluster", "response": "responds", "respondent": ["yes"]},
    "calibration": {"model": "age", "totals": "totals"},
    "table": [{"rows": QUESTIONS, "columns": BACKGROUND}],
}
# The variables that lack a quarter of their values, and further keys of the recipe.
CASES: dict[str, tuple[list[str], dict[str, Any]]] = {
    "Unit nonresponse": ([], {}),
    "And a hot deck": (QUESTIONS, {}),
    "And an imputed background variable": ([*QUESTIONS, "sex"], {}),
    "Ten imputations instead": (QUESTIONS, {"multiple_imputation": {"imputations": 10}}),
}


def draw(rng: np.random.Generator, incomplete: list[str]) -> pd.DataFrame:
    """Answers and response depend on age. Answers are alike within a cluster, and a cluster lies in one region."""
    cluster = np.arange(CLUSTERS).repeat(MEMBERS)
    age = rng.integers(3, size=len(cluster))
    amount = 10 + 0.5 * age + 0.5 * rng.normal(size=CLUSTERS)[cluster] + rng.normal(size=len(cluster))
    responds = rng.random(len(cluster)) < 0.55 + 0.15 * age
    columns = {
        "cluster": cluster,
        "d": WEIGHT,
        "responds": np.where(responds, "yes", "no"),
        "age": np.array(["young", "middle", "old"])[age],
        "sex": rng.choice(["female", "male"], len(cluster)),
        "region": rng.choice(list("ABCDE"), CLUSTERS)[cluster],
        "amount": amount,
        "answer": np.array(["low", "fair", "good", "top"])[np.digitize(amount, [9.5, 10.5, 11.5])],
    }
    frame = pd.DataFrame(columns)
    frame.loc[~responds, QUESTIONS] = None
    for name in incomplete:
        frame.loc[responds & (rng.random(len(cluster)) < 0.25), name] = None
    return frame


def differences_found(case: str, run: int) -> dict[tuple[str, str, str], float]:
    """Whether each test rejects, and the share of each table's rows that have a letter."""
    incomplete, keys = CASES[case]
    imputation = [{"variable": name, "groups": ["age"], "methods": [{"method": "hot_deck"}]} for name in incomplete]
    totals = pd.DataFrame({"age": ["young", "middle", "old"], "total": CLUSTERS * MEMBERS * WEIGHT / 3})
    files = {"sample": draw(np.random.default_rng(run), incomplete), "totals": totals}
    found = {}
    for panel in panels(Analysis(RECIPE | keys | {"imputation": imputation, "seed": run}, files)):
        for table in panel.cross_tables:
            assert table.test is not None and np.isfinite(table.test.p)
            own = [at for at, column in enumerate(panel.columns) if column.cross_table is table]
            lettered = [any(row[at] for at in own) for row in panel.exceeds]
            found[panel.question.name, table.spec.by[0], "test"] = float(table.test.p < LEVEL)
            found[panel.question.name, table.spec.by[0], "letters"] = float(np.mean(lettered))
    return found


def main(runs: int) -> None:
    rates = {}
    with ProcessPoolExecutor() as pool:
        for case in CASES:
            rates[case] = pd.DataFrame(pool.map(partial(differences_found, case), range(runs), chunksize=20)).mean()
    print((100 * pd.DataFrame(rates)).round(1).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    main(parser.parse_args().runs)
