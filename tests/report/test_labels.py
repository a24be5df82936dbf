"""Readers see variable labels, and the labels behind codes that are averaged."""

import html

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from calimp_core import Analysis
from calimp_core.analysis.run import run
from calimp_core.report.contents import gather
from calimp_core.report.document import report_html
from calimp_core.report.labels import Labels

SCALE = {1: "None", 2: "Little", 3: "Some", 4: "Much"}


def spss(folder, answers, labels):
    frame = pd.DataFrame({"q1": np.resize(answers, 60).astype(float), "reg": np.resize([1.0, 2.0, 2.0], 60), "w": 5.0})
    pyreadstat.write_sav(
        frame,
        folder / "s.sav",
        column_labels={"q1": "Trust <b>now</b>", "reg": "Region"},
        variable_value_labels={"q1": labels, "reg": {1: "South", 2: "North"}},
    )
    return (folder / "s.sav").read_bytes()


def mean_of_trust(content, **parts):
    estimate = {"statistic": "mean", "variable": "q1", "by": ["reg"]}
    return Analysis({"sample": {"file": "s.sav", "weight": "w"}, "estimate": [estimate], **parts}, {"s.sav": content})


@pytest.mark.parametrize(
    ("answers", "more", "severity", "named"),
    [
        ([1, 2, 3, 4, 9], {9: "Vägrar"}, "warning", 'among them 9 = "Vägrar".'),
        ([1, 2, 3, 4, 5], {5: "Don't know"}, "warning", 'among them 5 = "Don\'t know".'),
        ([1, 2, 3, 4], {9: "Refused"}, "note", '1 = "None", 2 = "Little", 3 = "Some" and 4 = "Much".'),
    ],
)
def test_a_mean_of_codes_names_their_labels(tmp_path, answers, more, severity, named):
    analysis = mean_of_trust(spss(tmp_path, answers, SCALE | more))
    [finding] = [finding for finding in analysis.findings() if finding.code == "labelled_codes"]
    assert finding.severity == severity
    assert finding.message.endswith(named)


def test_declaring_the_code_as_missing_leads_on(tmp_path):
    content = spss(tmp_path, [1, 2, 3, 4, 9], SCALE | {9: "Refused"})
    treatment, options = {"drop_incomplete": ["q1"]}, {"name": "s.sav", "missing_in": {"q1": ["9"]}}
    analysis = mean_of_trust(content, file=[options], treatment=treatment)
    assert analysis.estimates().loc[0, "estimate"] == pytest.approx(2.5)
    assert [finding.severity for finding in analysis.findings() if finding.code == "labelled_codes"] == ["note"]


def test_the_report_uses_labels_and_the_output_files_keep_the_names(tmp_path):
    analysis = mean_of_trust(spss(tmp_path, [1, 2, 3, 4], SCALE))
    outputs = run(analysis)
    assert outputs.tables["estimates"]["domain"].tolist() == ["", "reg=South", "reg=North"]
    estimates = report_html(gather(analysis, outputs)).partition("<script>")[0].partition('id="estimates"')[2]
    assert f"Mean of {html.escape('Trust <b>now</b>')}" in estimates
    assert '"y":["Whole population","Region=South","Region=North"]' in estimates
    assert "reg=" not in estimates.partition("</section>")[0]


@pytest.mark.parametrize(
    ("text", "worded"),
    [
        ("a", "Age"),
        ("a=b, b=a", "Age=b, Born (b)=a"),
        ("a:ab + b", "Age:ab + Born (b)"),
        ("c: a=1", "Born (c): Age=1"),
        ("a mean", "a mean"),
    ],
)
def test_only_names_give_way_to_labels_and_those_that_share_one_stay_apart(text, worded):
    assert Labels({"a": "Age", "b": "Born", "c": "Born"}).text(text) == worded


ANSWERS = pd.DataFrame(
    {"q": ["low", "high", "mid", None, "high", "low"] * 10, "n": [1, 2, 3, None, 2, 1] * 10, "w": 4.0}
)
HOT_DECK = [{"variable": name, "methods": [{"method": "hot_deck"}]} for name in ("q", "n")]


def test_a_recipe_labels_a_variable_and_orders_its_categories_through_recodes_and_imputation():
    recipe = {
        "sample": {"weight": "w"},
        "recode": [{"variable": "q", "name": "top", "merge": {"other": ["low", "mid"]}}],
        "variable": [
            {"name": "Q", "label": "Trust", "order": ["low", "MID"]},
            {"name": "n", "order": ["3", "2"]},
            {"name": "top", "order": ["other", "high"]},
        ],
        "imputation": HOT_DECK,
        "estimate": [{"statistic": "proportion", "variable": name} for name in ("q", "top")],
    }
    analysis = Analysis(recipe, ANSWERS)
    assert analysis.estimates()["name"].tolist() == ["q=low", "q=mid", "q=high", "top=other", "top=high"]
    assert analysis.table.labels == {"q": "Trust"}
    assert analysis.table.categories("n").labels == ("3", "2", "1")
    np.testing.assert_array_equal(analysis.table.numbers("n"), ANSWERS["n"])
    assert analysis.table.categories("q").to_objects()[:3].tolist() == ["low", "high", "mid"]


def test_an_order_that_lists_an_unknown_category_is_warned_of():
    analysis = Analysis({"sample": {"weight": "w"}, "variable": [{"name": "q", "order": ["hihg"]}]}, ANSWERS)
    [finding] = analysis.findings()
    assert (finding.code, finding.remedy) == ("order_absent", 'Did you mean "high"?')
