"""Totals of persons and of households in one calibration."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import InputError
from calimp_core.analysis.run import run
from tests.support import designs as d
from tests.support.r import run_r

TOTALS = pd.DataFrame(
    {
        "g": ["a", "b", None, None, None],
        "tenure": [None, None, "own", "rent", None],
        "of": [None, None, None, None, "rooms"],
        "unit": ["person", None, "household", "household", "household"],
        "total": [7300, 7600, 3100, 2950, 18400],
    }
)
SAMPLE = {"weight": "w", "cluster": "home"}


def persons():
    home = np.repeat(np.arange(60), 1 + np.arange(60) % 4)
    frame = pd.DataFrame({"home": home, "w": 100.0, "tenure": np.where(home % 7 < 4, "own", "rent")})
    return d.with_answers(frame.assign(rooms=1 + home % 5), 7)


def calibrated(frame, totals=TOTALS, sample=SAMPLE, **keys):
    calibration = {"model": "g + tenure + rooms", "totals": "totals", "household": "home", **keys}
    return d.analysed(frame, sample, {"statistic": "total", "variable": "y"}, totals=totals, calibration=calibration)


def test_it_agrees_with_a_calibration_of_the_households_in_r():
    expected = run_r(
        """h <- aggregate(cbind(a = g == "a", b = g == "b", y, size = 1) ~ home + w + tenure + rooms, persons, sum)
        design <- calibrate(svydesign(~1, weights = ~w, data = h), ~0 + a + b + tenure + rooms,
                            c(7300, 7600, 3100, 2950, 18400), variance = h$size)
        total <- svytotal(~y, design)
        data.frame(estimate = coef(total), se = c(SE(total)))""",
        persons=persons(),
    )
    table = run(calibrated(persons())).tables["estimates"]
    np.testing.assert_allclose(table[["estimate", "se"]], expected, rtol=1e-6)


def test_a_term_with_both_kinds_of_total_meets_both_despite_nonresponse():
    frame = persons().assign(status=lambda f: np.where((f.index % 9 == 0) | (f["home"] % 11 == 0), "no", "yes"))
    both = pd.concat([TOTALS, pd.DataFrame({"tenure": ["own", "rent"], "total": [7800, 7100]})])
    sample = SAMPLE | {"response": "status", "respondent": ["yes"]}
    frame["final"] = calibrated(frame, both, sample, distance="raking").weights()["weight"]
    assert frame.groupby("tenure")["final"].sum().tolist() == pytest.approx([7800, 7100])
    assert frame.groupby(["tenure", "home"])["final"].max().groupby("tenure").sum().tolist() == pytest.approx(
        [3100, 2950]
    )


@pytest.mark.parametrize(
    ("analysis", "words"),
    [
        (lambda: calibrated(persons(), household=None), "not said which rows form one"),
        (lambda: calibrated(persons().assign(rooms=lambda f: f.index)), "differs within one"),
        (lambda: calibrated(persons(), TOTALS.replace("person", "firm")), '"firm"'),
    ],
)
def test_what_does_not_fit_is_refused(analysis, words):
    with pytest.raises(InputError, match=words):
        analysis().weights()
