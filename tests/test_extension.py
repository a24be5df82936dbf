"""The test of the architecture: a new statistic and a new design are one class each."""

from dataclasses import replace

import numpy as np
import pytest

from calimp_core import InputError
from calimp_core.design.design import Design
from calimp_core.estimation.linearised import Linearised, Term
from calimp_core.estimation.statistics import Statistic, statistics
from calimp_core.estimation.study_values import study_values
from calimp_core.recipe.estimate import EstimateSpec
from tests.support.surveys import analyse, small_survey, small_totals


class MeanSquare(Statistic):
    def values(self, data, weights, domains):
        return domains.sums(weights * data.table.numbers(self.spec.variable) ** 2) / domains.sums(weights)

    def linearise(self, data, weights, domains, adjusted=False):
        y, size = study_values(data, domains.rows, self.spec.variable), domains.sums(weights)
        estimates = self.values(data, weights, domains)
        return Linearised(estimates, domains, [Term((y, y), 1 / size), Term((), -estimates / size)], denominators=[()])


class Poisson(Design):
    @property
    def diagonal(self):
        return 1 - 1 / self.weights

    def covariance(self, left, right):
        return self.diagonal @ (left * right)

    def replicates(self, *options):
        raise InputError("This design has no replicates.")


@pytest.mark.parametrize("version", [1, 2])
def test_a_new_statistic_gets_domains_calibration_the_split_and_differences(version, monkeypatch):
    monkeypatch.setitem(statistics(), "mean_square", MeanSquare)
    frame = small_survey(rows=150).eval("square = z * z")
    analysis = analyse(frame, small_totals(frame), version=version, calibration={"model": "sex + x"})
    known = EstimateSpec(statistic="mean", variable="square", by=["region"], where="x > 8")
    new = known.model_copy(update={"statistic": "mean_square", "variable": "z"})
    for compute in (analysis.estimate, analysis.compared):
        found, expected = (compute(spec)[0].to_frame().select_dtypes("number") for spec in (new, known))
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_new_design_gets_domains_calibration_and_differences():
    frame = small_survey(response=1)
    analysis = analyse(frame, small_totals(frame), calibration={"model": "sex + x"})
    design = analysis.sample.design
    analysis.sample = replace(analysis.sample, design=Poisson(design.weights, design.first_stage))

    d, w = frame["d"].to_numpy(), analysis.weights()["weight"].to_numpy()
    x = np.column_stack([frame["sex"] == "female", frame["sex"] == "male", frame["x"]])

    def by_the_book(y):
        residuals = y - x @ np.linalg.solve(x.T * d @ x, x.T * d @ y)
        return ((1 - 1 / d) * (w * residuals) ** 2).sum()

    east, north = ((frame["y"] * (frame["region"] == name)).to_numpy() for name in ("east", "north"))
    spec = {"variable": "y", "by": ["region"]}
    assert analysis.estimate(spec)[0].variance[:2] == pytest.approx(
        [by_the_book(frame["y"].to_numpy()), by_the_book(east)]
    )
    assert analysis.compared(spec)[0].variance[0] == pytest.approx(by_the_book(east - north))
