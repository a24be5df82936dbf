import numpy as np
import pandas as pd
import pytest

from calimp_core import Analysis, InputError
from calimp_core.files.source import MemorySource
from calimp_core.files.table import Table
from calimp_core.simulation.engine import Simulation, simulate
from calimp_core.simulation.experiment import FIELDS
from calimp_core.simulation.mechanism import Mechanism
from calimp_core.simulation.sampling import Sampler
from calimp_core.simulation.study import DesignSpec, ResponseSpec, Study
from calimp_core.simulation.summary import performance

RNG = np.random.default_rng(7)
X = RNG.gamma(4, 2, 600)
UNITS = pd.DataFrame(
    {
        "group": RNG.choice(["a", "b", "c"], 600, p=[0.6, 0.3, 0.1]),
        "cluster": RNG.integers(0, 60, 600),
        "x": X,
        "y": 5 + X**1.5 + RNG.normal(size=600),
    }
)
FILES = {"units": UNITS}
STUDY = {
    "runs": 20,
    "population": {"file": "units"},
    "design": {"size": 120, "strata": "group"},
    "unit_response": {"depends_on": "y", "rate": 0.6, "slope": 0.8},
    "treatment": [{"name": "calibrated", "calibration": {"model": "group + x"}}],
    "estimate": [{"variable": "y", "by": "group"}],
}
HOT_DECK = {"name": "hot deck", "imputation": [{"variable": "y", "methods": [{"method": "hot_deck"}]}]}
ITEMS = {"item_response": [{"variable": "y", "rate": 0.7}]}


@pytest.mark.parametrize(
    "design",
    [
        {"size": 100, "strata": ["group"], "allocation": "equal"},
        {"size": 20, "cluster": "cluster"},
        {"size": 40, "strata": ["group"], "cluster": "cluster", "units_per_cluster": 3},
    ],
)
def test_design_weights_are_inverse_inclusion_probabilities(design):
    sampler, rng, draws = Sampler(Table.from_frame(UNITS), DesignSpec(**design)), np.random.default_rng(1), 1500
    weighted = np.zeros((draws, len(UNITS)))
    for row in weighted:
        rows, weights = sampler.draw(rng)
        assert len(set(rows)) == len(rows)
        row[rows] = weights
    assert (np.abs(weighted.mean(0) - 1) < 4.5 * weighted.std(0) / np.sqrt(draws)).all()


def test_logistic_response_has_its_mean_and_slope():
    theta = Mechanism(Table.from_frame(UNITS), ResponseSpec(depends_on="x", rate=0.6, slope=-0.8)).probabilities
    assert theta.mean() == pytest.approx(0.6)
    assert np.polyfit(X / X.std(), np.log(theta / (1 - theta)), 1)[0] == pytest.approx(-0.8)


def test_a_run_is_the_analysis_that_a_user_would_make_of_its_sample():
    simulation = simulate(STUDY, FILES)
    draw = simulation.experiment.draw(11)
    assert np.isnan(draw.observed.numbers("y")[~draw.responded]).all()
    sample = UNITS.iloc[draw.rows].assign(status=draw.responded.astype(int))
    sample = sample.assign(N=sample["group"].map(UNITS["group"].value_counts()))
    recipe = {
        "sample": {"strata": "group", "population_size": "N", "response": "status", "respondent": "1"},
        "calibration": {"model": "group + x", "frame": "units"},
        "estimate": STUDY["estimate"],
    }
    expected = Analysis(recipe, FILES | {"sample": sample}).estimates()
    found = simulation.estimates().query("run == 12")
    shared = [name for name in FIELDS if name not in ("var_density", "full_response_estimate")]
    np.testing.assert_allclose(found[shared], expected[shared], rtol=1e-10)
    assert found["true_value"].tolist() == pytest.approx([UNITS["y"].sum(), *UNITS.groupby("group")["y"].sum()])


def test_approximate_bias_is_the_manuals_sum_and_predicts_the_simulated_one():
    simulation = simulate(STUDY | {"runs": 200, "design": {"size": 400}}, FILES)
    theta, y = simulation.experiment.unit_response.probabilities, UNITS["y"].to_numpy()
    x = np.column_stack([pd.get_dummies(UNITS["group"]).to_numpy(float), X])
    columns = np.column_stack([y, y[:, None] * x[:, :3]])
    residuals = columns - x @ np.linalg.solve(x.T @ (theta[:, None] * x), x.T @ (theta[:, None] * columns))
    summary = simulation.summary()
    np.testing.assert_allclose(summary["approximate_bias"], -(1 - theta) @ residuals, rtol=1e-8)
    whole = summary.iloc[0]
    assert abs(whole["bias"] - whole["approximate_bias"]) < 4 * whole["bias_mc_error"] < abs(whole["bias"])


def test_runs_depend_on_the_seed_alone():
    study = STUDY | ITEMS | {"runs": 60, "treatment": [HOT_DECK]}
    whole = simulate(study, FILES).runs.values
    stepwise = Simulation(study | {"treatment": [{"name": "all", "full_response": True}, HOT_DECK]}, FILES)
    stepwise.advance(7)
    np.testing.assert_array_equal(stepwise.finish(workers=2).runs.values[:, 1:], whole)
    assert not np.array_equal(simulate(study | {"seed": 2, "runs": 2}, FILES).runs.values, whole[:2])


