"""Estimates that share domains and models give what each gives alone."""

import numpy as np
import pandas as pd

from calimp_core.analysis.bias import bias_outputs
from tests.support.questionnaires import blanked, imputing, persons, surveyed

BY_SEX = {"statistic": "mean", "by": ["sex"]}
ESTIMATES = [
    BY_SEX | {"variable": "rent"},
    BY_SEX | {"variable": "wage"},
    BY_SEX | {"variable": "rent", "gaps": "exclude", "name": "answered"},
    BY_SEX | {"variable": "rent", "where": "age >= 40", "name": "older"},
    {"statistic": "mean", "variable": "rent", "by": ["employed"], "name": "by employment"},
    {"statistic": "ratio", "variable": "rent", "denominator": "age", "by": ["sex"]},
    *({"statistic": "proportion", "variable": name, "by": ["sex"]} for name in ("cheap", "dear")),
]


def analysis(*estimates):
    frame = blanked(persons(), rent=0.2, wage=0.2)
    frame["status"] = np.where(frame["home"] % 5 == 0, "no", "yes")
    cuts = {"cheap": 700, "dear": 1100}
    return surveyed(
        frame,
        sample={"weight": "d", "cluster": "home", "response": "status", "respondent": ["yes"]},
        recode=[{"name": name, "variable": "rent", "cuts": [cut]} for name, cut in cuts.items()],
        imputation=[imputing("rent"), imputing("wage")],
        calibration={"sample_model": "sex"},
        estimate=estimates,
    )


def test_together_they_are_as_one_by_one():
    together, alone = analysis(*ESTIMATES), [analysis(spec) for spec in ESTIMATES]
    for table in (lambda a: a.estimates(), lambda a: bias_outputs(a).tables["bias_steps"].drop(columns="number")):
        pd.testing.assert_frame_equal(table(together), pd.concat(map(table, alone), ignore_index=True))
    tipping = [bias_outputs(each).tables["bias_sensitivity"] for each in (together, *alone)]
    pd.testing.assert_frame_equal(tipping[0], pd.concat(tipping[1:], ignore_index=True))
