"""Whom a question applies to: in estimates, in both kinds of imputation, and as a likely skip."""

import numpy as np
import pytest

from calimp_core.analysis.release import public_use_file
from calimp_core.diagnostics.missing import missing_by_variable
from calimp_core.errors import InputError
from calimp_core.grammar.conditions import rows_meeting
from calimp_core.simulation.engine import simulate
from tests.support.questionnaires import SKIPS, blanked, codes_of, imputing, persons, surveyed
from tests.support.surveys import analyse

FRAME = persons()
WORKING = FRAME[FRAME["employed"] == "yes"]
WAYS = [{"imputation": [imputing("wage")]}, {"multiple_imputation": {"imputations": 3, "iterations": 2}}]
TOTAL = [{"variable": "wage"}]


def value(analysis, **estimate):
    return analysis.estimate(estimate)[0].values[0]


@pytest.mark.parametrize("statistic", ["total", "mean", "median"])
def test_an_estimate_is_that_of_the_domain_of_those_asked(statistic):
    spec = {"statistic": statistic, "variable": "wage", "by": "sex"}
    (found,) = surveyed(FRAME).estimate(spec)
    filled = FRAME.fillna({"wage": 0, "employed": "no"})
    (expected,) = surveyed(filled, variable=[]).estimate(spec | {"where": 'employed = "yes"'})
    assert found.to_frame().drop(columns="where").equals(expected.to_frame().drop(columns="where"))


def test_expressions_ratios_and_domains_know_who_was_asked():
    analysis, wages = surveyed(FRAME), WORKING["d"] @ WORKING["wage"]
    assert value(analysis, statistic="expression", expression="mean(wage)") == pytest.approx(wages / WORKING["d"].sum())
    median = value(analysis, statistic="median", variable="wage")
    assert value(analysis, statistic="expression", expression="median(wage)") == median
    ratio = value(analysis, statistic="ratio", variable="wage", denominator="rent")
    assert ratio == pytest.approx(wages / (FRAME["d"] @ FRAME["rent"]))
    share = value(analysis, statistic="proportion", variable="employed", category="yes")
    assert share == pytest.approx(WORKING["d"].sum() / FRAME.query("age >= 16")["d"].sum())
    (counts,) = analysis.estimate({"statistic": "count", "by": "employed"})
    assert counts.domains[-1] == "employed=(not applicable)" and counts.values[1:].sum() == pytest.approx(
        FRAME["d"].sum()
    )


@pytest.mark.parametrize("condition", ['employed != "yes"', 'not employed = "yes"', "missing(employed)"])
def test_no_test_of_a_question_holds_for_those_who_were_not_asked(condition):
    table = surveyed(FRAME).table
    assert not rows_meeting(condition, table, np.ones(table.rows, dtype=bool))[FRAME["age"] < 16].any()


def test_not_applicable_is_neither_missing_nor_incomplete():
    frame = blanked(FRAME, wage=0.2)
    sample = surveyed(frame, treatment={"drop_incomplete": ["wage"]}).sample
    row = missing_by_variable(sample.table, sample.response).set_index("variable").loc["wage"]
    gaps = frame["wage"][WORKING.index].isna()
    assert tuple(row[["respondents_missing", "not_applicable"]]) == (gaps.sum(), len(FRAME) - len(WORKING))
    assert row["share_of_respondents"] == pytest.approx(gaps.mean()) and (~sample.counted).sum() == gaps.sum()


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("keeps_wages", [False, True])
def test_a_missing_filter_is_imputed_first_and_agrees_with_the_later_answers(way, keeps_wages):
    frame = blanked(FRAME, wage=0.2, employed=0.15)
    frame["wage"] = frame["wage"].where(frame["employed"].notna() | keeps_wages)
    completed = surveyed(frame, estimate=TOTAL, **way).completion.completed_data()
    assert (completed["employed"].notna() == (completed["age"] >= 16)).all()
    assert (completed["wage"].notna() == (completed["employed"] == "yes")).all()
    assert (completed["wage_applies"] == completed["wage"].notna()).all()
    assert (completed["wage_method"].notna() <= completed["wage"].notna()).all()


