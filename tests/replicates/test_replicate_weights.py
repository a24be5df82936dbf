import numpy as np
import pandas as pd
import pytest

from calimp_core import InputError, run
from calimp_core.analysis import replicates
from calimp_core.calibration.weighting import recalibrate
from calimp_core.design.first_stage import FirstStage
from calimp_core.design.replicates import GroupedJackknife, replicate
from calimp_core.design.stratified import StratifiedDesign
from calimp_core.estimation.replicate_linear import LinearCalibration
from tests.support.surveys import DESIGN, analyse, small_survey, small_totals

FRAME = small_survey()
TOTALS = small_totals(FRAME)
TOTAL = [{"variable": "y"}]


def clustered_design():
    """Strata of 2, 3, 7 and 12 clusters of two rows, and one that is taken in full."""
    stratum = np.random.default_rng(0).permutation(np.repeat(np.arange(5), [2, 3, 7, 12, 4]))
    stage = FirstStage(np.tile(np.arange(28), 2), stratum, np.array([0.0, 0.3, 0.1, 0.6, 1.0]))
    return StratifiedDesign(np.ones(56), stage)


def variance_of_totals(replication, values):
    deviations = np.array([replication.factors(number) - 1 for number in range(replication.count)]) @ values
    return replication.scales @ deviations**2


def codes(findings):
    return {finding.code for finding in findings}


VALUES = np.random.default_rng(1).gamma(2, 1, (56, 3))


def test_the_jackknife_gives_a_total_its_design_variance():
    design = clustered_design()
    assert variance_of_totals(design.replicates("jackknife"), VALUES) == pytest.approx(design.variance(VALUES), 1e-12)


@pytest.mark.parametrize(("method", "count"), [("bootstrap", 8), ("jackknife", 2), ("jackknife", 5), ("jackknife", 16)])
def test_random_replicates_give_it_on_average(method, count):
    design = clustered_design()
    found = np.array([variance_of_totals(design.replicates(method, count, seed), VALUES) for seed in range(600)])
    assert (np.abs(found.mean(axis=0) - design.variance(VALUES)) < 4 * found.std(axis=0) / np.sqrt(600)).all()


@pytest.mark.parametrize(
    ("method", "count"), [("bootstrap", 30), ("jackknife", 2), ("jackknife", 5), ("jackknife", None)]
)
def test_factors_keep_the_strata_and_the_clusters(method, count):
    stage = clustered_design().first_stage
    replication = replicate(stage, method, count)
    for factors in map(replication.factors, range(replication.count)):
        assert np.bincount(stage.stratum, factors) == pytest.approx(2 * stage.sizes)
        assert (factors[:28] == factors[28:]).all()
        assert (factors[stage.stratum == 4] == 1).all()
        assert factors.min() >= 0


def test_groups_that_divide_the_strata_are_deleted_in_full():
    stage = FirstStage(None, np.repeat([0, 1], [10, 20]), np.zeros(2))
    factors = np.array(list(map(GroupedJackknife(stage, 1, 5).factors, range(5))))
    assert np.sort(factors, axis=0) == pytest.approx(np.tile([[0], [1.25], [1.25], [1.25], [1.25]], 30))


@pytest.mark.parametrize(
    ("sizes", "fractions", "count", "message"),
    [([3], [1.0], None, "taken in full"), ([3, 1], [0.0, 0.0], None, r"\(row 4\)"), ([3], [0.0], 4, "3 units")],
)
def test_what_cannot_be_resampled_is_refused(sizes, fractions, count, message):
    stage = FirstStage(None, np.repeat(np.arange(len(sizes)), sizes), np.array(fractions))
    with pytest.raises(InputError, match=message):
        replicate(stage, "jackknife", count)


CALIBRATIONS = {
    "linear": {},
    "two_levels": {"sample_model": "region"},
    "raking": {"distance": "raking", "sample_model": "region"},
    "logit": {"distance": "logit", "bounds": [0.1, 8]},
    "truncated": {"distance": "truncated", "bounds": [0.5, 4]},
    "factor": {"factor": "z"},
    "response_model": {"propensity": {"model": "z", "method": "logistic"}},
}


