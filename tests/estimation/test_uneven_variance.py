"""The warnings for a variance that rests on a few units, or on none."""

import numpy as np
import pandas as pd
import pytest

from calimp_core.estimation.contributions import UnitParts, layers
from calimp_core.estimation.domains import build_domains
from calimp_core.linalg.arrays import dense
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.simulation.engine import simulate
from tests.support.surveys import DESIGN, analyse, small_survey, small_totals


def found(frame, code, totals=None, sample=DESIGN, calibration=None, **estimate):
    analysis = analyse(frame, totals, sample, estimate=[{"variable": "y", **estimate}], calibration=calibration or {})
    return [finding for finding in analysis.findings() if finding.code == code]


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("model", ["sex", "sex + x"])
@pytest.mark.parametrize("rows", [90, 9000], ids=["dense", "sparse"])
def test_the_count_is_that_of_a_literal_sum(rows, model, clustered):
    frame = small_survey(rows=rows).assign(group=np.arange(rows) // 7 % 5, unit=np.arange(rows))
    if clustered:
        frame = frame.assign(unit=frame["unit"] // 9 * 3 + frame["unit"] % 3, N=frame["N"] / 3)
    sample = DESIGN | ({"cluster": "unit"} if clustered else {})
    analysis = analyse(frame, small_totals(frame), sample, calibration={"model": model})
    domains = build_domains(analysis.sample, analysis.sample.table, EstimateSpec(by="group"))
    y = frame["y"].fillna(0).to_numpy()
    variable = domains.matrix([(y, np.ones(6))])
    assert isinstance(variable, np.ndarray) == (rows == 90)
    found = UnitParts(lambda: variable, analysis.reweighting_variance, domains, layers(analysis.sample.design, domains))
    effective, units = found.carriers(np.full(6, 1e-9)), found.unit_counts

    x = pd.get_dummies(frame[model.split(" + ")]).to_numpy(dtype=float)
    d, v = frame["d"].to_numpy(), analysis.weighting.inverse_propensity
    for column in range(6):
        values = dense(variable)[:, column]
        e = values - x @ np.linalg.solve(x.T @ (x * (d * v)[:, None]), x.T @ (d * v * values))
        own = frame.assign(z=d * analysis.weighting.g * v * e, response=d**2 * v * (v - 1) * e**2)
        own = own[(frame["group"] == column - 1) | (column == 0)]
        parts = []
        for stratum, members in own.groupby("stratum"):
            n = frame.loc[frame["stratum"] == stratum, "unit"].nunique()
            f, sums = n / members["N"].iloc[0], members.groupby("unit")[["z", "response"]].sum()
            parts += list((1 - f) * n / (n - 1) * (sums["z"] - sums["z"].sum() / n) ** 2 + f * sums["response"])
        assert effective[column] == pytest.approx(sum(parts) ** 2 / sum(part**2 for part in parts), rel=1e-8)
        assert units[column] == own.loc[own["status"] == "yes", "unit"].nunique()


@pytest.mark.parametrize("skewed", [False, True])
def test_it_warns_where_repeated_samples_cover_too_seldom(skewed):
    normal = np.random.default_rng(1).normal(0, 1.5, 20_000)
    population = pd.DataFrame({"y": np.exp(normal) if skewed else normal})
    study = {"runs": 400, "population": {"file": "p"}, "design": {"size": 60}, "estimate": [{"variable": "y"}]}
    simulation = simulate(study | {"treatment": [{"name": "plain"}]}, {"p": population})
    assert (simulation.summary()["coverage"][0] < 0.9) == skewed
    share = simulation.runs.warned[0, "few_carry_the_variance"] / 400
    assert share > 0.75 if skewed else share < 0.05


def test_one_large_value_is_a_warning_unless_it_was_sure_to_be_observed():
    frame = small_survey(rows=300, response=1)
    assert not found(frame, "few_carry_the_variance")
    frame.loc[0, "y"] = 1e5
    (finding,) = found(frame, "few_carry_the_variance", by=["sex"])
    assert finding.severity == "warning" and f"the whole population and sex={frame['sex'][0]}." in finding.message
    frame.loc[0, ["stratum", "N", "d"]] = ["all taken", 1, 1]
    assert not found(frame, "few_carry_the_variance")


def test_a_small_domain_gets_a_note():
    frame = small_survey(rows=3000, response=1).assign(place=np.where(np.arange(3000) < 60, "village", "town"))
    frame.loc[2, "y"] = 250
    (finding,) = found(frame, "few_carry_the_variance", statistic="mean", by=["place"])
    assert finding.severity == "note" and "for place=village." in finding.message


@pytest.mark.parametrize(("value", "statistic"), [(0, "total"), (0, "mean"), (1, "mean"), (0.1, "mean")])
def test_a_standard_error_of_zero_is_explained(value, statistic):
    frame = small_survey()
    assert not found(frame, "no_variation", statistic=statistic, by=["sex"])
    frame.loc[(frame["sex"] == "male") & frame["y"].notna(), "y"] = value
    (finding,) = found(frame, "no_variation", statistic=statistic, by=["sex"])
    assert "for sex=male," in finding.message


def test_a_true_zero_draws_no_warning():
    frame = small_survey()
    assert not found(frame, "no_variation", small_totals(frame), calibration={"model": "sex + x"}, variable="x")
    assert not found(frame, "no_variation", statistic="proportion", variable="sex", by=["sex"])
    assert not found(small_survey(response=1).assign(N=30, d=1, y=0.0), "no_variation")


@pytest.mark.parametrize(("schools_with_cases", "is_warned"), [(2, True), (30, False)])
def test_cases_that_lie_in_a_few_clusters_are_warned_of(schools_with_cases, is_warned):
    school, pupil = np.divmod(np.arange(1200), 20)
    is_case = (school < schools_with_cases) & (pupil < 30 // schools_with_cases)
    frame = pd.DataFrame({"d": 10.0, "school": school, "y": is_case.astype(float)})
    analysis = analyse(frame, sample={"weight": "d", "cluster": "school"}, version=2)
    (share,) = analysis.estimate({"statistic": "mean", "variable": "y"})
    assert ("few_carry_the_variance" in {finding.code for finding in share.findings}) == is_warned
