"""A short seeded version of the validation. Limits are multiples of the Monte Carlo error."""

import numpy as np
import pandas as pd
import pytest

from calimp_core.files.table import Table
from calimp_core.report.validation import PLACES, filled, sections
from calimp_core.simulation.validation import grid, papers, published
from calimp_core.simulation.validation.cells import Results
from tests.support.browser import ROOT
from tests.support.command import calimp

PAGE = (ROOT / "docs" / "validation.md").read_text(encoding="utf-8")


def measured(folder, blocks, *patterns):
    results = Results(folder, list(blocks))
    results.compute(results.chosen(patterns))
    return results.to_frame()


def near(row, measure, printed):
    return abs(row[measure] - printed) < 3.5 * row[f"{measure}_mc_error"]


def synthetic_schools(size=6000):
    """With the columns of the California schools, and a study variable that the grid's models describe."""
    rng = np.random.default_rng(1)
    meals = rng.uniform(0, 100, size)
    last_year = 800 - 3 * meals + rng.normal(0, 50, size)
    columns = {"api00": last_year + rng.normal(0, 25, size), "api99": last_year, "meals": meals}
    columns |= {"stype": rng.choice(list("EMH"), size), "awards": rng.choice(["Yes", "No"], size)}
    return pd.DataFrame(columns | {"ell": meals + rng.normal(0, 20, size), "dnum": rng.integers(0, 900, size)})


def test_beaumont_and_bissonnettes_table(tmp_path):
    rows = measured(tmp_path, papers.beaumont_bissonnette(300), "250/composite", "250/naive")
    (_, composite), (_, naive) = rows.iterrows()
    _, _, bias, coverage, _, naive_bias, naive_coverage, _ = np.divide(published.BEAUMONT_BISSONNETTE[250], 100)
    assert near(composite, "variance_bias", bias) and near(composite, "coverage", coverage)
    assert near(naive, "variance_bias", naive_bias) and near(naive, "coverage", naive_coverage)


def test_chen_and_shaos_tables(tmp_path):
    (_, mean), (_, median) = measured(tmp_path, papers.chen_shao(300), "50/normal").iterrows()
    assert near(mean, "variance_bias", published.CHEN_SHAO_MEAN[50][1] / 100)
    assert near(mean, "coverage", published.CHEN_SHAO_MEAN[50][3] / 100)
    assert near(median, "coverage", published.CHEN_SHAO_MEDIAN[50][3] / 100)


def test_the_tables_of_multiple_imputation_with_calibration(tmp_path):
    rows = measured(tmp_path, papers.multiple_imputation(60), "200/60/soup", "200/60/raked_45")
    _, _, estimated, empirical = (np.array(figures)[[0, 2]] for figures in published.MULTIPLE[200, 60])
    assert rows["mean_var_total"].tolist() == pytest.approx(estimated, rel=0.05)
    assert all(near(row, "variance", printed) for (_, row), printed in zip(rows.iterrows(), empirical, strict=True))


def test_the_grids_intervals_cover(tmp_path):
    blocks = grid.blocks([Table.from_frame(synthetic_schools())], 150)
    rows = measured(tmp_path, blocks, "stratified/50/both_levels", "stratified/50/regression_reweighted")
    assert len(rows) == 24  # Two treatments, with and without the options, and six estimates.
    assert (rows["coverage"] > 0.95 - 3.5 * np.sqrt(0.95 * 0.05 / 150)).all()
    assert (np.log1p(rows["variance_bias"]).abs() < 3.5 * np.sqrt(2 / 150)).all()


def test_every_treatment_runs_and_the_command_resumes(tmp_path):
    synthetic_schools().to_csv(file := tmp_path / "schools.csv", index=False)
    (page := tmp_path / "page.md").write_text(PAGE, encoding="utf-8")
    command = ["validate", file, "--out", tmp_path, "--runs", 2, "--workers", 1, "--page", page]
    assert calimp(*command, "--only", "cluster/50")[0] == 0
    made = {path: path.stat().st_mtime_ns for path in (tmp_path / "cells").iterdir()}
    assert calimp(*command, *(f"--only={n}" for n in ("cluster/50", "manual", "100", "90", "20/40")))[0] == 0
    assert {path: path.stat().st_mtime_ns for path in made} == made

    rows = pd.read_csv(tmp_path / "validation.csv")
    assert {*grid.REWEIGHTING, *grid.IMPUTATION, *grid.BOTH, "composite/options"} <= set(rows["treatment"])
    assert (rows["runs"] == 2).all()
    text, blank = page.read_text(encoding="utf-8"), dict.fromkeys(PLACES, "")
    assert all(part in text for part in ("cells have not been run", "| flag_free |", "| 90% | 0.", "SOUP | SW"))
    assert filled(text, blank) == filled(PAGE, blank)


def test_the_summary_counts_misses_with_and_without_options():
    def row(treatment, variance_bias, coverage, respondents=100, warnings=""):
        labels = {"block": "grid/a/b/50", "cell": f"grid/a/b/50/{treatment}", "treatment": treatment}
        figures = {"variance_bias": variance_bias, "coverage": coverage, "respondents": respondents}
        rest = dict.fromkeys(("bias", "refused", "variance_bias_mc_error", "coverage_mc_error"), 0)
        return (
            labels
            | figures
            | rest
            | {"statistic": "total", "domain": "", "runs": 9, "variance": 1, "warnings": warnings}
        )

    rows = [
        row("sound", 0.1, 0.93),
        row("mended", -0.2, 0.9),
        row("mended/options", 0, 0.95),
        row("warned", 0, 0.92, warnings="model_bias=0.6"),
        row("silent", 0.11, 0.95, warnings="model_bias=0.2"),
        row("small", -0.5, 0.5, respondents=99),
    ]
    texts = sections(pd.DataFrame(rows))
    assert "| a | b | 4 | 1 | 2 | 1 | 0 to +11 | 92.0 to 95.0 |" in texts["summary"]
    assert [line.split("`")[1] for line in texts["misses"].splitlines()[2:]] == ["a/b/50/warned", "a/b/50/silent"]
    assert all(entry in texts["grid"] for entry in ("| +10 / 93.0 |", "**−20 / 90.0**", "(−50 / 50.0)"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--only", "nothing"], "No cell matches"), (["file"], "neither of"), (["--page", "file"], "has no place")],
)
def test_a_faulty_command_writes_nothing(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("a,b\n1,2\n")
    status, errors = calimp("validate", *(part.replace("file", "a.csv") for part in arguments), "--out", "out")
    assert (status, message in errors, (tmp_path / "out").exists()) == (2, True, False)
