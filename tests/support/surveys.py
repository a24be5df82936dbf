"""Small synthetic surveys, and a short way to analyse them."""

import numpy as np
import pandas as pd

from calimp_core import Analysis

DESIGN = {"weight": "d", "strata": ["stratum"], "population_size": "N", "response": "status", "respondent": ["yes"]}


def analyse(frame, totals=None, sample=DESIGN, **recipe):
    files = {"sample": frame}
    if totals is not None:
        files["totals"] = totals
        recipe["calibration"] = {"totals": "totals", **recipe.get("calibration", {})}
    return Analysis({"sample": sample, **recipe}, files)


def small_survey(seed=1, rows=90, response=0.7, item_response=1.0):
    """A stratified sample with codes sex and region, sizes x and z, and answers y and u."""
    rng = np.random.default_rng(seed)
    stratum = np.arange(rows) % 3
    population = np.array([2, 7, 15])[stratum] * rows
    x = rng.gamma(4, 5, rows)
    z = x * rng.uniform(0.7, 1.3, rows)
    y = 2 * z + rng.normal(0, np.sqrt(z)) + 5 * stratum
    frame = pd.DataFrame(
        {
            "stratum": np.array(["a", "b", "c"])[stratum],
            "N": population,
            "d": population / (rows / 3),
            "sex": rng.choice(["female", "male"], rows),
            "region": rng.choice(["east", "north", "west"], rows),
            "x": x,
            "z": z,
            "y": y,
            "u": 0.5 * y + rng.normal(10, 4, rows),
            "status": np.where(rng.random(rows) < response, "yes", "no"),
        }
    )
    for name in ("y", "u"):
        frame.loc[(frame["status"] == "no") | (rng.random(rows) > item_response), name] = np.nan
    return frame


def small_totals(frame):
    """Totals of sex and x, a little off the sample's own estimates."""
    size = frame["d"].sum()
    return pd.DataFrame(
        {"sex": ["female", "male", None], "of": [None, None, "x"], "total": [0.52 * size, 0.48 * size, 20.5 * size]}
    )


def stratified_double_sum(frame, values):
    """Σ_k Σ_l (d_k d_l − d_kl) v_k v_l under stratified simple random sampling, term by term."""
    sampled = frame.groupby("stratum")["d"].transform("size").to_numpy()
    d, population, stratum = frame["d"].to_numpy(), frame["N"].to_numpy(), frame["stratum"].to_numpy()
    total = 0.0
    for k in range(len(frame)):
        for j in range(len(frame)):
            if k == j:
                joint = d[k]
            elif stratum[k] == stratum[j]:
                joint = d[k] * (population[k] - 1) / (sampled[k] - 1)
            else:
                joint = d[k] * d[j]
            total += (d[k] * d[j] - joint) * values[k] * values[j]
    return total
