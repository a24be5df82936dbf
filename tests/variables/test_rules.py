"""Edit rules: reading them, showing who breaks them, and imputed values that keep them."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from calimp_core import run
from calimp_core.errors import InputError
from calimp_core.grammar.rules import parse_rule
from tests.support.questionnaires import blanked, codes_of, imputing
from tests.support.surveys import analyse

PARTS = ["own", "bank", "other"]
SUM = "own + bank + other = 100"
FRAME = pd.DataFrame(100 * np.random.default_rng(0).dirichlet([3, 2, 1], 120), columns=PARTS).assign(d=10)


def ruled(frame, *rules, **recipe):
    return analyse(frame, sample={"weight": "d"}, version=2, rule=[{"check": rule} for rule in rules], **recipe)


def with_first(*values):
    frame = FRAME.copy()
    frame.loc[0, PARTS] = values
    return frame


def typed(**values):
    return [imputing(name, "expert", values={"1": value}) for name, value in values.items()]


def first_record(analysis):
    return analysis.completion.completed_data().iloc[0]


def test_a_rule_is_brought_to_one_form():
    rule = parse_rule("2 * (a - `b c`) / 4 + 1 >= a * 3 - 5")
    assert (dict(rule.coefficients), rule.limit, rule.is_equality) == ({"a": 2.5, "b c": 0.5}, 6, False)


@pytest.mark.parametrize(
    "text", ["a * b = 1", "1 / a = 2", "a + b", "a < 3", "1 = 1", "a / 0 = 1", "a = ", "a = 1 = b"]
)
def test_what_is_no_linear_rule_is_refused(text):
    with pytest.raises(InputError, match="rule"):
        parse_rule(text)


@pytest.mark.parametrize(("given", "expected"), [((60, None, 15), [60, 25, 15]), ((100, None, None), [100, 0, 0])])
def test_what_follows_from_a_rule_is_deduced(given, expected):
    record = first_record(ruled(with_first(*given), SUM))
    assert record[PARTS].tolist() == expected and record["bank_method"] == "deduction"


def test_parts_are_prorated_and_the_observed_one_stays():
    record = first_record(ruled(with_first(40, None, None), SUM, imputation=typed(bank=30, other=10)))
    assert record[PARTS].tolist() == pytest.approx([40, 45, 15]) and record["bank_method"] == "expert, adjusted"


def test_zeros_move_only_where_nothing_else_can():
    for start, expected in (((30, 0), [60, 0]), ((0, 0), [30, 30])):
        record = first_record(ruled(with_first(40, None, None), SUM, imputation=typed(bank=start[0], other=start[1])))
        assert record[PARTS[1:]].tolist() == pytest.approx(expected)


def test_several_rules_get_the_smallest_adjustment():
    start = np.array([70.0, 5, 45])
    rules = (SUM, "own <= 2 * bank", "other >= 30")
    record = first_record(
        ruled(with_first(None, None, None), *rules, imputation=typed(**dict(zip(PARTS, start, strict=True))))
    )
    limits = [
        {"type": "eq", "fun": lambda x: x.sum() - 100},
        {"type": "ineq", "fun": lambda x: [2 * x[1] - x[0], x[2] - 30]},
    ]
    best = minimize(lambda x: ((x - start) ** 2 / start).sum(), start, constraints=limits, tol=1e-12)
    assert record[PARTS].tolist() == pytest.approx(best.x, abs=1e-4)


@pytest.mark.parametrize(
    "way", [{"imputation": [*map(imputing, PARTS)]}, {"multiple_imputation": {"imputations": 2, "iterations": 1}}]
)
def test_all_completed_records_keep_the_rule(way):
    frame = blanked(FRAME, own=0.4, bank=0.4, other=0.4)
    completed = ruled(frame, SUM, estimate=[{"variable": name} for name in PARTS], **way).completion.completed_data()[
        PARTS
    ]
    assert completed.sum(axis=1).to_numpy() == pytest.approx(100) and (completed >= 0).all(axis=None)
    assert ((completed[:120] == frame[PARTS]) | frame[PARTS].isna()).all(axis=None)


def test_records_that_break_a_rule_are_shown_and_left_alone():
    analysis = ruled(with_first(50, 50, 7), SUM, "bank >= 0")
    assert run(analysis).unit_tables["rule_failures"].to_numpy().tolist() == [[1, SUM, 7]]
    assert "rule_broken" in codes_of(analysis)


def test_a_record_that_cannot_be_mended_is_reported():
    analysis = ruled(with_first(200, None, 1), "own + bank <= 100", "bank >= 0", imputation=[imputing("bank")])
    assert "rule_not_kept" in codes_of(analysis) and first_record(analysis)["own"] == 200


@pytest.mark.parametrize(("bank", "expected"), [(20, [40, 20, 40]), (90, [40, 60, 0])])
def test_a_part_that_is_not_imputed_takes_what_is_left(bank, expected):
    record = first_record(ruled(with_first(40, None, None), SUM, imputation=typed(bank=bank)))
    assert record[PARTS].tolist() == pytest.approx(expected) and record["other_method"] == "remainder"


def test_imputed_values_leave_room_for_the_gaps_that_stay():
    frame = with_first(None, None, None).assign(gift=0.0)
    frame.loc[0, "gift"] = 70
    record = first_record(ruled(frame, "own + bank + other + gift = 100", imputation=typed(own=50)))
    assert record[PARTS].tolist() == pytest.approx([30, 0, 0])


@pytest.mark.parametrize(
    "way",
    [
        {"imputation": [imputing("own"), imputing("bank")]},
        {"multiple_imputation": {"imputations": 5, "variables": [{"variable": "own"}, {"variable": "bank"}]}},
    ],
)
def test_a_sum_follows_its_imputed_parts_with_their_variance(way):
    frame = blanked(FRAME, own=0.3, bank=0.3).assign(both=lambda rows: rows["own"] + rows["bank"])
    analysis = ruled(frame, "both = own + bank", **way)
    (both,) = analysis.estimate({"statistic": "total", "variable": "both"})
    (parts,) = analysis.estimate({"statistic": "expression", "expression": "total(own) + total(bank)"})
    assert both.values == pytest.approx(parts.values) and both.split.imputation[0] > 0
    # After single imputation, the sum's variance comes from 100 replicates and the parts' from a formula.
    assert both.se == pytest.approx(parts.se, rel=0.2 if "imputation" in way else 1e-9)
