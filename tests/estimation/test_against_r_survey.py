"""Estimates and standard errors against R `survey`, run live on the data that it ships."""

import pandas as pd
import pytest

from tests.support.r import run_r
from tests.support.surveys import analyse

pytestmark = pytest.mark.r

# The data set, its design here and in R, and R's option for strata with one unit.
DESIGNS = {
    "simple": ("apisrs", {"weight": "pw"}, "id = ~1, weights = ~pw", "fail"),
    "simple_corrected": ("apisrs", {"population_size": "fpc"}, "id = ~1, fpc = ~fpc", "fail"),
    "stratified": (
        "apistrat",
        {"weight": "pw", "strata": ["stype"], "population_size": "fpc"},
        "id = ~1, strata = ~stype, weights = ~pw, fpc = ~fpc",
        "fail",
    ),
    "take_all": (
        "take_all",
        {"strata": ["stype"], "population_size": "fpc"},
        "id = ~1, strata = ~stype, fpc = ~fpc",
        "fail",
    ),
    "unequal": ("unequal", {"probability": "p"}, "id = ~1, probs = ~p", "fail"),
    "cluster": (
        "apiclus1",
        {"weight": "pw", "cluster": "dnum", "population_size": "fpc"},
        "id = ~dnum, weights = ~pw, fpc = ~fpc",
        "fail",
    ),
    "two_stage": (
        "apiclus2",
        {"weight": "pw", "cluster": "dnum", "population_size": "fpc1", "subsampled": True},
        "id = ~dnum + snum, weights = ~pw",
        "fail",
    ),
    "nested_clusters": (
        "apistrat",
        {"weight": "pw", "strata": ["stype"], "cluster": "dnum"},
        "id = ~dnum, strata = ~stype, weights = ~pw, nest = TRUE",
        "fail",
    ),
    "lonely_certain": (
        "lonely",
        {"weight": "pw", "strata": ["part"], "single_unit_strata": "certain"},
        "id = ~1, strata = ~part, weights = ~pw",
        "certainty",
    ),
}
DISTANCES = {
    "none": (None, None),
    "linear": ({}, "calfun = 'linear'"),
    "raking": ({"distance": "raking"}, "calfun = 'raking'"),
    "logit": ({"distance": "logit", "bounds": [0.2, 4]}, "calfun = 'logit', bounds = c(0.2, 4)"),
    "truncated": ({"distance": "truncated", "bounds": [0.93, 1.1]}, "calfun = 'linear', bounds = c(0.93, 1.1)"),
}
GAP = 'total(api00, awards = "Yes") / total(api99, awards = "Yes") - mean(api00, awards = "No") / mean(api99)'
ESTIMATES = [
    {"name": "total", "variable": "api00", "by": ["awards"]},
    {"name": "mean", "statistic": "mean", "variable": "api00", "by": ["awards"]},
    {"name": "share", "statistic": "proportion", "variable": "sch.wide", "category": "Yes"},
    {"name": "ratio", "statistic": "ratio", "variable": "api00", "denominator": "meals", "by": ["awards"]},
    {"name": "gap", "statistic": "expression", "expression": GAP},
]
R_CODE = """
data(api)
take_all <- transform(apistrat, fpc = ifelse(stype == 'H', 50, fpc))
unequal <- transform(apisrs, p = api.stu / 20000)
lonely <- transform(apistrat, part = ifelse(seq_along(stype) == 1, 'alone', as.character(stype)))
rows <- list()
add <- function(case, name, x) rows[[length(rows) + 1]] <<- data.frame(
  case, name, estimate = as.vector(coef(x)), se = as.vector(unlist(SE(x))))
statistics <- function(case, design) {
  design <- update(design, one = 1, yes = 1 * (awards == 'Yes'), wide = 1 * (sch.wide == 'Yes'))
  design <- update(design, a = api00 * yes, b = api99 * yes, e = api00 * (1 - yes), no = 1 - yes)
  add(case, 'total', svytotal(~api00, design)); add(case, 'total', svyby(~api00, ~awards, design, svytotal))
  add(case, 'mean', svymean(~api00, design)); add(case, 'mean', svyby(~api00, ~awards, design, svymean))
  add(case, 'share', svymean(~wide, design))
  add(case, 'ratio', svyratio(~api00, ~meals, design))
  add(case, 'ratio', svyby(~api00, ~awards, design, svyratio, denominator = ~meals))
  add(case, 'gap', svycontrast(svytotal(~a + b + e + no + api99 + one, design), quote(a/b - e/no/(api99/one))))
}
prepare <- function(name, data, design) {
  write.csv(data, paste0(name, '.csv'), row.names = FALSE)
  totals <- colSums(model.matrix(~0 + stype + api99, data) * weights(design)) * c(1.03, 0.96, 1.05, 1.025)
  writeLines(format(totals, digits = 17), paste0(name, '.totals'))
  totals
}
"""


