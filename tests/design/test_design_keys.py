"""What the keys of the designs mean, and how they are refused."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import InputError
from calimp_core.analysis.run import run
from calimp_core.design.guessing import guess_roles
from calimp_core.diagnostics.response import outcome_rates
from calimp_core.files.table import Table
from tests.support import designs as d

FOLLOW_UP = {"first_round": 'first = "yes"', "selected": 'again = "yes"'}


def variance(frame, sample, **recipe):
    return d.analysed(frame, sample, **recipe).results[0].variance[0]


def codes(frame, sample, **recipe):
    return {finding.code for finding in d.analysed(frame, sample, **recipe).findings()}


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("keys", [{}, {"strata": "h"}, {"cluster": "psu"}, {"cluster": "psu", "subsampled": True}])
def test_units_with_probability_one_add_no_variance(version, keys):
    frame = d.unequal().assign(psu=range(80))
    sample, others = {"probability": "p", **keys}, frame[frame["p"] < 1]
    assert len(others) < len(frame)
    assert variance(frame, sample, version=version) == pytest.approx(variance(others, sample, version=version))


def test_a_probability_means_without_replacement_in_version_2_only():
    frame = d.unequal().assign(p=0.25)
    with_replacement = 80 * np.var(frame["y"] / 0.25, ddof=1)
    assert variance(frame, {"probability": "p"}, version=1) == pytest.approx(with_replacement)
    assert variance(frame, {"probability": "p"}) == pytest.approx(0.75 * with_replacement)
    assert variance(frame, {"probability": "p", "selection": "with_replacement"}) == pytest.approx(with_replacement)
    said = {"probability": "p", "selection": "without_replacement"}
    assert variance(frame, said, version=1) == pytest.approx(0.75 * with_replacement)


def test_a_stratum_that_its_certain_units_leave_with_one_still_runs():
    frame = d.unequal().assign(h=lambda f: np.where((f["p"] == 1) | (f.index == 0), 2, f["h"]))
    assert "single_unit_stratum" in codes(frame, {"probability": "p", "strata": "h"}, version=1)


def test_unequal_clusters_with_a_second_stage_have_devilles_form_plus_the_second_stages():
    frame = d.three_stages().query("h == 1").assign(N2=lambda f: 4 * f["N2"])
    first = frame["psu"].map(dict(zip(frame["psu"].unique(), [0.2, 0.5, 0.3, 1.0, 0.7], strict=True)))
    second = frame.groupby("psu")["y"].transform("size") / frame["N2"]
    frame = frame.assign(p=first * second, z=frame["y"] / (first * second), first=first, second=second)
    units = frame.groupby("psu").agg(
        z=("z", "sum"), s=("z", "var"), m=("z", "size"), p=("first", "max"), f=("second", "max")
    )
    c = 1 - units["p"]
    a = c / c.sum()
    expected = c @ (units["z"] - a @ units["z"]) ** 2 / (1 - a @ a) + units.eval("p * (1 - f) * m * s").sum()
    sample = {"probability": "p", "cluster": "psu", "stage": [{"population_size": "N2"}]}
    assert variance(frame, sample) == pytest.approx(expected)


def test_one_unit_in_each_cluster_falls_back_on_the_ultimate_clusters():
    frame = d.three_stages().query("h < 3").groupby("psu").head(1)
    keys = {"strata": "h", "cluster": "psu", "population_size": "N1", "stage": [{"population_size": "N2"}]}
    weights = d.analysed(frame, keys).sample.design.weights
    assert variance(frame, keys) == pytest.approx(variance(frame.assign(w=weights), {"weight": "w", "strata": "h"}))
    assert "single_unit_in_cluster" in codes(frame, keys)


def test_a_lone_unit_is_centred_alike_in_the_stratified_formula_and_in_its_expansion():
    frame = d.zero_weights().assign(h=lambda f: np.where(f["psu"] == 4, 2, f["h"]))
    sample = {"weight": "w", "strata": "h", "cluster": "psu", "single_unit_strata": "centre"}
    filled = frame.assign(w=frame["w"].replace(0, 5), y=frame["y"].fillna(0))
    assert variance(frame, sample) == pytest.approx(variance(filled, sample))


def followed_up():
    frame = d.with_answers(pd.DataFrame({"N": np.full(200, 4000)}), 6)
    first = frame.index % 5 < 2
    frame = frame.assign(first=np.where(first, "yes", "no"), again=np.where(frame.index % 5 == 2, "yes", "no"))
    frame.loc[first, "again"] = None
    answered = first | (frame["again"] == "yes")
    return frame.assign(y=frame["y"].where(answered), status=np.where(answered, "yes", "no"))


def test_a_follow_up_has_raos_variance_and_no_nonresponse():
    frame = followed_up()
    sample = {"population_size": "N", "second_phase": FOLLOW_UP, "response": "status", "respondent": ["yes"]}
    analysis = d.analysed(frame, sample)
    parts = frame.groupby("first")["y"].agg(["size", "count", "mean", "var"])
    share, mean = parts["size"] / 200, parts["size"] @ parts["mean"] / 200
    within = ((parts["size"] - 1) / 199 - (parts["count"] - 1) / 3999) * share * parts["var"] / parts["count"]
    of_mean = 3999 / 4000 * within.sum() + 3800 / (4000 * 199) * share @ (parts["mean"] - mean) ** 2
    result = analysis.results[0]
    assert (result.values[0], result.variance[0]) == pytest.approx((4000 * mean, 4000**2 * of_mean))
    assert result.split.nonresponse[0] == 0
    assert analysis.sample.response.respondent.all()


def test_those_who_refuse_a_follow_up_are_represented_by_its_respondents_alone():
    frame = followed_up()
    frame.loc[frame.index % 10 == 2, ["status", "y"]] = "no", np.nan
    sample = {"population_size": "N", "second_phase": FOLLOW_UP, "response": "status", "respondent": ["yes"]}
    analysis = d.analysed(frame, sample)
    assert analysis.weights().groupby(frame["first"])["weight"].max().to_dict() == pytest.approx({"yes": 20, "no": 120})
    modelled = d.analysed(frame, sample, calibration={"sample_model": "g"}).weights()["weight"]
    assert modelled.groupby(frame["first"]).sum().to_dict() == pytest.approx({"yes": 1600, "no": 2400})
    assert 0.7 in outcome_rates(analysis.sample).select_dtypes("number").round(9).to_numpy()


def test_a_second_phase_of_whole_clusters_is_a_smaller_sample_of_them():
    frame = d.two_phases().assign(examined=lambda f: np.where(f["psu"] < 20, "yes", "no"), y=lambda f: f["x"])
    two = {"cluster": "psu", "population_size": "M", "second_phase": {"selected": 'examined = "yes"'}}
    one = variance(frame.query("psu < 20").assign(M=100), {"cluster": "psu", "population_size": "M"})
    assert variance(frame.assign(M=100), two) == pytest.approx(one)


def test_unknown_links_of_nonrespondents_give_the_weights_of_adjusting_first():
    frame = d.pairs().assign(status=lambda f: np.where(f.index % 5 == 0, "no", "yes"))
    frame["adults"] = (1 + frame.index % 3).where(frame["status"] == "yes")
    sample = {"weight": "w", "response": "status", "respondent": ["yes"]}
    of_persons = d.analysed(frame, sample).weights()["weight"]
    shared = d.analysed(frame, sample | {"links": "adults"}).weights()["weight"]
    np.testing.assert_allclose(shared, (of_persons / frame["adults"]).fillna(0))


def test_messages_number_the_rows_as_the_file_does():
    frame, sample = d.zero_weights(), d.DESIGNS["zero weights"][1]
    frame.loc[29, "y"] = np.nan
    for act in (run, lambda analysis: analysis.estimates()):
        with pytest.raises(InputError, match="in row 30"):
            act(d.analysed(frame, sample))


def jackknifed(paired):
    frame = d.pairs()
    for psu in range(12 if paired else 24):
        frame[f"rw{psu}"] = frame["w"] * np.where(frame["h"] == psu % 12, 2.0 * (frame["psu"] != psu), 1)
    return frame


@pytest.mark.parametrize("paired", [False, True])
def test_the_scales_of_a_stratified_jackknife_are_read_from_its_weights(paired):
    sample = {"weight": "w", "replicate_weights": {"columns": "rw*", "method": "jkn"}}
    result = d.analysed(jackknifed(paired), sample).results[0]
    assert result.variance[0] == pytest.approx(variance(d.pairs(), {"weight": "w", "strata": "h", "cluster": "psu"}))
    assert np.isnan(result.split.sampling).all()
    assert "no_split" in {finding.code for finding in result.findings}


def test_replicate_factors_are_told_from_replicate_weights():
    frame = d.with_fay_weights(d.pairs())
    factors = frame.assign(**frame.filter(like="rw").div(frame["w"], axis=0))
    assert variance(factors, d.FAY) == pytest.approx(variance(frame, d.FAY))


def test_replicate_weights_are_noticed_and_a_wrong_method_is_doubted():
    frame = d.with_fay_weights(d.pairs())
    assert "undeclared_replicates" in codes(frame, {"weight": "w"}, version=1)
    assert "replicate_method_doubted" not in codes(frame, d.FAY)
    wrong = {"weight": "w", "replicate_weights": {"columns": "rw*", "method": "brr"}}
    assert "replicate_method_doubted" in codes(frame, wrong)
    named = frame.rename(columns=lambda name: name.replace("rw", "PWGTP")).rename(columns={"w": "PWGTP"}).iloc[:, ::-1]
    guesses = guess_roles(Table.from_frame(named))
    assert (guesses["weight"].value, guesses["replicate_weights"].value.columns) == ("PWGTP", ("PWGTP*",))


def test_a_battery_of_questions_is_not_taken_for_replicate_weights():
    answers = pd.DataFrame(np.random.default_rng(1).integers(1, 6, (96, 12))).add_prefix("q")
    assert "undeclared_replicates" not in codes(d.pairs().assign(w=3.0).join(answers), {"weight": "w"})


def supplied(**keys):
    return {"weight": "w", "replicate_weights": {"columns": "rw*", "method": "brr", **keys}}


FAY = d.with_fay_weights(d.pairs())


@pytest.mark.parametrize(
    ("frame", "sample", "words"),
    [
        (FAY, supplied(method=None), "By which method"),
        (FAY, supplied(method="fay"), "needs its coefficient"),
        (FAY, supplied(rho=0.3), "coefficient is given"),
        (FAY, supplied(method="jkn"), "cannot be read"),
        (FAY, supplied(scales=[1, 2]), "2 scales for 16"),
        (FAY, supplied(columns="rep*"), 'matches "rep'),
        (FAY, supplied(columns="rw1"), "at least two"),
        (FAY.assign(rw_flag=1), supplied(), '"rw_flag"'),
        (FAY.assign(w=2 * FAY["w"]), supplied(), "0.5 times"),
        (FAY.assign(rw3=FAY["rw3"].where(FAY.index != 4)), supplied(), '"rw3" is missing in row 5'),
        (FAY, supplied() | {"population_size": "w"}, "cannot be combined with a population size"),
        (FAY.assign(w=0), {"weight": "w"}, "0 in every row"),
        (FAY.assign(w=0.5), {"weight": "w", "selection": "poisson"}, "below 1"),
        (FAY, {"weight": "w", "cluster": "psu", "selection": "poisson"}, "own inclusion probabilities"),
        (FAY, {"weight": "w", "links": "h"}, "below 1"),
        (d.three_stages(), d.STAGES | {"cluster": None, "population_size": "id"}, "zero or negative"),
        (d.three_stages().assign(w=9), {"weight": "w", "stage": [{}]}, "stage 1 has no clusters"),
        (d.three_stages(), d.STAGES | {"stage": [{}]}, "every stage has one"),
        (d.three_stages(), d.STAGES | {"stage": [{"population_size": "N3"}]}, "varies within a cluster"),
        (d.three_stages(), d.STAGES | {"stage": [{"population_size": "N2"}]}, "below the number"),
        (d.two_phases(), d.PHASES | {"second_phase": {}}, "not said which units"),
        (d.two_phases(), d.PHASES | {"second_phase": {"selected": "y > 0"}}, '"y" is missing'),
        (d.two_phases(), d.PHASES | {"second_phase": {"selected": "h = 0", "strata": "h"}}, "No unit was selected"),
        (d.two_phases(), d.PHASES | {"second_phase": {"selected": "id < 9", "cluster": "psu"}}, "splits clusters"),
    ],
)
def test_a_design_that_does_not_fit_is_refused(frame, sample, words):
    with pytest.raises(InputError, match=words) as refusal:
        d.analysed(frame, sample).estimates()
    assert refusal.value.remedy
