"""The coverage of intervals for change, over pairs of samples from a synthetic business population.

    python -m benchmarks.change [--runs 700]

It prints the table of docs/waves.md, and exits with 1 if a coverage is outside 93% to 97.5%.
"""

import argparse
import sys
from typing import Any

import numpy as np
import pandas as pd

from calimp_core import Analysis, Waves

SIZES, TAKEN = np.array([4000, 400, 60]), np.array([160, 160, 60])
RESPONSE = np.array([0.65, 0.75, 0.85])
KEPT = 0.75
LOWEST, HIGHEST = 0.93, 0.975
CASES = {
    "Independent": (0, "reweight"),
    "The same units refuse": (1, "reweight"),
    "Independent, with imputation": (0, "impute"),
    "The same units refuse and skip": (1, "impute"),
}


def population(seed: int = 1) -> pd.DataFrame:
    rng, stratum = np.random.default_rng(seed), np.repeat([0, 1, 2], SIZES)
    staff = rng.uniform(0.5, 1.5, len(stratum)) * np.array([5, 40, 200])[stratum]
    first = staff * rng.gamma(9, 1 / 3, len(stratum))
    frame = {"id": np.arange(len(stratum)), "size": stratum, "N": SIZES[stratum], "staff": staff}
    second = first * rng.gamma(100, 0.0105, len(stratum))
    return pd.DataFrame(frame | {"region": rng.choice(["east", "west"], len(stratum)), "y0": first, "y1": second})


def draw_waves(frame: pd.DataFrame, rng: np.random.Generator, persistence: float, treatment: str) -> Waves:
    """With the chance `persistence`, a unit responds in the second wave as it did in the first."""
    rows: list[list[int]] = [[], []]
    for stratum, n in enumerate(TAKEN):
        order = rng.permutation(np.flatnonzero(frame["size"] == stratum))
        shift = min(round(n * (1 - KEPT)), len(order) - n)
        rows[0] += [*order[:n]]
        rows[1] += [*order[shift : shift + n]]
    luck = rng.random((2, 2, len(frame)))
    luck[1] = np.where(rng.random(len(frame)) < persistence, luck[0], luck[1])
    waves = []
    for wave in (0, 1):
        responds, gives = luck[wave, 0] < RESPONSE[frame["size"]], (luck[wave, 1] < 0.75) | (treatment == "reweight")
        sample = frame.assign(status=responds * 1, y=frame[f"y{wave}"].where(responds & gives)).iloc[rows[wave]]
        waves.append(Analysis(recipe(treatment), sample.drop(columns=["y0", "y1"])))
    return Waves(waves[1], waves[0])


def recipe(treatment: str) -> dict[str, Any]:
    sample = {"identifier": "id", "strata": "size", "population_size": "N", "response": "status", "respondent": 1}
    tables = {"version": 2, "sample": sample, "estimate": [{"statistic": "total", "variable": "y", "by": "region"}]}
    tables["calibration"] = {"sample_model": "size + size:staff"}
    if treatment == "impute":
        tables["imputation"] = [{"variable": "y", "groups": "size", "methods": [{"method": "ratio", "using": "staff"}]}]
    return tables


def coverage(runs: int, persistence: float, treatment: str, seed: int = 2) -> dict[str, np.ndarray]:
    """For the whole population and the east: coverage of the change, of the relative change, and two ratios of SEs."""
    frame, rng = population(), np.random.default_rng(seed)
    totals = np.array([frame[["y0", "y1"]].sum(), frame.loc[frame["region"] == "east", ["y0", "y1"]].sum()])
    truth, relative = totals[:, 1] - totals[:, 0], totals[:, 1] / totals[:, 0] - 1
    tables = [draw_waves(frame, rng, persistence, treatment).changes().iloc[:2] for _ in range(runs)]
    got = {name: np.array([table[name] for table in tables]) for name in tables[0].select_dtypes("number")}
    spread = got["estimate"].std(axis=0)
    return {
        "coverage": ((got["ci_low"] <= truth) & (truth <= got["ci_high"])).mean(axis=0),
        "relative": ((got["relative_ci_low"] <= relative) & (relative <= got["relative_ci_high"])).mean(axis=0),
        "se_ratio": np.sqrt((got["se"] ** 2).mean(axis=0)) / spread,
        "independent": np.sqrt((got["se_independent"] ** 2).mean(axis=0)) / spread,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=700)
    runs, covered = parser.parse_args().runs, list[float]()
    print("| Response | Change | Relative change | Change in a domain | SE over the true one | Overlap ignored |")
    for name, case in CASES.items():
        figures = coverage(runs, *case)
        shares = [figures["coverage"][0], figures["relative"][0], figures["coverage"][1]]
        ratios = [f"{figures[key][0]:.2f}" for key in ("se_ratio", "independent")]
        print("|", " | ".join([name, *(f"{share:.1%}" for share in shares), *ratios]), "|", flush=True)
        covered += shares
    return 0 if min(covered) >= LOWEST and max(covered) <= HIGHEST else 1


if __name__ == "__main__":
    sys.exit(main())
