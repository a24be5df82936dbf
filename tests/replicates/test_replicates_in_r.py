"""R `survey` reads the exported files with the note's lines, and makes replicates of its own."""

import re
import textwrap

import numpy as np
import pandas as pd
import pytest

from calimp_core import Recipe
from calimp_core.analysis.replicates import second_opinion
from tests.support.command import calimp
from tests.support.r import run_r
from tests.support.surveys import DESIGN, analyse, small_survey, small_totals

pytestmark = pytest.mark.r

ESTIMATES = [
    {"variable": "y", "by": ["region"]},
    {"name": "mean", "statistic": "mean", "variable": "y", "by": ["region"]},
    {"name": "ratio", "statistic": "ratio", "variable": "y", "denominator": "x"},
]
IN_R = """c(SE(svytotal(~y, design)), SE(svyby(~y, ~region, design, svytotal)), SE(svymean(~y, design)),
            SE(svyby(~y, ~region, design, svymean)), SE(svyratio(~y, ~x, design)))"""
IMPUTED = {"imputation": [{"variable": "y", "methods": [{"method": "ratio", "using": ["z"]}]}]}
CASES = {
    "bootstrap": {"replicates": {"count": 40}},
    "jackknife": {"replicates": {"method": "jackknife"}, "sample": {"cluster": "psu", "population_size": None}},
    "groups": {"replicates": {"method": "jackknife", "count": 12}, "calibration": {"distance": "raking"}},
    "failures": {"replicates": {"count": 40}, "calibration": {"distance": "truncated", "bounds": [0.7, 2.2]}},
    "imputed": {"replicates": {"count": 20}, **IMPUTED},
    "multiple": {"replicates": {"count": 20}, "multiple_imputation": {"imputations": 2, "export": False}, **IMPUTED},
}


def export(folder, case):
    """The input has semicolons and decimal commas, which the note's lines must not stumble over."""
    frame = small_survey(item_response=0.8 if "imputation" in case else 1.0).assign(psu=np.arange(90) // 9)
    folder.mkdir()
    frame.to_csv(folder / "sample.csv", index=False, sep=";", decimal=",")
    small_totals(frame).to_csv(folder / "totals.csv", index=False)
    sample = {**DESIGN, "file": "sample.csv", **case.get("sample", {})}
    calibration = {"totals": "totals.csv", "model": "sex + x", "sample_model": "region", **case.get("calibration", {})}
    recipe = Recipe.from_dict({**case, "sample": sample, "calibration": calibration, "estimate": ESTIMATES})
    (folder / "recipe.toml").write_text(recipe.to_toml(), encoding="utf-8")
    status, errors = calimp("run", folder / "recipe.toml", "--out", folder / "out")
    assert status == 0, errors
    return textwrap.dedent((folder / "out/replicate_weights.txt").read_text(encoding="utf-8").split("\nR:\n")[1])


def test_r_gets_the_replicate_standard_errors_from_the_exported_files(tmp_path):
    code = ["found <- list()"]
    for name, case in CASES.items():
        lines = export(tmp_path / name, case)
        code += [f"setwd('{(tmp_path / name / 'out').as_posix()}')", lines]
        expected = ", ".join(re.search(r"the estimate (\S+) and the se (\S+)\.$", lines, re.M).groups())
        code.append(f"stopifnot(abs(result / c({expected}) - 1) < 1e-6)")
        if name == "multiple":
            code += [
                f"first <- {IN_R}",
                "design <- designs[[2]]",
                f"found${name} <- sqrt((first^2 + {IN_R}^2) / 2)",
            ]
        else:
            code.append(f"found${name} <- {IN_R}")
    theirs = run_r("\n".join([*code, "as.data.frame(lapply(found, unname))"]))
    assert (tmp_path / "failures/out/replicate_failures.csv").exists()
    for name in CASES:
        ours = pd.read_csv(tmp_path / name / "out/replicate_estimates.csv")["se_replicate"]
        assert ours.to_numpy() == pytest.approx(theirs[name].to_numpy(), rel=1e-10), name


def test_the_recalibrated_jackknife_is_that_of_r():
    frame = small_survey(response=1.0)
    totals = small_totals(frame)
    theirs = run_r(
        f"""plain <- as.svrepdesign(svydesign(~1, strata = ~stratum, weights = ~d, fpc = ~N, data = frame), mse = TRUE)
        as.data.frame(sapply(c("linear", "raking"), function(distance) {{
            design <- calibrate(plain, ~ 0 + sex + x, totals$total, calfun = distance, epsilon = 1e-12)
            {IN_R}
        }}))""",
        frame=frame,
        totals=totals,
    )
    for distance in theirs:
        calibration = {"model": "sex + x", "distance": distance}
        analysis = analyse(
            frame, totals, calibration=calibration, estimate=ESTIMATES, replicates={"method": "jackknife"}
        )
        ours = second_opinion(analysis, analysis.recipe.estimate)[0]["se_replicate"]
        assert ours.to_numpy() == pytest.approx(theirs[distance].to_numpy(), rel=1e-8)


def test_r_keeps_codes_apart_and_takes_blanks_as_missing(tmp_path):
    rows = [f"5,{('47.1', '47.10', '')[row % 3]},{row}" for row in range(12)]
    (tmp_path / "sample.csv").write_text("\n".join(["d,nace,net sales", *rows]))
    recipe = '[sample]\nfile = "sample.csv"\nweight = "d"\ncategorical = "nace"\n[replicates]\nmethod = "jackknife"'
    (tmp_path / "recipe.toml").write_text(recipe)
    assert calimp("run", tmp_path / "recipe.toml", "--out", tmp_path / "out")[0] == 0
    lines = (tmp_path / "out/replicate_weights.txt").read_text().split("\nR:\n")[1]
    counts = "data.frame(codes = length(table(data$nace)), blank = sum(is.na(data$nace)), total = result[[1]])"
    found = run_r(f"setwd('{(tmp_path / 'out').as_posix()}')\n{lines}\n{counts}")
    assert found.iloc[0].tolist() == [2, 4, 330]
    assert "the estimate 330 and" in lines
