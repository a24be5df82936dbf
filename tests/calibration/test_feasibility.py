"""What is said, and offered, when no weights exist."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from calimp_core import InputError
from calimp_core.calibration import programmes
from calimp_core.calibration.feasibility import OutOfBounds
from tests.calibration.support import LOGISTIC, MODEL, calibrated, columns, household_survey, household_totals
from tests.support.surveys import analyse

FRAME = household_survey()
RESPONDENTS = FRAME[FRAME["status"] == "yes"]
INFEASIBLE = {
    "logit": {"distance": "logit", "bounds": [1.5, 1.6]},
    "truncated": {"distance": "truncated", "bounds": [0.9, 1.1]},
    "upper only": {"distance": "raking", "bounds": [-np.inf, 1.2]},
    "lower only": {"bounds": [2, np.inf]},
    "weights": {"weight_bounds": [26, 28]},
    "weights within ratios": {"bounds": [1, 2.5], "weight_bounds": [26, 28]},
    "trimming": {"trim": {"upper": 0.3, "unit": "quantile"}},
    "households": {"household": "home", "bounds": [1.5, 1.6]},
    "response model": {"propensity": LOGISTIC, "distance": "logit", "bounds": [1.5, 1.6]},
    "ridge": {"ridge": {"terms": "region"}, "bounds": [0.9, 1.1]},
}


def refusal(analysis):
    with pytest.raises(OutOfBounds) as caught:
        analysis.weights()
    return caught.value


def tightest(error):
    return [float(side) for side in re.search(r"work are (?:about )?([\d.]+) and ([\d.]+\d)", str(error)).groups()]


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    """Large problems take another route to the same bounds."""
    if request.param == "large":
        monkeypatch.setattr(programmes, "LARGE", 10)
    return request.param


@pytest.mark.parametrize("case", INFEASIBLE)
def test_the_offer_works(case, size):
    analysis = calibrated(MODEL | INFEASIBLE[case], FRAME)
    error = refusal(analysis)
    weighting = analysis.but(calibration=analysis.recipe.calibration.but(**error.offer.changes)).weighting
    assert weighting.weights.sum() == pytest.approx(household_totals(FRAME)["total"][:2].sum())
    assert error.offer.label.removeprefix("Use ") in str(error)


@pytest.mark.parametrize("case", ["logit", "truncated", "weights", "weights within ratios"])
def test_the_tightest_bounds_are_those_of_the_plain_linear_programme(case, size):
    options, d = INFEASIBLE[case], RESPONDENTS["d"].to_numpy()
    on_weights, x, count = "weight_bounds" in options, columns(RESPONDENTS, "sex", "region", "x"), len(d)
    lower, upper = options["weight_bounds" if on_weights else "bounds"]
    base = np.ones((count, 1)) if on_weights else d[:, None]
    each = np.outer(d, options["bounds"]) if on_weights and "bounds" in options else [(None, None)] * count
    best = linprog(
        np.r_[np.zeros(count), -1, 1],
        A_ub=np.block([[-np.eye(count), base, 0 * base], [np.eye(count), 0 * base, -base]]),
        b_ub=np.zeros(2 * count),
        A_eq=np.hstack([x.T, np.zeros((x.shape[1], 2))]),
        b_eq=np.roll(household_totals(FRAME)["total"], 1),
        bounds=[*each, (0, lower), (upper, None)],
    )
    low, high = tightest(refusal(calibrated(MODEL | options, FRAME)))
    # Each side is rounded outward to four digits, and the cutting planes stop at a margin of their own.
    assert 0 <= high - low - best.fun <= high * (2e-3 if size == "small" else 1e-2)


def two_by_two(counts, **calibration):
    """Ten respondents of weight 1 in each cell of a and b."""
    frame = pd.DataFrame({"a": np.repeat(["p", "q"], 20), "b": np.tile(["u", "v"], 20), "d": 1.0})
    totals = pd.DataFrame({"a": ["p", "q", None, None], "b": [None, None, "u", "v"], "total": counts})
    frame = frame.query(calibration.pop("rows", "d > 0"))
    return analyse(frame, totals, {"weight": "d"}, calibration={"model": "a + b", **calibration})


def test_a_total_that_is_out_of_reach_on_its_own_is_named_alone():
    error = refusal(two_by_two([50, 20, 35, 35], bounds=[0.5, 2]))
    assert 'In conflict: the total for a = "p".' in str(error)
    assert error.conflict.to_dict("records") == [
        {"total": "a=p", "respondents": 20, "target": 50, "nearest": pytest.approx(40), "gap": pytest.approx(-0.2)}
    ]
    assert tightest(error) == [0.5, 2.5]


def test_totals_that_conflict_only_together_are_found():
    """p = 40 fills both its cells to the bound, which leaves u at least 20 + 5."""
    error = refusal(two_by_two([40, 20, 22, 38], bounds=[0.5, 2]))
    nearest = dict(zip(["a=p", "a=q", "b=u", "b=v"], [40, 20, 22, 38], strict=True))
    nearest |= error.conflict.set_index("total")["nearest"].to_dict()
    assert nearest != {"a=p": 40, "a=q": 20, "b=u": 22, "b=v": 38}
    weights = two_by_two(list(nearest.values()), bounds=[0.5 - 1e-9, 2 + 1e-9]).weights()["weight"]
    assert weights.max() == pytest.approx(2)


def test_raking_that_needs_a_negative_weight_offers_the_linear_distance():
    choices = {"counts": [10, 30, 5, 35], "rows": "a == 'q' or b == 'u'"}
    error = refusal(two_by_two(**choices, distance="raking"))
    assert "Raking gives positive weights only" in str(error)
    analysis = two_by_two(**choices, **error.offer.changes)
    assert analysis.weights()["weight"].min() == pytest.approx(-0.5)
    assert "negative_weights" in {finding.code for finding in analysis.findings()}


def test_bounds_that_contradict_one_another_name_the_rows():
    error = refusal(two_by_two([20, 20, 20, 20], bounds=[0.5, 2], weight_bounds=[3, 4]))
    assert "contradict one another for rows 1, 2" in str(error)


def test_collinear_terms_are_named_whether_their_totals_agree_or_not():
    diagonal = "(a == 'p') == (b == 'u')"
    (note,) = two_by_two([30, 10, 30, 10], rows=diagonal).weighting.findings
    assert (note.code, "a and b are collinear" in note.message) == ("collinear", True)
    with pytest.raises(InputError, match=r"fixed by the other totals for a and b: they imply (30|10), but its own"):
        two_by_two([30, 10, 25, 15], rows=diagonal).weights()


def test_margins_that_share_only_the_constant_are_not_called_collinear():
    assert two_by_two([30, 10, 25, 15]).weighting.findings == ()


@pytest.mark.parametrize(("level", "total"), [("model", "population"), ("sample_model", "estimated")])
def test_a_category_without_respondents_is_named(level, total):
    frame = FRAME.assign(status=FRAME["status"].mask(FRAME["region"] == "west", "no"))
    with pytest.raises(InputError, match=f'No respondent has region = "west", but its {total} total is'):
        calibrated({level: "sex + region"}, frame).weights()


def test_a_search_that_runs_out_of_time_says_so(monkeypatch):
    monkeypatch.setattr(programmes, "TIME_LIMIT", 0)
    error = refusal(calibrated({**MODEL, "weight_bounds": [26, 28]}))
    assert "that work was stopped after" in error.remedy
    assert error.offer is None
