import numpy as np
import pandas as pd
import pytest

from calimp_core import InputError
from tests.support.surveys import DESIGN, analyse, small_survey, small_totals

TOTAL = [{"variable": "y"}]
LONELY = pd.DataFrame({"h": list("aabc"), "d": [2.0, 2, 3, 4], "y": [1.0, 4, 5, 2]})


def with_cell(column, value, row=4):
    frame = small_survey(response=1).astype({column: object})
    frame.loc[row, column] = value
    return frame.infer_objects()


@pytest.mark.parametrize(
    ("frame", "sample", "words"),
    [
        (with_cell("d", None), {}, ['"d"', "missing", "row 5"]),
        (with_cell("d", -1), {}, ['"d"', "negative", "row 5"]),
        (with_cell("d", "ten"), {}, ['"d"', '"ten"', "row 5"]),
        (with_cell("stratum", None), {}, ['"stratum"', "row 5"]),
        (with_cell("N", 7), {}, ['"N"', "varies", '"b"']),
        (with_cell("y", None), {}, ['"y"', "row 5", "Impute"]),
        (with_cell("y", np.inf), {}, ['"y"', "row 5"]),
        (with_cell("x", None), {}, ['"x"', "row 5"]),
        (with_cell("sex", "other"), {}, ['"other"', "total"]),
        (with_cell("status", None), {}, ['"status"', "row 5"]),
        (with_cell("status", "moved"), {"nonrespondent": ["no"]}, ['"moved"', "row 5", "classified"]),
        (small_survey().query("sex == 'male'"), {}, ['"female"', "No respondent"]),
        (small_survey().assign(N=0.1), {}, ['"N"', "sampling fraction"]),
        (small_survey(), {"respondent": ["1"]}, ["No row is a respondent", '"yes"']),
        (small_survey(), {"weight": "dd"}, ['"dd"', 'Did you mean "d"']),
        (small_survey(), {"weight": None, "probability": "d"}, ['"d"', "above 1"]),
        (small_survey(), {"identifier": "sex"}, ['"sex"', "repeated"]),
        (small_survey(), {"take_all": ["a"]}, ['"a"', "exceeds"]),
        (small_survey().head(0), {}, ["no data rows"]),
    ],
)
def test_bad_input_is_refused_by_name_with_a_remedy(frame, sample, words):
    totals = small_totals(small_survey())
    with pytest.raises(InputError) as refusal:
        analyse(frame, totals, DESIGN | sample, calibration={"model": "sex + x"}, estimate=TOTAL).estimates()
    assert [word for word in words if word not in str(refusal.value)] == []
    assert refusal.value.remedy and refusal.value.step


# The weighted values are 2 and 8 in stratum a, 15 in b and 8 in c; their mean is 8.25.
@pytest.mark.parametrize(
    ("treatment", "variance"),
    [("certain", 36), ("collapse", 36 + (15 - 8) ** 2), ("centre", 36 + 6.75**2 + 0.25**2)],
)
def test_treatments_of_strata_with_one_unit(treatment, variance):
    analysis = analyse(LONELY, sample={"weight": "d", "strata": ["h"], "single_unit_strata": treatment}, estimate=TOTAL)
    assert analysis.estimates()["var_total"][0] == pytest.approx(variance)
    assert [finding.code for finding in analysis.sample.findings] == ["single_unit_stratum"]


def test_strata_with_one_unit_are_refused_unless_take_all():
    sample = {"weight": "d", "strata": ["h"]}
    with pytest.raises(InputError, match=r'h = "b" and h = "c"'):
        analyse(LONELY, sample=sample, estimate=TOTAL).estimates()
    assert analyse(LONELY, sample=sample | {"take_all": ["b", "c"]}, estimate=TOTAL).estimates()["var_total"][0] == 36


def test_a_subsampled_certainty_cluster_is_a_stratum():
    frame = pd.DataFrame({"h": list("aaaabbb"), "psu": list("1122333"), "d": 2.0, "y": [1.0, 2, 3, 4, 5, 7, 12]})
    sample = {"weight": "d", "strata": ["h"], "cluster": "psu", "take_all": ["b"], "subsampled": True}
    found = analyse(frame, sample=sample, estimate=TOTAL).estimates()["var_total"][0]
    assert found == pytest.approx((14 - 6) ** 2 + 3 * np.var([10, 14, 24], ddof=1))


def test_nonresponse_without_a_model_is_expansion_within_strata_with_a_warning():
    frame = small_survey()
    analysis = analyse(frame, estimate=TOTAL)
    by_stratum = frame.groupby("stratum")
    assert analysis.results[0].values[0] == pytest.approx(by_stratum["y"].mean() @ by_stratum["N"].first())
    assert "straight_expansion" in {finding.code for finding in analysis.findings()}
    assert list(analysis.weights()["weight"] == 0) == list(frame["status"] == "no")


@pytest.mark.parametrize(("size", "warned"), [(4, True), (40, False), (55, False), (400, True)])
@pytest.mark.parametrize("cluster", [None, "psu"])
def test_a_population_size_that_the_weights_contradict_is_warned_of(size, warned, cluster):
    frame = pd.DataFrame({"psu": range(4), "d": 10.0, "N": size, "y": [1.0, 4, 5, 2]})
    frame = pd.concat([frame] * 3) if cluster else frame
    analysis = analyse(frame, sample={"weight": "d", "population_size": "N", "cluster": cluster}, estimate=TOTAL)
    assert ("size_against_weights" in {finding.code for finding in analysis.findings()}) == warned
