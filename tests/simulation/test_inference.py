"""What the analyst of a public-use file, or of a file without flags, gets in a run."""

import numpy as np
import pytest

from calimp_core import InputError
from calimp_core.simulation.engine import simulate
from tests.simulation.test_engine import FILES, HOT_DECK, ITEMS

STUDY = ITEMS | {"runs": 3, "population": {"file": "units"}, "design": {"size": 120}}
RATIO = {"name": "ratio", "imputation": [{"variable": "y", "methods": [{"method": "ratio", "using": "x"}]}]}
RELEASED = RATIO | {"name": "released", "inference": "released"}


def test_the_released_file_gives_the_analyst_the_producers_intervals():
    estimates = [{"variable": "y", "by": "group"}, {"variable": "y", "statistic": "mean"}]
    study = STUDY | {"design": {"size": 300}, "treatment": [RATIO, RELEASED], "estimate": estimates}
    producer, analyst = simulate(study, FILES).runs.values.swapaxes(0, 1)[..., :4]
    assert np.isfinite(analyst).all()
    np.testing.assert_allclose(analyst, producer, rtol=1e-7)


def test_the_file_without_flags_gives_chen_and_shaos_equation_3_8():
    study = STUDY | {"design": {"size": 120, "finite_population_correction": False}}
    treatments = [HOT_DECK | {"inference": "flag_free"}]
    simulation = simulate(
        study | {"treatment": treatments, "estimate": [{"variable": "y", "statistic": "mean"}]}, FILES
    )
    draw = simulation.experiment.draw(1)
    y, p = simulation.experiment.analysis(draw, 0).completed.table.numbers("y"), draw.answered["y"].mean()
    v, u = y.var(ddof=1) / len(y), (1 - p) * y.var() / len(y)
    assert simulation.runs.of(0, 0)["var_total"][1] == pytest.approx(v / p**2 + (1 - p**-2) * u)


@pytest.mark.parametrize(
    ("treatment", "statistic", "message"),
    [
        (RATIO | {"inference": "flag_free"}, "total", "is for one hot deck"),
        (RELEASED, "median", "serves plain totals or means"),
        (RELEASED | {"release": {"variables": "y"}}, "mean", "not calibrated for the mean"),
    ],
)
def test_an_inference_that_does_not_apply_is_refused(treatment, statistic, message):
    with pytest.raises(InputError, match=message):
        simulate(STUDY | {"treatment": [treatment], "estimate": [{"variable": "y", "statistic": statistic}]}, FILES)
