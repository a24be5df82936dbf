"""Small synthetic samples of each design, with the keys of [sample] that describe them."""

import numpy as np
import pandas as pd

from calimp_core import Analysis

PUBLISHED = {"version": 2, "variance": {"method": "published"}}
TOTAL = {"statistic": "total", "variable": "y", "by": ["g"]}
MEAN = {"statistic": "mean", "variable": "y", "by": ["g"]}


def with_answers(frame, seed):
    rng, rows = np.random.default_rng(seed), len(frame)
    x = rng.gamma(4, 5, rows)
    return frame.assign(x=x, y=2 * x + rng.normal(0, 6, rows) + frame.get("level", 0), g=rng.choice(["a", "b"], rows))


def unequal(rows=80, seed=1):
    rng = np.random.default_rng(seed)
    p = np.minimum(rng.lognormal(-1.5, 0.9, rows), 1)
    return with_answers(pd.DataFrame({"h": np.arange(rows) % 2, "p": p}), seed)


def three_stages(seed=2):
    rng = np.random.default_rng(seed)
    rows = [
        (h, f"{h}-{i}", f"{h}-{i}-{j}", size, 3 + i % 3, 3 + (i + j) % 4, level)
        for h, size, taken in ((1, 12, 5), (2, 9, 4), (3, 2, 2))
        for i, level in enumerate(rng.normal(0, 5, taken))
        for j in range(2 + i % 2)
        for _ in range(3)
    ]
    frame = pd.DataFrame(rows, columns=["h", "psu", "ssu", "N1", "N2", "N3", "level"])
    return with_answers(frame.assign(id=np.arange(len(frame))), seed)


def two_phases(rows=240, seed=3):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"id": np.arange(rows), "h": np.arange(rows) % 2, "psu": np.arange(rows) % 40})
    frame = with_answers(frame.assign(N=np.where(frame["h"] == 0, 300, 900), level=frame["psu"] % 7), seed)
    frame["screen"] = np.where(frame["x"] > 20, "high", "low")
    place = frame.iloc[rng.permutation(rows)].groupby("screen").cumcount()
    frame["examined"] = np.where(place.sort_index() < 45, "yes", "no")
    return frame.assign(y=frame["y"].where(frame["examined"] == "yes"))


def zero_weights(seed=4):
    frame = with_answers(pd.DataFrame({"h": np.arange(90) % 2, "psu": np.arange(90) % 18}), seed)
    frame["w"] = np.where((frame["psu"] == 3) | (frame.index % 7 == 0), 0, 20 + frame["psu"] % 5)
    return frame.assign(y=frame["y"].where(frame["w"] > 0))


def pairs(strata=12, seed=5):
    rows = np.arange(strata * 8)
    frame = pd.DataFrame({"h": rows % strata, "psu": rows % (2 * strata), "w": 30.0 + rows % 9})
    return with_answers(frame.assign(level=3 * (frame["psu"] % 5)), seed)


def with_fay_weights(frame, rho=0.3):
    """The 16 replicates of a frame from `pairs`, from Sylvester's matrix."""
    from scipy.linalg import hadamard

    signs = hadamard(16)[:, 1 + frame["h"]] * np.where(frame["psu"] == frame["h"], 1, -1)
    return frame.assign(**{f"rw{r + 1}": frame["w"] * (1 + (1 - rho) * signs[r]) for r in range(16)})


STAGES = {"strata": "h", "cluster": "psu", "population_size": "N1"}
STAGES["stage"] = [{"cluster": "ssu", "population_size": "N2"}, {"population_size": "N3"}]
PHASES = {"strata": "h", "population_size": "N", "second_phase": {"selected": 'examined = "yes"', "strata": "screen"}}
FAY = {"weight": "w", "replicate_weights": {"columns": "rw*", "method": "fay", "rho": 0.3}}
DESIGNS = {
    "unequal": (unequal, {"probability": "p", "strata": "h"}),
    "poisson": (unequal, {"probability": "p", "selection": "poisson"}),
    "stages": (three_stages, STAGES),
    "phases": (two_phases, PHASES),
    "zero weights": (zero_weights, {"weight": "w", "strata": "h", "cluster": "psu"}),
    "supplied": (lambda: with_fay_weights(pairs()), FAY),
}


def analysed(frame, sample, *estimates, totals=None, **recipe):
    files = {"sample": frame} | ({} if totals is None else {"totals": totals})
    return Analysis({**PUBLISHED, "sample": sample, "estimate": estimates or [TOTAL], **recipe}, files)