def test_monte_carlo_errors_are_the_spread_between_studies():
    rng, studies = np.random.default_rng(3), []
    for _ in range(400):
        samples = rng.exponential(size=(300, 8))
        estimate, variance = samples.mean(1), samples.var(1, ddof=1) / 8
        margin = 2 * np.sqrt(variance)
        runs = {"estimate": estimate, "var_total": variance, "ci_low": estimate - margin, "ci_high": estimate + margin}
        studies.append(performance(runs | {"respondents": np.full(300, 8)}, truth=0.9))
    studies = pd.DataFrame(studies)
    exact = {"bias": 0.1, "variance": 1 / 8, "rmse": np.sqrt(0.135), "variance_bias": 0}
    assert studies[list(exact)].mean().to_dict() == pytest.approx(exact, rel=0.03, abs=0.02)
    for name in (*exact, "coverage"):
        assert studies[f"{name}_mc_error"].mean() == pytest.approx(studies[name].std(), rel=0.12)


def test_refused_runs_are_counted_and_reported():
    simulation = simulate(STUDY | {"runs": 40, "design": {"size": 20}}, FILES)
    refused = 40 - simulation.summary()["runs"][0]
    assert 0 < refused < 40
    assert f"refused in {refused} of 40 runs" in next(
        f.message for f in simulation.findings() if f.code == "refused_runs"
    )


def test_a_total_that_calibration_fixes_has_no_error():
    row = simulate(STUDY | {"estimate": [{"variable": "x"}]}, FILES).summary().iloc[0]
    assert (row["bias"], row["rmse"], row["coverage"]) == (0, 0, 1)


def test_a_recipe_file_is_a_treatment():
    recipe = b'[sample]\nfile = "other.csv"\n[calibration]\nmodel = "group + x"\ntotals = "totals.csv"'
    files = FILES | {"a/recipe.toml": recipe, "a/other.csv": UNITS, "a/totals.csv": b"group,total\na,360\n"}
    from_file = simulate(STUDY | {"treatment": [{"name": "mine", "recipe": "a/recipe.toml"}]}, MemorySource(files))
    np.testing.assert_array_equal(from_file.runs.values, simulate(STUDY, FILES).runs.values)


def test_a_study_survives_toml():
    study = Study.from_dict(STUDY | ITEMS | {"treatment": [HOT_DECK]})
    assert Study.from_toml(study.to_toml()) == study


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rnus": 5}, 'Did you mean "runs"'),
        ({"population": {"built_in": "income"}}, 'Did you mean "incomes"'),
        ({"design": {"size": 601}}, "allows 2 to 600 units"),
        ({"design": {"strata": "group", "sizes": {"a": 5, "b": 5}}}, 'No sample size is given for "c"'),
        ({"unit_response": {"depends_on": "x", "rate": 0.5}}, "a mean rate and a slope"),
        ({"treatment": [HOT_DECK, HOT_DECK]}, "Several treatments are named"),
        ({"treatment": [{"name": "t", "calibration": {"totals": "t.csv"}}]}, "totals come from the population"),
        ({"treatment": [{"name": "t", "calibration": {"model": "xx"}}]}, 'no column "xx"'),
        ({"estimate": [{"variable": "y"}, {"name": "y", "variable": "x"}]}, "Two different estimates"),
        (ITEMS, "Impute it"),
    ],
)
def test_a_faulty_study_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        simulate(STUDY | change, FILES)


def test_a_population_with_gaps_has_no_true_value():
    with pytest.raises(InputError, match=r'"y" is missing in row 3'):
        simulate(STUDY | {"unit_response": {}}, {"units": UNITS.assign(y=UNITS["y"].where(UNITS.index != 2))})


def test_what_is_doubtful_in_the_population_s_file_is_said_once():
    coded = UNITS.assign(y=UNITS["y"].round().mask(UNITS.index % 20 == 0, -9))
    study = STUDY | {"runs": 3, "population": {"file": "units.csv"}}
    simulation = simulate(study, {"units.csv": coded.to_csv(index=False).encode()})
    assert [finding.severity for finding in simulation.findings() if "-9" in finding.message] == ["warning"]


@pytest.mark.parametrize("recode", [[], [{"variable": "x", "name": "class", "quantiles": 3}]])
@pytest.mark.parametrize("design", [STUDY["design"], {"size": 20, "cluster": "cluster"}])
def test_runs_that_are_made_together_equal_those_made_alone(design, recode):
    refused = {"name": "too fine", "calibration": {"model": "group:cluster"}, "categorical": ["cluster"]}
    treatments = [STUDY["treatment"][0] | {"recode": recode}, HOT_DECK, refused]
    together, alone = (Simulation(STUDY | {"design": design, "treatment": treatments}, FILES) for _ in range(2))
    together.advance(8)
    for _ in range(8):
        alone.advance(1)
    np.testing.assert_array_equal(together.runs.values, alone.runs.values)
    assert np.isfinite(together.runs.values[:, :2, 0, 0]).all() and together.runs.warned[2, "refused"] == 8
    assert (together.runs.warned, together.runs.wording) == (alone.runs.warned, alone.runs.wording)