@pytest.mark.parametrize("name", CALIBRATIONS)
def test_a_replicate_is_the_calibration_of_its_own_sample(name):
    calibration, sample = {"model": "sex + x", **CALIBRATIONS[name]}, {**DESIGN, "population_size": None}
    made = replicates.calibrated_replicates(
        analyse(FRAME, TOTALS, sample, calibration=calibration, replicates={"count": 3})
    )
    assert len(made.numbers) == 3
    for number, weights in enumerate(made.weights):
        factors = made.replication.factors(number)
        own = FRAME.assign(d=FRAME["d"] * factors)[factors > 0]
        expected = analyse(own, TOTALS, sample, calibration=calibration).weights()["weight"]
        assert weights[factors > 0] == pytest.approx(expected.to_numpy(), rel=1e-7)
        assert not weights[factors == 0].any()


def test_the_shared_linear_solution_serves_a_model_with_redundant_columns():
    weighting = analyse(FRAME, TOTALS, calibration={"model": "sex + x + 1", "sample_model": "region*sex"}).weighting
    start = FRAME["d"].to_numpy() * np.random.default_rng(0).uniform(0.2, 2, len(FRAME))
    assert LinearCalibration.of(weighting).weights(start) == pytest.approx(recalibrate(weighting, start), rel=1e-10)


def test_the_result_is_the_same_for_any_number_of_workers():
    frame = small_survey(item_response=0.8)
    recipe = {
        "calibration": {"model": "sex + x", "distance": "raking"},
        "imputation": [{"variable": "y", "methods": [{"method": "hot_deck"}]}],
        "estimate": TOTAL,
    }
    shares, results = [], []
    for workers in (1, 2):
        analysis = analyse(frame, small_totals(frame), replicates={"count": 24, "workers": workers}, **recipe)
        results.append(replicates.outputs(analysis, lambda share, _: shares.append(share)))
    for kind, name in (("unit_tables", "replicate_weights"), ("tables", "replicate_estimates")):
        pd.testing.assert_frame_equal(*(getattr(result, kind)[name] for result in results), check_exact=True)
    assert shares == [1 / 3, 2 / 3, 1] * 4


def with_rare_cell(members):
    frame = small_survey(response=1.0).assign(kind="common")
    frame.loc[members, "kind"] = "rare"
    totals = pd.DataFrame({"kind": ["common", "rare"], "total": [2100.0, 60.0]})
    return frame, totals, {**DESIGN, "population_size": None}


def test_replicates_that_cannot_be_calibrated_are_reported_and_the_rest_scaled_up():
    analysis = analyse(*with_rare_cell([4]), calibration={"model": "kind"}, replicates={"method": "jackknife"})
    outputs = run(analysis)
    assert outputs.tables["replicate_failures"]["replicate"].tolist() == [5]
    assert '"rare"' in outputs.tables["replicate_failures"]["reason"][0]
    assert "replicates_not_calibrated" in codes(outputs.findings)
    assert "1 of 90 replicates" in outputs.texts["replicate_weights.txt"]
    assert "replicate_5" not in outputs.unit_tables["replicate_weights"]
    scales = outputs.tables["replicate_scales"]["scale"].to_numpy()
    assert scales == pytest.approx(np.where(FRAME["stratum"].drop(4) == "b", 1, 29 / 30))


def test_a_majority_of_failures_is_refused():
    calibration = {"model": "sex + x", "distance": "truncated", "bounds": [0.99, 1.01]}
    frame = small_survey(response=1.0)
    totals = TOTALS.assign(total=[*frame.groupby("sex")["d"].sum(), frame["d"] @ frame["x"]])
    with pytest.raises(InputError, match=r"of 20 replicates .* cannot be calibrated.*Widen the bounds"):
        run(analyse(frame, totals, calibration=calibration, replicates={"count": 20}))


def test_a_calibrated_total_has_no_replicate_variance_and_a_jackknifed_median_none_at_all():
    estimates = [{"variable": "x"}, {"variable": "y", "statistic": "median"}]
    outputs = run(
        analyse(FRAME, TOTALS, calibration={"model": "sex + x"}, estimate=estimates, replicates={"method": "jackknife"})
    )
    assert outputs.tables["replicate_estimates"]["se_replicate"].tolist() == pytest.approx([0, np.nan], nan_ok=True)
    assert {"jackknife_quantile", "replicates_large_fraction"} <= codes(outputs.findings)
