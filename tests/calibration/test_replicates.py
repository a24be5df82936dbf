"""Every option under recalibration, and the linearised variance against the derivative of the weights."""

import numpy as np
import pytest

from calimp_core import InputError
from calimp_core.analysis.replicates import calibrated_replicates
from calimp_core.calibration.proxies import beyond_the_manual
from calimp_core.calibration.weighting import recalibrate
from tests.calibration.support import DESIGN, OPTIONS, calibrated, household_survey, household_totals

FRAME = household_survey(overcoverage=0.06)
HOMES = FRAME["home"].max() + 1
TOTALS = [{k: v for k, v in row.items() if v == v} for row in household_totals(FRAME).to_dict("records")]


@pytest.mark.parametrize("name", OPTIONS)
def test_a_replicate_equals_the_analysis_of_a_file_with_its_households_left_out_or_repeated(name):
    weighting = calibrated(OPTIONS[name], FRAME).weighting
    options = OPTIONS[name] | ({"totals": TOTALS} if "model" in OPTIONS[name] else {})
    if "trim" in options:  # The full sample's limit stays.
        options["trim"] = {"upper": weighting.task.bounds[-1].upper}
    times = np.select([FRAME["home"] % 20 == 0, FRAME["home"] % 20 == 7], [0, 2], 1)
    resampled = FRAME.loc[FRAME.index.repeat(times)]
    resampled = resampled.assign(home=resampled["home"] + HOMES * resampled.index.duplicated())
    if name == "classes":  # So do its classes.
        resampled = resampled.assign(group=weighting.response_model.groups[resampled.index].astype(str))
        options["propensity"] = {"model": "group"}
    anew = calibrated(options, resampled.reset_index(drop=True), DESIGN | {"categorical": ["stratum"]}).weighting
    expected = np.bincount(resampled.index, anew.weights, len(FRAME))
    assert recalibrate(weighting, FRAME["d"].to_numpy() * times) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", ["linear", "household", "ridge", "logistic and weight bounds", "direct"])
def test_the_exported_replicates_are_those(name):
    analysis = calibrated(OPTIONS[name], FRAME, replicates={"method": "jackknife", "count": 10})
    replicates, weighting = calibrated_replicates(analysis), analysis.weighting
    start = FRAME["d"].to_numpy() * replicates.replication.factors(replicates.numbers[0])
    assert replicates.weights[0] == pytest.approx(recalibrate(weighting, start) * (FRAME["status"] == "yes"), rel=1e-7)


@pytest.mark.parametrize("name", OPTIONS)
def test_the_variance_is_that_of_the_estimators_derivative(name):
    """Exactly so beyond the manual. Its own B, weighted by d v_s, is the derivative only in large samples."""
    frame = household_survey(homes=60, overcoverage=0.06)
    options = OPTIONS[name] | ({"bounds": [1, 2.2]} if name == "truncated" else {})
    analysis = calibrated(options, frame, variance={"whole_sample": True})
    weighting, d, y, step = analysis.weighting, frame["d"].to_numpy(), frame["y"].fillna(0).to_numpy(), 1e-6
    moved = [recalibrate(weighting, d * (1 + step * (frame["home"].to_numpy() == home))) for home in range(60)]
    derivatives = (np.array(moved) - weighting.weights) @ y / step
    expected = sum(20 * derivatives[stratum::3].var(ddof=1) for stratum in range(3))
    exact = weighting.task is None or beyond_the_manual(weighting.task)
    assert analysis.results[0].variance[0] == pytest.approx(expected, rel=1e-4 if exact else 0.05)


def test_a_replicate_that_splits_a_household_is_refused():
    weighting = calibrated(OPTIONS["household"], FRAME).weighting
    with pytest.raises(InputError, match="Resample whole households"):
        recalibrate(weighting, FRAME["d"].to_numpy() * (1 + np.arange(len(FRAME)) % 2))
