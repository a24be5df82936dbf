import io
import sys

import numpy as np
import pandas as pd
import pytest

from calimp_core.analysis import Analysis
from calimp_core.analysis.project import save_project
from calimp_core.cli.progress import progress_bar
from calimp_core.simulation.examples import load_example
from tests.support.command import calimp, write_example

SAMPLE = """id,d,status,kind,y
c,10,yes,=1+1,1
a,10,no,b,
b,10,yes,b,
007,10,yes,b,-5
e,10,yes,b,-2
"""
RECIPE = """
[sample]
file = "sample.csv"
identifier = "id"
weight = "d"
response = "status"
respondent = ["yes"]

[[estimate]]
name = "total"
variable = "y"
"""
IMPUTED = '[[imputation]]\nvariable = "y"\nmethods = [{ method = "mean" }]\n'
DROPPED = '[treatment]\ndrop_incomplete = ["y"]\n'


@pytest.fixture
def run(tmp_path):
    (tmp_path / "sample.csv").write_text(SAMPLE)

    def with_recipe(more, *options, out="out"):
        (tmp_path / "recipe.toml").write_text(RECIPE + more)
        return calimp("run", tmp_path / "recipe.toml", "--out", tmp_path / out, *options)

    return with_recipe


def listed(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_contract(run, tmp_path):
    status, errors = run(IMPUTED)
    assert (status, "warning: There are nonrespondents but no model" in errors) == (0, True)
    weights = pd.read_csv(tmp_path / "out" / "weights.csv", dtype={"id": str})
    assert list(weights.columns) == ["row", "id", "design_weight", "weight"]
    assert weights["id"].tolist() == ["c", "a", "b", "007", "e"]
    np.testing.assert_allclose(weights["weight"], [12.5, 0, 12.5, 12.5, 12.5])
    estimates = pd.read_csv(tmp_path / "out" / "estimates.csv", keep_default_na=False)
    assert estimates.loc[0, ["name", "domain", "estimate"]].tolist() == ["total", "", pytest.approx(-100)]
    assert pd.read_csv(tmp_path / "out" / "completed.csv").loc[2, "y"] == pytest.approx(-2)
    assert not (tmp_path / "out" / "report.html").exists()


@pytest.mark.parametrize(("option", "cell"), [("", "'=1+1"), ("[output]\nguard_formulas = false", "=1+1")])
def test_formulas_are_guarded_with_a_warning_unless_turned_off(run, tmp_path, option, cell):
    _, errors = run(IMPUTED + option)
    assert pd.read_csv(tmp_path / "out" / "completed.csv").loc[0, "kind"] == cell
    assert ('In completed.csv, "kind"' in errors) == (not option)


def test_a_second_run_leaves_no_file_of_the_first(run, tmp_path):
    assert run(IMPUTED + '[output]\nformat = "stata"\nworkbook = true', "--report")[0] == 0
    assert {"weights.dta", "completed.dta", "completed.csv", "tables.xlsx", "report.html"} < {*listed(tmp_path / "out")}
    run(DROPPED)
    run(DROPPED, out="fresh")
    assert listed(tmp_path / "out") == listed(tmp_path / "fresh")


def test_a_file_of_unknown_origin_that_looks_like_a_result_is_named_but_kept(run, tmp_path):
    (tmp_path / "completed.csv").write_text("mine")
    assert 'also holds "completed.csv"' in run(DROPPED, out=".")[1]
    assert (tmp_path / "completed.csv").read_text() == "mine"


def test_bad_input_writes_nothing_and_spares_the_earlier_result(run, tmp_path):
    run(IMPUTED)
    before = listed(tmp_path / "out")
    for out in ("out", "other"):
        status, errors = run("", out=out)
        assert (status, errors[:7], "Traceback" in errors) == (2, "error: ", False)
    assert listed(tmp_path / "out") == before
    assert not (tmp_path / "other").exists()


def test_a_recipe_on_other_data_lists_all_that_does_not_fit(run, tmp_path):
    (tmp_path / "sample.csv").write_text(SAMPLE.replace("id,d,status,kind,y", "id,dw,status,kind,y2"))
    status, errors = run("")
    assert status == 2
    assert [line.split('"')[1] for line in errors.splitlines() if line.startswith("- ")] == ["d", "y"]


def test_unusable_paths_are_refused(run, tmp_path):
    assert run(IMPUTED, out="sample.csv")[0] == run(IMPUTED, out="sample.csv/below")[0] == 2
    assert calimp("run", tmp_path / "absent.toml", "--out", tmp_path)[0] == 2
    assert calimp("run", tmp_path, "--out", tmp_path)[0] == 2


def test_an_input_is_never_overwritten(run, tmp_path):
    (tmp_path / "weights.csv").write_text("total\n50\n")
    status, errors = run(IMPUTED + '[calibration]\nmodel = "1"\ntotals = "weights.csv"', out=".")
    assert (status, "an input of the recipe" in errors) == (2, True)
    assert (tmp_path / "weights.csv").read_text() == "total\n50\n"


def test_a_project_gives_the_same_bytes_as_its_recipe_and_every_digit_of_the_analysis(tmp_path):
    example = load_example("business")
    analysis = Analysis(example.recipe, example.files)
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere" / "p.calimp").write_bytes(save_project(analysis))
    assert calimp("run", write_example(example, tmp_path), "--out", tmp_path / "a")[0] == 0
    assert calimp("run", tmp_path / "elsewhere" / "p.calimp", "--out", tmp_path / "b")[0] == 0
    assert listed(tmp_path / "a") == listed(tmp_path / "b")
    written = pd.read_csv(tmp_path / "a" / "estimates.csv", dtype=str)
    assert [*map(float, written["var_total"])] == analysis.estimates()["var_total"].tolist()


def test_progress_shows_on_a_terminal_only(monkeypatch):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    with progress_bar() as progress:
        assert progress is None
    monkeypatch.setenv("TERM", "xterm")
    sys.stderr.isatty = lambda: True
    terminal = sys.stderr
    with progress_bar() as progress:
        progress(1.0, "First")
        progress(0.5, "Writing [bold]")
    assert "Writing [bold]" in terminal.getvalue()
    assert "50%" in terminal.getvalue()
