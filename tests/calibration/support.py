"""A synthetic survey of households, and a calibration with each option."""

import numpy as np
import pandas as pd
from scipy.special import expit

from tests.support.surveys import analyse

STATUS = {
    "response": "status",
    "respondent": ["yes"],
    "nonrespondent": ["no"],
    "overcoverage": ["outside"],
    "overcoverage_nonrespondent": ["gone"],
}
DESIGN = {"weight": "d", "strata": ["stratum"], "cluster": "home", **STATUS}
LOGISTIC = {"method": "logistic", "model": "rooms + tenure"}
MODEL = {"model": "sex + region + x"}
OPTIONS = {
    "linear": MODEL,
    "raking": {**MODEL, "distance": "raking"},
    "logit": {**MODEL, "distance": "logit", "bounds": [0.5, 3]},
    "truncated": {**MODEL, "distance": "truncated", "bounds": [1.2, 2]},
    "sample level": {"sample_model": "tenure + rooms"},
    "both levels": {**MODEL, "sample_model": "tenure + rooms"},
    "factor": {**MODEL, "factor": "x", "factor_power": -1},
    "household": {**MODEL, "household": "home"},
    "weight bounds": {**MODEL, "sample_model": "rooms + tenure", "weight_bounds": [12, 44]},
    "trimming": {**MODEL, "distance": "raking", "trim": {"upper": 0.9, "unit": "quantile"}},
    "ridge": {**MODEL, "ridge": {"terms": "region + x", "strength": 60}},
    "ridge at the sample level": {"sample_model": "tenure + rooms", "ridge": {"terms": "rooms", "strength": 60}},
    "groups": {"propensity": {"model": "tenure + region"}},
    "unweighted groups": {**MODEL, "propensity": {"model": "tenure", "weighted": False}},
    "logistic": {"propensity": LOGISTIC},
    "classes": {**MODEL, "propensity": {**LOGISTIC, "method": "classes"}},
    "logistic and both levels": {**MODEL, "sample_model": "tenure", "propensity": LOGISTIC, "distance": "raking"},
    "logistic and logit": {**MODEL, "propensity": LOGISTIC, "distance": "logit", "bounds": [0.8, 2.6]},
    "logistic and weight bounds": {**MODEL, "propensity": LOGISTIC, "weight_bounds": [12, 44]},
    "direct": {**MODEL, "coverage": "direct"},
}


def household_survey(homes=120, overcoverage=0.0, seed=3):
    """Households sampled in three strata; region, tenure and rooms are theirs, and sex, x and y their members'."""
    rng = np.random.default_rng(seed)
    home = np.repeat(np.arange(homes), rng.integers(1, 5, homes))
    rows, stratum = len(home), home % 3
    rooms, owns = rng.gamma(9, 0.5, homes)[home], (rng.random(homes) < 0.6)[home]
    x = rng.gamma(4, 5, rows)
    responds, outside = rng.random(rows) < expit(0.25 * rooms + 0.6 * owns - 0.8), rng.random(rows) < overcoverage
    frame = pd.DataFrame(
        {
            "home": home,
            "stratum": np.array(["a", "b", "c"])[stratum],
            "d": np.array([10.0, 16.0, 25.0])[stratum],
            "region": rng.choice(["east", "north", "west"], homes)[home],
            "tenure": np.where(owns, "own", "rent"),
            "rooms": rooms,
            "sex": rng.choice(["female", "male"], rows),
            "x": x,
            "y": 2 * x + 6 * rooms + 10 * owns + rng.normal(0, 5, rows),
            "status": np.where(outside, np.where(responds, "outside", "gone"), np.where(responds, "yes", "no")),
        }
    )
    return frame.assign(y=frame["y"].where(frame["status"] == "yes"))


def totals_of(frame, weights, *names):
    """A totals table with the weighted counts of each column of text and the weighted sum of each other one."""
    parts = [
        pd.DataFrame({"of": [name], "total": [weights @ frame[name]]})
        if pd.api.types.is_numeric_dtype(frame[name])
        else pd.Series(weights, frame.index).groupby(frame[name]).sum().rename("total").reset_index()
        for name in names
    ]
    return pd.concat(parts, ignore_index=True)


def household_totals(frame):
    """Totals a few per cent off the sample's own estimates."""
    tilt = 1.03 + 0.06 * (frame["sex"] == "male") - 0.08 * (frame["region"] == "west") + 0.002 * (frame["x"] - 20)
    return totals_of(frame, (frame["d"] * tilt).to_numpy(), "sex", "region", "x")


def calibrated(calibration, frame=None, sample=DESIGN, **recipe):
    """The analysis of the total of y under a calibration."""
    frame = household_survey() if frame is None else frame
    totals = household_totals(frame) if "model" in calibration and "totals" not in calibration else None
    return analyse(frame, totals, sample, calibration=calibration, **{"estimate": [{"variable": "y"}], **recipe})


def columns(frame, *names):
    """The model matrix, with a column for every category."""
    return pd.get_dummies(frame[list(names)]).to_numpy(dtype=float)


def codes(analysis):
    return {finding.code for finding in analysis.findings()}
