"""Groups and merges, against the same change made by hand in the files."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calimp_core import Analysis
from calimp_core.analysis import diagnostics
from calimp_core.analysis.editing import with_merge, without_recode
from calimp_core.auxiliary.recode import parse_cuts, quantile_cuts
from calimp_core.errors import InputError
from tests.support.surveys import DESIGN, analyse, small_survey

ESTIMATE = [{"variable": "y"}]
SIMPLE = {"weight": "d", "response": "status", "respondent": ["yes"]}


@pytest.mark.parametrize("source", ["totals", "frame"])
@pytest.mark.parametrize("name", [None, "new"])
def test_totals_follow_groups_and_merges(source, name):
    rng, frame = np.random.default_rng(1), small_survey(rows=150)
    frame["age"] = rng.integers(18, 30, 150)
    regions = rng.choice(["east", "north", "west", "islands"], 3600)
    population = pd.DataFrame({"age": rng.integers(18, 30, 3600), "region": regions})

    def estimates(sample, units, model, recode=()):
        known = units if source == "frame" else units.value_counts().rename("total").reset_index()
        recipe = {"sample": DESIGN, "calibration": {source: "known", "model": model}, "estimate": ESTIMATE}
        return Analysis(recipe | {"recode": recode}, {"sample": sample, "known": known}).estimates()

    def by_hand(table):
        ages = np.select([table["age"] < 21, table["age"] < 25], ["young", "middle"], "old")
        return table.assign(age=ages, region=table["region"].replace({"islands": "west", "north": "west"}))

    recode = [
        {"variable": "age", "name": name and "new_age", "cuts": [21, 25]},
        {"variable": "region", "name": name, "merge": {"rest": ["north", "West", "islands"]}},
    ]
    found = estimates(frame, population, "new_age:new" if name else "age:region", recode)
    pd.testing.assert_frame_equal(found, estimates(by_hand(frame), by_hand(population), "age:region"))


def test_quantile_groups_are_equal_unless_values_are_tied():
    assert quantile_cuts(np.append(np.arange(100.0), np.nan), 4) == (25, 50, 75)
    assert quantile_cuts(np.append(np.zeros(70), np.arange(1.0, 31)), 5) == (1, 11)
    assert quantile_cuts(np.ones(9), 3) == ()
    assert quantile_cuts(np.array([-2.71, -2.64, -0.3, 0.234, 19.912, 19.94871]), 6) == (-2.7, -0.3, 0, 10, 19.94)


def test_typed_cut_points():
    assert parse_cuts(" 65, 25;−1.5  4e1,") == (-1.5, 25, 40, 65)
    for text in ("1,500", "ten", "inf"):
        with pytest.raises(InputError, match=f'"{text}" cannot be read'):
            parse_cuts(text)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"variable": "x"}, "changes nothing"),
        ({"variable": "x", "cuts": [2, 1]}, "do not increase"),
        ({"variable": "x", "cuts": [1], "quantiles": 2}, "both cuts and quantiles"),
        ({"variable": "x", "name": "z", "quantiles": 2}, "name of another column"),
        ({"variable": "region", "merge": {"a": ["east"], "b": ["East"]}}, "merged into two"),
    ],
)
def test_bad_recodes_are_refused(spec, message):
    with pytest.raises(InputError, match=message):
        analyse(small_survey(), recode=[spec]).weights()


def counted_survey(counts):
    """`counts` maps a category to its respondents and nonrespondents."""
    rows = [(g, status) for g, (yes, no) in counts.items() for status in ["yes"] * yes + ["no"] * no]
    return pd.DataFrame(rows, columns=["g", "status"]).assign(d=5, y=1.0)


def test_a_small_category_joins_the_nearest_rate_or_if_ordered_a_neighbour():
    sizes = [(8, 2), (30, 30), (30, 20), (40, 10)]
    for labels, merged in (("abcd", ("a", "d")), (["0-9", "10-19", "20-29", "30-"], ("0-9", "10-19"))):
        analysis = analyse(counted_survey(dict(zip(labels, sizes, strict=True))), sample=SIMPLE)
        assert diagnostics.merges_for(analysis, "g") == {" + ".join(merged): merged}


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 9)), max_size=8))
def test_suggested_merges_leave_no_small_cell(sizes):
    counts = {"y": (20, 1), "z": (20, 20)} | dict(zip("abcdefgh", sizes, strict=False))
    analysis = analyse(counted_survey(counts), sample=SIMPLE, calibration={"sample_model": "g"})
    merge = diagnostics.merges_for(analysis, "g")
    assert bool(merge) == bool(diagnostics.small_cells(analysis)) == any(yes < 20 for yes, _ in sizes)
    if merge:
        assert diagnostics.small_cells(Analysis(with_merge(analysis, "g", merge), analysis.source)) == []


def test_a_suggested_merge_mends_a_category_that_only_the_totals_have():
    totals = pd.DataFrame({"g": ["a", "b", "islands"], "total": [300, 200, 20]})
    frame = counted_survey({"a": (40, 20), "b": (30, 10)})
    analysis = analyse(frame, totals, SIMPLE, calibration={"model": "g"}, estimate=ESTIMATE)
    with pytest.raises(InputError, match="islands"):
        analysis.estimates()
    mended = Analysis(with_merge(analysis, "g", diagnostics.merges_for(analysis, "g")), analysis.source)
    assert mended.weights().groupby(frame["g"])["weight"].sum().tolist() == pytest.approx([300, 220])


def test_merging_strata_changes_the_model_but_not_the_design_and_can_be_undone():
    analysis = analyse(small_survey(), calibration={"sample_model": "stratum:sex"})
    recipe = with_merge(analysis, "stratum", {"ab": ["a", "b"]})
    assert recipe.calibration.sample_model == "stratum_merged:sex"
    assert Analysis(recipe, analysis.source).sample.strata.count == 3
    assert without_recode(recipe, 0) == analysis.recipe