@pytest.fixture(scope="module")
def by_r(tmp_path_factory):
    folder, lines = tmp_path_factory.mktemp("survey"), [R_CODE]
    for name, (data, _, design, lonely) in DESIGNS.items():
        lines += [f"options(survey.lonely.psu = '{lonely}'); design <- svydesign({design}, data = {data})"]
        lines += [f"totals <- prepare('{name}', {data}, design)"]
        for distance, (_, options) in DISTANCES.items():
            calibrated = f"calibrate(design, ~0 + stype + api99, totals, {options}, epsilon = 1e-13, maxit = 200)"
            lines += [f"statistics('{name} {distance}', {calibrated if options else 'design'})"]
    return folder, run_r("\n".join([*lines, "do.call(rbind, rows)"]), folder=folder)


@pytest.mark.parametrize("distance", DISTANCES)
@pytest.mark.parametrize("design", DESIGNS)
def test_estimates_and_standard_errors_agree(by_r, design, distance):
    folder, expected = by_r[0], by_r[1][by_r[1]["case"] == f"{design} {distance}"]
    figures = list(map(float, (folder / f"{design}.totals").read_text().split()))
    totals = pd.DataFrame({"stype": ["E", "H", "M", None], "of": [None, None, None, "api99"], "total": figures})
    options = DISTANCES[distance][0]
    calibration = {} if options is None else {"totals": totals, "calibration": {"model": "stype + api99", **options}}
    frame = pd.read_csv(folder / f"{design}.csv")
    found = analyse(frame, sample=DESIGNS[design][1], estimate=ESTIMATES, **calibration).estimates()
    assert list(found["name"]) == list(expected["name"])
    assert list(found["estimate"]) == pytest.approx(list(expected["estimate"]), rel=1e-6)
    assert list(found["se"]) == pytest.approx(list(expected["se"]), rel=1e-6)
    assert (found["var_nonresponse"] == 0).all()


def test_quantiles_and_t_intervals_agree(tmp_path):
    expected = run_r(
        """data(api); write.csv(apistrat, 'sample.csv', row.names = FALSE)
        design <- svydesign(id = ~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = apistrat)
        woodruff <- function(d, p) svyquantile(~api00, d, p, qrule = 'math', interval.type = 'mean', df = Inf)$api00
        q <- rbind(woodruff(design, 0.25), woodruff(design, 0.5), woodruff(subset(design, awards == 'No'), 0.5),
                   woodruff(subset(design, awards == 'Yes'), 0.5))
        m <- svymean(~api00, design)
        as.data.frame(unname(rbind(q[, 1:3], c(coef(m), confint(m, level = 0.9, df = degf(design))))))""",
        folder=tmp_path,
    )
    frame, sample = pd.read_csv(tmp_path / "sample.csv"), DESIGNS["stratified"][1]
    quantiles = [
        {"statistic": "quantile", "variable": "api00", "probability": 0.25},
        {"statistic": "median", "variable": "api00", "by": ["awards"]},
    ]
    mean = {"estimate": [{"statistic": "mean", "variable": "api00"}], "variance": {"interval": "t", "level": 0.9}}
    analyses = (analyse(frame, sample=sample, estimate=quantiles), analyse(frame, sample=sample, **mean))
    found = pd.concat([analysis.estimates() for analysis in analyses])[["estimate", "ci_low", "ci_high"]]
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-6)
