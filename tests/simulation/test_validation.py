"""A short seeded version of the validation. Limits are multiples of the Monte Carlo error."""

import numpy as np
import pandas as pd
import pytest

from calimp_core.files.table import Table
from calimp_core.report.numbers import NOT_AVAILABLE
from calimp_core.report.validation import PLACES, filled, sections
from calimp_core.simulation.validation import grid, papers, populations, published
from calimp_core.simulation.validation.cells import Results
from tests.support.browser import ROOT
from tests.support.command import calimp

PAGE = "".join((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("validation.md", "papers.md"))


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
    blocks = populations.blocks([Table.from_frame(synthetic_schools())], 150)
    rows = measured(tmp_path, blocks, "stratified/50/both_levels", "stratified/50/regression_reweighted")
    rows = rows[~rows["cell"].str.endswith("published")]
    assert len(rows) == 12  # Two treatments and six estimates.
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
    assert {*grid.REWEIGHTING, *grid.IMPUTATION, *grid.BOTH, "composite/published"} <= set(rows["treatment"])
    assert (rows["runs"] == 2).all()
    assert len(pd.read_csv(tmp_path / "page.csv")) == 6 * len({*grid.REWEIGHTING, *grid.IMPUTATION, *grid.BOTH})
    text, blank = page.read_text(encoding="utf-8"), dict.fromkeys(PLACES, "")
    assert all(
        part in text
        for part in ("cells have not been run", "| Default intervals that cover |", "| 90% | 0.", "SOUP | SW")
    )
    assert filled(text, blank) == filled(PAGE, blank)


def test_the_summary_judges_each_default_beside_its_published_twin():
    def row(cell, coverage, length=1.0, respondents=100, warned=0.0, nonresponse_bias=0.0):
        labels = {"block": cell.rsplit("/", 1)[0], "cell": cell, "name": "y", "statistic": "total", "domain": ""}
        figures = {"coverage": coverage, "median_length": length, "respondents": respondents, "share_warned": warned}
        rest = dict.fromkeys(("refused", "variance_bias", "variance_bias_mc_error", "coverage_mc_error"), 0)
        return (
            labels
            | figures
            | rest
            | {"runs": 9, "version": 2, "mean_var_nonresponse": 1, "nonresponse_bias": nonresponse_bias}
        )

    rows = [
        row("grid/sound", 0.93, length=1.04, warned=0.1),
        row("grid/sound/published", 0.94),
        row("grid/mended", 0.975, length=2, warned=0.3, nonresponse_bias=0.25),
        row("grid/mended/published", 0.85),
        row("grid/short", 0.92, warned=0.6),
        row("grid/long", 0.98),
        row("grid/small", 0.5, respondents=99),
        row("situations/rare/safe", 0.99),
    ]
    texts = sections(pd.DataFrame(rows))
    lines = [line.split(" | ")[1] for line in texts["summary"].splitlines()[2:9]]
    assert lines == [
        "2 of 4 (50.0%)",
        "1 of 4 (25.0%)",
        "92.0% (85.0%)",
        "+4.0%",
        "3 of 4 (75.0%)",
        NOT_AVAILABLE,
        "20%",
    ]
    assert [line.split("`")[1] for line in texts["misses"].splitlines()[2:]] == ["grid/short", "grid/long"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--only", "nothing"], "No cell matches"), (["file"], "none of"), (["--page", "file"], "has no place")],
)
def test_a_faulty_command_writes_nothing(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("a,b\n1,2\n")
    status, errors = calimp("validate", *(part.replace("file", "a.csv") for part in arguments), "--out", "out")
    assert (status, message in errors, (tmp_path / "out").exists()) == (2, True, False)
