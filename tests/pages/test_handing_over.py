"""One failure does not hide the rest, and what is handed over runs."""

import pandas as pd
import pytest

from calimp_core import Analysis
from calimp_core.analysis.project import runnable_folder
from calimp_core.analysis.run import run
from calimp_core.analysis.suggestion import accepted, totals_given_up, with_stated_totals
from calimp_core.analysis.workable import workable_estimates, workable_run
from calimp_core.errors import InputError
from pages.ui.estimates import estimate_names
from pages.ui.state import Workspace
from tests.support.app import Page

SAMPLE = b"region,sex,d,status,y\n" + b"".join(
    f"{'ns'[n % 2]},{'fm'[n % 3 == 0]},5,{'yes' if n % 7 else 'no'},{n % 11 if n % 7 else ''}\n".encode()
    for n in range(60)
)
FILES = {"sample.csv": SAMPLE, "totals.csv": b"region,total\nn,140\ns,160\n"}
RECIPE = {
    "sample": {"file": "sample.csv", "weight": "d", "response": "status", "respondent": "yes"},
    "calibration": {"totals": "totals.csv", "model": "region"},
    "estimate": [{"variable": "y"}],
}
BROKEN = RECIPE | {
    "estimate": [{"variable": "absent"}, {"variable": "y"}],
    "release": {"variables": ["y"]},
    "imputed_file": {},
    "weights": {},
}


def test_what_works_is_run_and_what_does_not_is_named():
    working = workable_run(Analysis(BROKEN, FILES))
    assert [(finding.message.partition(" had to")[0], finding.step) for finding in working.left_out] == [
        ('Estimate 1, "absent",', "variance"),
        ("The public-use file", "export"),
        ("The file without flags", "export"),
    ]
    assert working.analysis.recipe == Analysis(RECIPE | {"weights": {}}, FILES).recipe
    pd.testing.assert_frame_equal(run(working.analysis).tables["estimates"], Analysis(RECIPE, FILES).estimates())


def test_a_refusal_of_the_weights_is_not_blamed_on_each_estimate():
    with pytest.raises(InputError, match="sex"):
        workable_estimates(Analysis(RECIPE | {"calibration": {"totals": "totals.csv", "model": "sex"}}, FILES))


@pytest.mark.parametrize(("tab", "sentence"), [("Results", "Ready: 1 estimate"), ("Report", "covers 1 estimate")])
def test_the_export_page_offers_what_works(tab, sentence):
    work = Workspace()
    work.open(Analysis(BROKEN, FILES).recipe, FILES)
    page = Page("export", work, export=tab)
    assert sentence in page.text("markdown")
    assert 'Estimate 1, "absent", had to be left out' in page.text("warning")


def test_the_folder_runs_whatever_the_files_were_called(tmp_path):
    names = {"sample.csv": "../far/Data.csv", "totals.csv": "C:\\other\\data.csv"}
    recipe = RECIPE | {
        "sample": RECIPE["sample"] | {"file": names["sample.csv"]},
        "calibration": RECIPE["calibration"] | {"totals": names["totals.csv"]},
    }
    analysis = Analysis(recipe, {names[name]: content for name, content in FILES.items()})
    files = runnable_folder(analysis)
    assert list(files) == ["recipe.toml", "Data.csv", "other data.csv"]
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    pd.testing.assert_frame_equal(Analysis.open(tmp_path / "recipe.toml").estimates(), analysis.estimates())


def test_a_suggested_model_keeps_the_totals_in_force_unless_told_otherwise():
    work = Workspace()
    work.open(Analysis(RECIPE, FILES).recipe, FILES)
    assert totals_given_up(work.analysis(), [("sex",)]) == [("region",)]
    work.set("diagnostics", {"candidates": ["sex"], "suggest": {"start": "sex"}})
    page = Page("auxiliary", work, auxiliary="Suggest a model").set("Use this model")
    assert (work.recipe.calibration.model, work.recipe.calibration.sample_model) == ("region", "sex")
    page.set("Keep the population totals that are in force: region", False).set("Use this model")
    assert "region" not in work.recipe.calibration.model


def test_calibrating_to_the_totals_moves_a_term_rather_than_doubling_it():
    without_totals = Analysis(RECIPE | {"calibration": {}}, FILES)
    recipe = accepted(without_totals, [("region",), ("sex",)]).with_value("calibration.totals", "totals.csv")
    spec = with_stated_totals(Analysis(recipe, FILES)).calibration
    assert (spec.model, spec.sample_model) == ("region", "sex")


def test_a_refused_estimate_leaves_the_others_on_the_variance_page():
    work = Workspace()
    work.open(Analysis(BROKEN, FILES).recipe, FILES)
    page = Page("variance", work, variance="All estimates")
    assert "absent" in page.text("error")
    assert page.app.dataframe[0].value["name"].tolist() == ["y"]
    page.set("Estimate", 1)
    assert 'Estimate 1, "absent", had to be left out' in page.text("warning")
    assert page.app.dataframe[0].value["name"].tolist() == ["y"]


def test_the_download_of_one_category_holds_them_all():
    work = Workspace()
    work.open(Analysis(RECIPE | {"estimate": [{"statistic": "proportion", "variable": "sex"}]}, FILES).recipe, FILES)
    app = Page("variance", work, **{"all categories": "Intervals"}).app
    assert (len(app.dataframe[0].value), app.get("download_button")[0].label) == (1, "Download table (all 2 rows)")


def test_two_quantiles_of_one_variable_are_told_apart():
    quantiles = [{"statistic": "quantile", "variable": "y", "probability": share} for share in (0.25, 0.75)]
    analysis = Analysis(RECIPE | {"estimate": quantiles}, FILES)
    assert len({name.partition(". ")[2] for name in estimate_names(analysis.recipe.estimate).values()}) == 2
    assert analysis.estimates()["probability"].tolist() == [0.25, 0.75]
