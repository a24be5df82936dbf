"""Files as their owners have them, from upload to an estimate that is checked by a formula of its own."""

import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from tests.support.files import xlsx

pytestmark = [pytest.mark.browser, pytest.mark.slow]

QUESTION, AGES = "Is it rude to talk on the bus, in general?", ["18-29", "30-59", "> 59"]


def downloaded(visitor):
    return pd.read_csv(io.BytesIO(visitor.download("Download table")))


def raked(poll, targets):
    """Iterative proportional fitting, in which a gap keeps its share."""
    weights = pd.Series(1.0, poll.index)
    for _ in range(100):
        for name, per_cent in targets.items():
            gap, cells = poll[name].isna().mean(), poll[name].fillna("gap")
            wanted = cells.map({**{label: share / 100 * (1 - gap) for label, share in per_cent.items()}, "gap": gap})
            weights *= wanted / weights.groupby(cells).transform("sum")
    return weights


def test_a_poll_without_weights_is_raked_to_typed_per_cent(visitor, tmp_path):
    rng = np.random.default_rng(1)
    age = rng.choice(3, 600, p=[0.15, 0.4, 0.45])
    poll = pd.DataFrame({"RespondentID": rng.permutation(600) + 3_400_000_000})
    poll[QUESTION] = np.array(["No, not at all", "Yes, somewhat", "Yes, very"])[rng.binomial(2, 0.2 + 0.25 * age)]
    poll["Gender"], poll["Age"] = rng.choice(["Female", "Male"], 600, p=[0.6, 0.4]), np.array(AGES)[age]
    for name, share in ((QUESTION, 0.15), ("Gender", 0.03), ("Age", 0.04)):
        poll[name] = poll[name].mask(rng.random(600) < share)
    poll.to_csv(tmp_path / "poll.csv", index=False)
    targets = {"Gender": {"Female": 51, "Male": 49}, "Age": dict(zip(AGES, (25, 50, 25), strict=True))}

    visitor.visit("data").upload("Sample file", tmp_path / "poll.csv").tab("Population totals").press("Typed in")
    visitor.choose("Variables with known totals", *targets).click("Add 5 rows")
    for row, share in enumerate([share for per_cent in targets.values() for share in per_cent.values()], 1):
        grid = visitor.main.get_by_test_id("stDataFrame").first
        grid.dblclick(position={"x": 850, "y": 16 + 33 * row})
        visitor.page.locator("#portal input").fill(str(share))
        visitor.page.keyboard.press("Enter")
        visitor.settle()
    visitor.click("Calibrate to these totals").go("Calibration").choose("Distance", "Raking")
    visitor.go("Variance").click("Add estimate").click("Estimate among those who answered")

    weights = raked(poll, targets).groupby(poll[QUESTION]).sum()
    expected = weights / weights.sum()
    assert downloaded(visitor)["estimate"].tolist() == pytest.approx(expected.tolist(), rel=1e-6)
    assert f"is {expected.iloc[0]:.1%} among those who answered" in visitor.text()

    visitor.go("Tables").choose("Questions", QUESTION).choose("Background variables", "Gender")
    visitor.click("Tabulate those who answered")
    visitor.main.get_by_test_id("stDataFrame").first.click(position={"x": 140, "y": 82})
    assert f"is {expected.iloc[0]:.1%} among those who answered" in visitor.settle().text()


def test_an_spss_file_is_calibrated_to_a_workbook_of_stacked_totals(visitor, tmp_path):
    rng = np.random.default_rng(2)
    kind, sizes = np.repeat([1.0, 2.0], [150, 100]), {"Primary": 3000, "Secondary": 500}
    schools = pd.DataFrame({"school_id": np.arange(250.0), "stype": kind, "Nh": np.where(kind == 1, 3000.0, 500.0)})
    schools["dweight"], schools["status"] = np.where(kind == 1, 20.0, 5.0), rng.choice([1.0, 2.0], 250, p=[0.7, 0.3])
    schools["last"] = rng.normal(600, 80, 250).round()
    schools["q1"] = (schools["last"] + rng.normal(30, 20, 250).round()).where(schools["status"] == 1)
    pyreadstat.write_sav(
        schools,
        tmp_path / "schools.sav",
        column_labels={"stype": "School type", "q1": "Test score"},
        variable_value_labels={"stype": {1: "Primary", 2: "Secondary"}, "status": {1: "Complete", 2: "Refusal"}},
    )
    rows = [["Variable", "Category", "Total"], *(["stype", *pair] for pair in sizes.items()), ["last", None, 2_130_000]]
    (tmp_path / "totals.xlsx").write_bytes(xlsx(Sheet1=rows))

    visitor.visit("data").upload("Sample file", tmp_path / "schools.sav").upload(
        "Totals file", tmp_path / "totals.xlsx"
    )
    visitor.click("Calibrate to these totals").go("Variance").click("Add estimate")

    answered = schools.dropna()
    x = np.column_stack([answered["stype"] == 1, answered["stype"] == 2, answered["last"]])
    weighted = x.T * answered["dweight"].to_numpy()
    slopes = np.linalg.solve(weighted @ x, weighted @ answered["q1"])
    assert downloaded(visitor).loc[0, "estimate"] == pytest.approx(slopes @ [3000, 500, 2_130_000], rel=1e-9)
    assert "The total of Test score is" in visitor.text()
