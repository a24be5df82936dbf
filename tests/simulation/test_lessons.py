"""Each lesson's sentences, held against its own simulation."""

import pytest

from calimp_core.simulation.engine import simulate
from calimp_core.simulation.lessons import LESSONS
from calimp_core.simulation.populations import incomes


def taught(key, runs=100):
    lesson = LESSONS[key]
    summary = simulate(lesson.setup.but(runs=runs).study(incomes())).summary()
    rows = summary[summary["domain"] == lesson.domain]
    return [row for _, row in rows.assign(z=rows["bias"] / rows["bias_mc_error"]).iterrows()]


def test_the_population_has_the_manuals_counts_and_means():
    by_sex = incomes().to_frame().groupby("sex")["income"]
    assert by_sex.size().to_dict() == {"female": 17_416, "male": 17_062}
    assert by_sex.mean().to_dict() == pytest.approx({"female": 135_689, "male": 196_592})


def test_expansion_is_biased():
    full, expansion, poststratified = taught("expansion")
    assert expansion["z"] < -8
    assert max(abs(full["z"]), abs(poststratified["z"])) < 3.5


def test_a_good_auxiliary_variable_removes_bias_and_variance():
    useless, sex, rich = taught("auxiliary")
    assert useless["z"] < -8
    assert max(abs(sex["z"]), abs(rich["z"])) < 3.5
    assert rich["variance"] < sex["variance"] / 2


def test_naive_intervals_are_too_short():
    naive, full = taught("naive", runs=200)
    assert naive["bias"] == full["bias"]
    assert naive["coverage"] < 0.87 < 0.9 < full["coverage"]


def test_imputation_serves_a_domain_if_its_model_does():
    reweighted, ratio, mean = taught("domains")
    assert ratio["rmse"] < reweighted["rmse"]
    assert mean["z"] > 8


def test_no_adjustment_mends_response_that_depends_on_the_answer():
    expansion, *adjusted = taught("nonignorable", runs=40)
    assert all(expansion["bias"] < row["bias"] and row["z"] < -5 for row in adjusted)
