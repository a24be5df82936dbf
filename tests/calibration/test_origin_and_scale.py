"""Where the model holds the constant, no result may depend on the origin or the unit of a variable."""

import numpy as np
import pytest

from calimp_core import calibrate
from calimp_core.analysis.calibration import totals
from tests.calibration.support import DESIGN, OPTIONS, calibrated, codes, household_survey, household_totals, totals_of
from tests.support.surveys import analyse

# Whole numbers, so that the offset itself rounds nothing away.
FRAME = household_survey().assign(x=lambda f: f["x"].round(), rooms=lambda f: f["rooms"].round())
WEIGHTS = (FRAME["d"] * (1.03 + 0.06 * (FRAME["sex"] == "male") + 0.002 * (FRAME["x"] - 20))).to_numpy()
CHANGES = {"date": (2e7, 1), "far": (-1e9, 1), "tiny": (0, 1e-13), "huge": (0, 1e13)}
CALIBRATIONS = {
    **{name: OPTIONS[name] for name in ("linear", "logit", "both levels", "household", "logistic and weight bounds")},
    "slopes": {"model": "sex*x"},
}


def changed(offset, scale):
    return FRAME.assign(x=FRAME["x"] * scale + offset, rooms=FRAME["rooms"] * scale + offset)


def estimate(analysis):
    return analysis.estimates()[["estimate", "se"]].to_numpy(dtype=float)


def weighted(frame, calibration):
    known = totals_of(frame, WEIGHTS, "sex", "region")
    for sex, rows in frame.groupby("sex").indices.items():
        known.loc[len(known), ["sex", "of", "total"]] = [sex, "x", WEIGHTS[rows] @ frame["x"].to_numpy()[rows]]
    return analyse(frame, known, DESIGN, calibration=calibration, estimate=[{"variable": "y"}])


@pytest.mark.parametrize("calibration", CALIBRATIONS.values(), ids=CALIBRATIONS)
def test_calibration(calibration):
    plain = weighted(FRAME, calibration)
    for change in CHANGES.values():
        moved = weighted(changed(*change), calibration)
        np.testing.assert_allclose(estimate(moved), estimate(plain), rtol=1e-6)
        assert codes(moved) == codes(plain)


def test_the_totals_are_shown_as_they_were_given():
    frame = changed(2e7, 1)
    row = totals(weighted(frame, OPTIONS["linear"])).set_index("total").loc["x"]
    expected = [WEIGHTS @ frame["x"], frame["d"] @ frame["x"], WEIGHTS @ frame["x"]]
    np.testing.assert_allclose(row[["target", "sample", "after"]].to_numpy(dtype=float), expected, rtol=1e-13)


@pytest.mark.parametrize("calibration", [{"model": "x"}, {"model": "sex + x", "ridge": {"terms": "sex"}}])
def test_without_an_exact_constant_the_total_itself_is_met(calibration):
    frame = changed(1e4, 1)
    weights = calibrated(calibration, frame).weighting.weights
    assert weights @ frame["x"] == pytest.approx(household_totals(frame)["total"].iloc[-1], rel=1e-10)


@pytest.mark.parametrize("multiple", [{}, {"multiple_imputation": {"imputations": 2}}], ids=["single", "multiple"])
def test_regression_imputation(multiple):
    imputation = [{"variable": "y", "methods": [{"method": "regression", "using": ["x", "rooms", "tenure"]}]}]
    plain, *others = (
        estimate(analyse(frame, None, {"weight": "d"}, imputation=imputation, estimate=[{"variable": "y"}], **multiple))
        for frame in (FRAME, *(changed(*change) for change in CHANGES.values()))
    )
    np.testing.assert_allclose(others, [plain] * len(others), rtol=1e-8)


def test_plain_arrays():
    female = (FRAME["sex"] == "female").to_numpy()
    plain, far = (np.column_stack([female, ~female, FRAME["x"] + offset]) for offset in (0, 1e9))
    expected = calibrate(plain, FRAME["d"], WEIGHTS @ plain)
    np.testing.assert_allclose(calibrate(far, FRAME["d"], WEIGHTS @ far), expected, rtol=1e-6)
