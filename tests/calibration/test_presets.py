"""The named estimators against their closed forms (Lundström and Särndal 2001, section 6.6)."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import InputError
from tests.support.surveys import analyse, small_survey

N = 2000
FRAME = small_survey().assign(N=N)
DESIGN = {"population_size": "N", "response": "status", "respondent": ["yes"]}
RESPONDENTS = FRAME[FRAME["status"] == "yes"]
COUNTS = pd.Series({"east": 500.0, "north": 800.0, "west": 700.0})
SIZES = pd.Series({"east": 10_500.0, "north": 15_000.0, "west": 14_800.0})
TOTALS = pd.DataFrame({"region": [*COUNTS.index] * 2, "of": [None] * 3 + ["x"] * 3, "total": [*COUNTS, *SIZES]})


def expansion(r, count, size):
    return count * r["y"].mean()


def ratio(r, count, size):
    return size * r["y"].mean() / r["x"].mean()


def regression(r, count, size):
    return count * (r["y"].mean() + (size / count - r["x"].mean()) * r["x"].cov(r["y"]) / r["x"].var())


def overall(form):
    return form(RESPONDENTS, N, SIZES.sum())


def separate(form, counts=COUNTS):
    return sum(form(r, counts[region], SIZES[region]) for region, r in RESPONDENTS.groupby("region"))


def estimate(totals=TOTALS, frame=FRAME, **calibration):
    return analyse(frame, totals, DESIGN, calibration=calibration, estimate=[{"variable": "y"}]).results[0].values[0]


@pytest.mark.parametrize(
    ("preset", "expected"),
    [
        ({"name": "EXP"}, overall(expansion)),
        ({"name": "PST", "groups": "region"}, separate(expansion)),
        ({"name": "WCE", "groups": "region"}, separate(expansion, FRAME["region"].value_counts() * N / len(FRAME))),
        ({"name": "RA", "size": "x"}, overall(ratio)),
        ({"name": "REG", "size": "x"}, overall(regression)),
        ({"name": "SEPRA", "groups": "region", "size": "x"}, separate(ratio)),
        ({"name": "SEPREG", "groups": "region", "size": "x"}, separate(regression)),
    ],
    ids=lambda value: value["name"] if isinstance(value, dict) else "",
)
def test_each_preset_equals_its_closed_form(preset, expected):
    assert estimate(preset=preset) == pytest.approx(expected, rel=1e-12)


def test_expansion_needs_no_totals():
    assert estimate(None, preset={"name": "EXP"}) == pytest.approx(overall(expansion), rel=1e-12)


def test_the_factor_makes_the_ratio_estimator():
    assert estimate(model="x", factor="x", factor_power=-1) == pytest.approx(overall(ratio), rel=1e-12)
    assert estimate(model="x") != pytest.approx(overall(ratio), rel=1e-3)


def test_groups_that_are_numbers_must_be_listed_as_codes():
    numbered = FRAME.assign(region=FRAME["region"].map({"east": 1, "north": 2, "west": 3}))
    with pytest.raises(InputError, match=r'"region" holds quantities\. List it as categorical'):
        estimate(None, numbered, preset={"name": "WCE", "groups": "region"})


@pytest.mark.parametrize(
    ("calibration", "message"),
    [
        ({"preset": {"name": "PST"}}, 'PST needs "groups"'),
        ({"preset": {"name": "EXP", "size": "x"}}, 'EXP does not use "size"'),
        ({"preset": {"name": "EXP"}, "model": "region"}, "sets the model and the factor itself"),
        ({"preset": {"name": "RA", "size": "x"}, "factor_power": 2}, "sets the model and the factor itself"),
        ({"preset": {"name": "REG", "size": "region"}}, '"region" holds categories'),
    ],
)
def test_a_preset_that_is_not_well_formed_is_refused(calibration, message):
    with pytest.raises(InputError, match=message):
        estimate(**calibration)


def test_the_ratio_estimator_names_the_rows_without_a_positive_size():
    first = np.flatnonzero(FRAME["status"] == "yes")[0]
    with pytest.raises(InputError, match=f"zero or negative in row {first + 1}\\."):
        estimate(frame=FRAME.assign(x=FRAME["x"].mask(FRAME.index == first, 0)), preset={"name": "RA", "size": "x"})
