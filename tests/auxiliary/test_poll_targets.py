"""Targets as pollsters give them: stacked, in per cent, rounded, and with gaps in the raking variables."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import Analysis, InputError

RANDOM = np.random.default_rng(3)
POLL = pd.DataFrame(
    {
        "sex": RANDOM.choice(["f", "m"], 400),
        "age": RANDOM.choice(["young", "old"], 400),
        "region": RANDOM.choice(["north", "south"], 400),
        "x": RANDOM.integers(1, 9, 400).astype(float),
        "d": RANDOM.choice([20.0, 30.0], 400),
    }
)
MARGINS = "sex,f,5200\nsex,m,4800\nage,young,3000\nage,old,7000\n"
STACKED = f"Variable,Category,Total\n{MARGINS}"


def raked(totals, model="sex + age", poll=POLL, **recipe):
    calibration = {"model": model, "totals": "t", "distance": "raking"}
    recipe = {"sample": {"weight": "d"}, "calibration": calibration, **recipe}
    return Analysis(recipe, {"sample": poll, "t": totals.encode()})


def sums(analysis, *names, poll=POLL):
    return analysis.weights()["weight"].groupby([poll[name].fillna("gap") for name in names]).sum().to_dict()


def codes(analysis):
    return [finding.code for finding in analysis.findings()]


@pytest.mark.parametrize(
    "totals",
    [
        STACKED,
        "variable,level,freq\nsex,f,5200\n,m,4800\n,Total,10000\nage,young,3000\n,old,7000\n,Total,10000\n",
        "Question;Answer;Count\nSEX;F;5 200\nSEX;M;4 800\nAge;young;3 000\nAge;old;7 000\nPopulation;;10 000\n",
        "variable,value,percent\nsex,f,52\nsex,m,48\nage,young,30\nage,old,70\nN,NA,10000\n",
        "Variable,Category,Total\nsex,f,52\nsex,m,48\nage,young,3000\nage,old,7000\n",
        "Variable,Category,Total\nsex:age,f:young,1500\nsex:age,f:old,3700\nsex:age,m:young,1500\nsex:age,m:old,3300\n",
    ],
)
def test_stacked_totals_are_met(totals):
    analysis = raked(totals)
    assert sums(analysis, "sex") == pytest.approx({"f": 5200, "m": 4800})
    assert sums(analysis, "age") == pytest.approx({"young": 3000, "old": 7000})


def test_a_row_without_a_category_is_the_sum_of_its_variable():
    analysis = raked(f"{STACKED}x,,46000\n", "sex + age + x")
    assert analysis.weights()["weight"] @ POLL["x"] == pytest.approx(46000)
    assert sorted(analysis.inputs.stated_terms(analysis.table)) == [("age",), ("sex",), ("x",)]


def test_sums_alone_need_no_column_of_categories():
    analysis = raked("Variable,Total,Source\nPopulation,10000,census\nx,46000,register\n", "1 + x")
    weights = analysis.weights()["weight"]
    assert [weights.sum(), weights @ POLL["x"]] == pytest.approx([10000, 46000])


def test_a_total_that_matches_nothing_is_never_the_population_size():
    analysis = raked(f"{STACKED}turnover,,3900000\n", "1")
    assert analysis.weights()["weight"].sum() == pytest.approx(10000)
    assert "totals_unmatched" in codes(analysis)
    with pytest.raises(InputError, match=r'row 3 .* "turnover", which matches nothing'):
        raked("sex,what,total\nf,,5200\nm,,4800\n,turnover,3900000\n", "1").weights()


def test_shares_need_no_size_but_totals_and_counts_are_then_withheld():
    shares = "Variable,Category,Total\nsex,f,52\nsex,m,48\nage,young,30\nage,old,70\n"
    estimates = [
        {"statistic": "mean", "variable": "x", "name": "mean"},
        {"statistic": "expression", "expression": "total(x) / count()", "name": "ratio"},
        {"variable": "x", "by": ["sex"], "compare": True},
        {"statistic": "count", "variable": "region"},
    ]
    relative, known = raked(shares, estimate=estimates), raked(STACKED, estimate=estimates)
    figures = ["estimate", "se", "ci_low", "ci_high"]
    assert relative.estimates()["estimate"][:2].tolist() == pytest.approx(known.estimates()["estimate"][:2].tolist())
    assert relative.estimates()["se"][:2].tolist() == pytest.approx(known.estimates()["se"][:2].tolist(), rel=0.01)
    assert relative.estimates()[figures][2:].isna().all(axis=None)
    assert relative.differences()[figures].isna().all(axis=None)
    assert codes(relative).count("size_unknown") == 2


WITHIN = "region,sex,total\nnorth,f,40\nnorth,m,60\nsouth,f,55\nsouth,m,45\n"


def test_per_cent_within_groups_take_the_groups_sizes_from_their_margin():
    cells = sums(raked(f"{WITHIN}north,,2000\nsouth,,8000\n", "region:sex"), "region", "sex")
    assert list(cells.values()) == pytest.approx([800, 1200, 4400, 3600])


def test_groups_of_unknown_size_keep_their_design_weights():
    analysis, (north, south) = raked(WITHIN, "region:sex"), POLL.groupby("region")["d"].sum()
    expected = [0.4 * north, 0.6 * north, 0.55 * south, 0.45 * south]
    assert list(sums(analysis, "region", "sex").values()) == pytest.approx(expected)
    assert "group_sizes" in codes(analysis)


def test_margins_that_differ_by_rounding_are_scaled_and_others_refused():
    analysis = raked(STACKED.replace("7000", "7001"))
    assert sums(analysis, "age") == pytest.approx({"young": 3000 / 1.0001, "old": 7001 / 1.0001})
    assert "rounded_margins" in codes(analysis)
    with pytest.raises(InputError, match="margins disagree"):
        raked(STACKED.replace("7000", "7100")).weights()


def test_rounded_per_cent_of_two_cross_tables_are_brought_to_agree():
    totals = "sex,age,region,percent\nf,young,,15\nf,old,,37\nm,young,,15\nm,old,,33\n"
    totals += "f,,north,21\nf,,south,32\nm,,north,19\nm,,south,28\n"
    cells = sums(raked(totals, "sex:age + sex:region"), "sex", "region")
    assert cells["f", "north"] / sum(cells.values()) == pytest.approx(0.52 * 21 / 53)


def with_gaps(**every):
    return POLL.assign(**{name: POLL[name].mask(POLL.index % step == 0) for name, step in every.items()})


def test_a_gap_in_a_raking_variable_keeps_its_share():
    poll = with_gaps(age=20)
    analysis, share = raked(STACKED, poll=poll), poll["d"][poll["age"].isna()].sum() / poll["d"].sum()
    expected = {"gap": 10000 * share, "young": 3000 * (1 - share), "old": 7000 * (1 - share)}
    assert sums(analysis, "age", poll=poll) == pytest.approx(expected)
    assert sums(analysis, "sex") == pytest.approx({"f": 5200, "m": 4800})
    assert "gap_share" in codes(analysis)


@pytest.mark.parametrize("model", ["sex + sex:age", "sex + age + sex:age", "sex:age + sex:region"])
def test_gaps_in_crossed_variables_leave_the_proportions_among_those_who_answered(model):
    totals = "sex,age,region,total\nf,young,,1500\nf,old,,3700\nm,young,,1500\nm,old,,3300\n"
    totals += "f,,north,2000\nf,,south,3200\nm,,north,1900\nm,,south,2900\n"
    poll = with_gaps(age=7, sex=50)
    analysis = raked(totals, model, poll)
    by_sex, cells = sums(analysis, "sex", poll=poll), sums(analysis, "sex", "age", poll=poll)
    assert sum(by_sex.values()) == pytest.approx(10000)
    assert by_sex["gap"] == pytest.approx(10000 * poll["d"][poll["sex"].isna()].sum() / poll["d"].sum())
    assert by_sex["f"] / by_sex["m"] == pytest.approx(52 / 48)
    assert cells["f", "young"] / cells["f", "old"] == pytest.approx(15 / 37)


@pytest.mark.parametrize("name", ["x", "band"])
def test_numbers_meet_targets_for_ranges(name):
    recode = [{"variable": "x", "name": "band", "cuts": [3, 7]}] if name == "band" else []
    totals = f"Variable,Category,Total\n{name},1-2,2000\n{name},3-6,5000\n{name},7+,3000\n"
    weights = raked(totals, name, recode=recode).weights()["weight"]
    assert weights.groupby(np.digitize(POLL["x"], [3, 7])).sum().tolist() == pytest.approx([2000, 5000, 3000])


def test_a_missing_category_without_a_target_keeps_its_share():
    poll = POLL.assign(sex=POLL["sex"].mask(POLL.index < 20))
    named = raked(STACKED, poll=poll, treatment={"missing_category": ["sex"]})
    assert sums(named, "sex", poll=poll) == pytest.approx(sums(raked(STACKED, poll=poll), "sex", poll=poll))


def test_per_cent_is_no_population_size_however_small_the_poll():
    analysis = raked("sex,total\nf,52\nm,48\n", "sex", POLL[:60], sample={}, estimate=[{"variable": "x"}])
    assert "size_unknown" in codes(analysis)


def test_a_table_that_misses_100_is_named():
    with pytest.raises(InputError, match="by age in t sum to 97"):
        raked("Variable,Category,Total\nsex,f,52\nsex,m,48\nage,young,30\nage,old,67\n").weights()


@pytest.mark.parametrize(
    ("values", "is_weight"),
    [
        (POLL["x"] * 504.56962, True),
        (POLL["x"] / 3, False),
        (POLL["x"] * 1.25, False),
        (np.exp(POLL.index / 99), False),
    ],
)
def test_a_weight_is_known_by_its_values(values, is_weight):
    poll = POLL.drop(columns="d").assign(v50=values)
    assert ("unused_weight" in codes(raked(STACKED, poll=poll, sample={}))) == is_weight
