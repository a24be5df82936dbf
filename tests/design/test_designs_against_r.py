"""Each design beside R survey or sampling. R is started once."""

import numpy as np
import pandas as pd
import pytest

from tests.support import designs as d
from tests.support.r import run_r

SCRIPT = """
both <- function(name, design) {
  total <- list(svytotal(~y, design), svyby(~y, ~g, design, svytotal))
  mean <- list(svymean(~y, design), svyby(~y, ~g, design, svymean))
  parts <- c(total, mean)
  data.frame(name, estimate = unlist(lapply(parts, coef)), se = unlist(lapply(parts, SE)))
}
calibrated <- function(design, n, x) calibrate(design, ~x, c(n, x), compress = FALSE)
deville <- function(rows) sum(sapply(split(rows, rows$h), function(s) sampling::varest(s$y, pik = s$p)))
supplied <- function(...) svrepdesign(data = fay, weights = ~w, repweights = "rw[0-9]+", mse = TRUE, ...)
phases$in2 <- phases$examined == "yes"
phases2 <- twophase(list(~id, ~id), strata = list(~h, ~screen), fpc = list(~N, NULL), subset = ~in2, data = phases)
stages3 <- svydesign(~psu + ssu + id, strata = ~h, fpc = ~N1 + N2 + N3, data = stages)
zeros$y[zeros$w == 0] <- 0
rbind(
  data.frame(name = "unequal", estimate = sum(unequal$y / unequal$p), se = sqrt(deville(unequal))),
  both("poisson", svydesign(~1, probs = ~p, pps = poisson_sampling(unequal$p), data = unequal)),
  both("stages", stages3),
  both("stages calibrated", calibrated(stages3, 500, 10000)),
  both("phases", phases2),
  both("zero weights", svydesign(~psu, strata = ~h, weights = ~w, data = zeros)),
  both("zero weights of rows", svydesign(~1, strata = ~h, weights = ~w, data = zeros)),
  both("links", svydesign(~psu, strata = ~h, weights = ~I(w / (1 + psu %% 3)), data = fay)),
  both("fay", supplied(type = "Fay", rho = 0.3)),
  both("fay calibrated", calibrated(supplied(type = "Fay", rho = 0.3), 3300, 70000)),
  both("brr", supplied(type = "BRR")),
  both("jk1", supplied(type = "JK1", scale = 15 / 16)),
  both("successive_difference", supplied(type = "successive-difference")),
  both("bootstrap", supplied(type = "other", scale = 1 / 16, rscales = 1)),
  both("scales", supplied(type = "other", scale = 1, rscales = (1:16) / 70))
)
"""


@pytest.fixture(scope="module")
def from_r():
    frames = {"unequal": d.unequal(), "stages": d.three_stages(), "phases": d.two_phases(), "zeros": d.zero_weights()}
    return run_r(SCRIPT, ("survey", "sampling"), fay=d.with_fay_weights(d.pairs()), **frames)


def supplied(**keys):
    return d.DESIGNS["supplied"][0], {"weight": "w", "replicate_weights": {"columns": "rw*", **keys}}


CASES = {name: case for name, case in d.DESIGNS.items() if name != "supplied"} | {
    "stages calibrated": (*d.DESIGNS["stages"], 500, 10000),
    "zero weights of rows": (d.zero_weights, {"weight": "w", "strata": "h"}),
    "links": (
        lambda: d.pairs().eval("adults = 1 + psu % 3"),
        {"weight": "w", "strata": "h", "cluster": "psu", "links": "adults"},
    ),
    "fay": d.DESIGNS["supplied"],
    "fay calibrated": (*d.DESIGNS["supplied"], 3300, 70000),
    "scales": supplied(scales=list(np.arange(1, 17) / 70)),
    **{method: supplied(method=method) for method in ("brr", "jk1", "successive_difference", "bootstrap")},
}


@pytest.mark.parametrize("name", CASES)
def test_totals_and_means_agree_with_r(from_r, name):
    make, sample, *figures = CASES[name]
    more = {}
    if figures:
        totals = pd.DataFrame({"of": [None, "x"], "total": figures})
        more = {"totals": totals, "calibration": {"model": "1 + x", "totals": "totals"}}
    expected = from_r[from_r["name"] == name]
    table = d.analysed(make(), sample, d.TOTAL, d.MEAN, **more).estimates().head(len(expected))
    assert len(expected) == (1 if name == "unequal" else 6)
    np.testing.assert_allclose(table[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-6)
