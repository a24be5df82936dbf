"""Two waves of a synthetic business survey, for checking intervals for change: python -m tests.support.waves."""

import sys

import numpy as np
import pandas as pd

from calimp_core import Analysis, Waves

SIZES, TAKEN = np.array([4000, 400, 60]), np.array([160, 160, 60])
RESPONSE = np.array([0.65, 0.75, 0.85])


def population(seed=1):
    rng, stratum = np.random.default_rng(seed), np.repeat([0, 1, 2], SIZES)
    staff = rng.uniform(0.5, 1.5, len(stratum)) * np.array([5, 40, 200])[stratum]
    first = staff * rng.gamma(9, 1 / 3, len(stratum))
    frame = {"id": np.arange(len(stratum)), "size": stratum, "N": SIZES[stratum], "staff": staff}
    second = first * rng.gamma(100, 0.0105, len(stratum))
    return pd.DataFrame(frame | {"region": rng.choice(["east", "west"], len(stratum)), "y0": first, "y1": second})


def draw_waves(frame, rng, persistence, treatment="reweight", kept=0.75):
    """With the chance `persistence`, a unit responds in the second wave as it did in the first."""
    rows = [[], []]
    for stratum, n in enumerate(TAKEN):
        order = rng.permutation(np.flatnonzero(frame["size"] == stratum))
        shift = min(round(n * (1 - kept)), len(order) - n)
        rows[0] += [*order[:n]]
        rows[1] += [*order[shift : shift + n]]
    luck = rng.random((2, 2, len(frame)))
    luck[1] = np.where(rng.random(len(frame)) < persistence, luck[0], luck[1])
    waves = []
    for wave in (0, 1):
        responds, gives = luck[wave, 0] < RESPONSE[frame["size"]], (luck[wave, 1] < 0.75) | (treatment == "reweight")
        sample = frame.assign(status=responds * 1, y=frame[f"y{wave}"].where(responds & gives)).iloc[rows[wave]]
        waves.append(Analysis(recipe(frame, treatment), sample.drop(columns=["y0", "y1"])))
    return Waves(waves[1], waves[0])


def recipe(frame, treatment):
    sample = {"identifier": "id", "strata": "size", "population_size": "N", "response": "status", "respondent": 1}
    tables = {"version": 2, "sample": sample, "estimate": [{"statistic": "total", "variable": "y", "by": "region"}]}
    tables["calibration"] = {"sample_model": "size + size:staff"}
    if treatment == "impute":
        tables["imputation"] = [{"variable": "y", "groups": "size", "methods": [{"method": "ratio", "using": "staff"}]}]
    return tables


def coverage(runs, persistence, treatment, kept=0.75, seed=2):
    """For the whole population and the east: coverage of the change, of the relative change, and two ratios of SEs."""
    frame, rng = population(), np.random.default_rng(seed)
    totals = np.array([frame[["y0", "y1"]].sum(), frame.loc[frame["region"] == "east", ["y0", "y1"]].sum()])
    truth, relative = totals[:, 1] - totals[:, 0], totals[:, 1] / totals[:, 0] - 1
    tables = [draw_waves(frame, rng, persistence, treatment, kept).changes().iloc[:2] for _ in range(runs)]
    got = {name: np.array([table[name] for table in tables]) for name in tables[0].select_dtypes("number")}
    spread = got["estimate"].std(axis=0)
    return {
        "coverage": ((got["ci_low"] <= truth) & (truth <= got["ci_high"])).mean(axis=0),
        "relative": ((got["relative_ci_low"] <= relative) & (relative <= got["relative_ci_high"])).mean(axis=0),
        "se_ratio": np.sqrt((got["se"] ** 2).mean(axis=0)) / spread,
        "independent": np.sqrt((got["se_independent"] ** 2).mean(axis=0)) / spread,
    }


if __name__ == "__main__":
    for case in [(persistence, treatment) for treatment in ("reweight", "impute") for persistence in (0, 1)]:
        print(case, {name: figures.round(3).tolist() for name, figures in coverage(int(sys.argv[1]), *case).items()})