def test_an_estimate_names_the_filter_that_it_lacks():
    frame = FRAME.assign(employed=FRAME["employed"].mask(FRAME.index == FRAME["employed"].eq("no").idxmax()))
    with pytest.raises(InputError, match=r'unknown whether "wage" applies in row \d+: "employed" is missing'):
        surveyed(frame, estimate=TOTAL).estimates()


def test_a_circle_of_conditions_is_refused_and_the_columns_stay_on_offer():
    analysis = surveyed(FRAME, variable=[*SKIPS, {"name": "age", "applies": "wage > 0"}])
    assert "wage" in analysis.table.columns
    with pytest.raises(InputError, match="in a circle"):
        analysis.weights()


def test_answers_outside_the_condition_are_reported_and_not_counted():
    strays = FRAME.assign(wage=FRAME["wage"].fillna(5))
    assert value(surveyed(strays), variable="wage") == pytest.approx(WORKING["d"] @ WORKING["wage"])
    assert "answers_outside_condition" in codes_of(surveyed(strays))
    assert "answers_outside_condition" not in codes_of(surveyed(FRAME.fillna({"wage": 0})))


@pytest.mark.parametrize("way", WAYS)
def test_a_skip_is_noticed_and_its_fix_mends_it(way):
    frame = blanked(FRAME.fillna({"employed": "child"}), wage=0.2)
    analysis = surveyed(frame, variable=[], estimate=TOTAL, **way)
    ((fix,),) = [finding.fixes for finding in analysis.findings() if finding.code == "likely_skip"]
    assert str(fix) == '[[variable]] name = "wage", applies = "employed = \\"yes\\""'
    mended = analysis.but(variable=analysis.recipe.with_value(fix.path, fix.value).variable)
    assert "likely_skip" not in codes_of(mended)
    assert mended.results[0].values[0] == pytest.approx(WORKING["d"] @ WORKING["wage"], rel=0.1)


def test_a_limit_of_age_is_noticed_but_gaps_at_random_are_not():
    def skips(frame, name):
        found = surveyed(frame, variable=[], imputation=[imputing(name)]).findings()
        return [finding.fixes[0].value.applies for finding in found if finding.code == "likely_skip"]

    assert skips(FRAME, "employed") == ["age >= 16"]
    assert [skips(blanked(FRAME, seed, rent=0.6), "rent") for seed in range(10)] == [[]] * 10


@pytest.mark.parametrize("statistic", ["total", "mean"])
def test_a_public_use_file_gives_the_estimate_among_those_asked(statistic):
    spec = {"statistic": statistic, "variable": "wage"}
    release = {"variables": ["wage"], "statistic": statistic, "by": ["sex"], "publish_factors": True}
    analysis = surveyed(blanked(FRAME, wage=0.3), imputation=[imputing("wage")], release=release)
    file = public_use_file(analysis)
    assert (file.data["wage_applies"] == (FRAME["employed"] == "yes")).all()
    assert (file.data["employed_applies"] == file.data["employed"].notna()).all()
    asked = file.data.query("wage_applies == 1") if statistic == "mean" else file.data
    (found,) = analyse(asked, sample={"weight": "weight"}).estimate(spec)
    assert found.values[0] == pytest.approx(value(analysis, **spec)) and 'where "wage" applies' in file.note


def test_a_study_takes_its_truth_among_those_asked():
    treatment = {"name": "skips", "variable": SKIPS, "imputation": [imputing("wage")]}
    study = {"runs": 2, "population": {"file": "all"}, "design": {"size": 200}, "treatment": [treatment]}
    study |= {
        "item_response": [{"variable": "wage", "rate": 0.7}],
        "estimate": [{"statistic": "mean", "variable": "wage"}],
    }
    summary = simulate(study, {"all": FRAME}).summary()
    assert summary["true_value"][0] == pytest.approx(WORKING["wage"].mean())
