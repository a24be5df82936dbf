"""An analysis of data frames, with its recipe and estimates given as dictionaries."""

import tomllib

import pandas as pd
import pytest

from calimp_core import Analysis, InputError, Recipe, run, weights, write_result
from tests.support.surveys import DESIGN, analyse, small_survey, small_totals

MEAN = {"statistic": "mean", "variable": "y"}
COMMON = {
    "calibration": {"model": "sex + x"},
    "imputation": [{"variable": "y", "methods": [{"method": "regression", "using": ["z"]}]}],
    "estimate": [MEAN],
    "replicates": {"count": 3},
    "weights": {},
}


@pytest.mark.parametrize(
    "more", [{"release": {"variables": ["y"], "publish_factors": True}}, {"multiple_imputation": {"imputations": 2}}]
)
def test_every_table_of_units_has_the_frames_index_and_no_file_has(more, tmp_path):
    plain = small_survey(rows=150, item_response=0.7).sample(frac=1, random_state=1).reset_index(drop=True)
    frame = plain.set_axis([f"unit {7 * row % 150}" for row in range(150)])
    more = more | {"output": {"format": "parquet"}}
    analysis, unindexed = (analyse(data, small_totals(plain), **COMMON, **more) for data in (frame, plain))
    tables, by_position = run(analysis).unit_tables, run(unindexed).unit_tables
    assert {"weights", "completed", "replicate_weights"} < tables.keys()
    for name, table in tables.items():
        rows = table["row"] - 1 if "row" in table else by_position[name].index
        assert table.index.equals(frame.index[rows]), name
    if "release" in more:
        (public,) = (table for name, table in tables.items() if name.startswith("public"))
        assert (frame["status"][public.index] == "yes").all()
        largest = weights.largest_units(analysis)
        assert largest.index.equals(frame.index[largest["row"] - 1])
    assert ((frame.assign(final=analysis.weights()["weight"])["final"] > 0) == (frame["status"] == "yes")).all()
    write_result(analysis, tmp_path / "indexed")
    write_result(unindexed, tmp_path / "plain")
    for path in (tmp_path / "plain").iterdir():
        assert path.read_bytes() == (tmp_path / "indexed" / path.name).read_bytes(), path.name


def test_a_frame_alone_is_the_sample_and_a_dictionary_an_estimate():
    frame = small_survey()
    analysis = Analysis({"sample": DESIGN}, frame)
    pd.testing.assert_frame_equal(analysis.estimate(MEAN)[0].to_frame(), analyse(frame, estimate=[MEAN]).estimates())
    for call, words in [
        (lambda: analysis.estimate({"statistc": "mean"}), 'Did you mean "statistic"'),
        (lambda: analysis.estimate("y"), "Pass a dictionary"),
        (lambda: Analysis("recipe.toml", frame), "Analysis.open"),
        (lambda: Analysis({}, {"sample": "sample.csv"}), "data frames or bytes"),
        (lambda: analysis.but(calibraton={}), 'Did you mean "calibration"'),
    ]:
        with pytest.raises(InputError, match=words):
            call()


def test_a_changed_distance_keeps_the_model_and_any_other_loss_is_said():
    frame = small_survey()
    analysis = analyse(frame, small_totals(frame), calibration={"model": "sex + x"}, variance={"level": 0.9})
    raked = analyse(frame, small_totals(frame), calibration={"model": "sex + x", "distance": "raking"})
    assert analysis.but(calibration={"distance": "raking"}).weights().equals(raked.weights())
    assert not raked.weights().equals(analysis.weights())
    with pytest.warns(UserWarning, match='loses "level"'):
        analysis.but(variance={"robust": True})


def test_saving_keeps_a_key_that_was_set_to_its_default():
    text = "version = 2\n[variance]\nrobust = false\nlevel = 0.95\n[[estimate]]\ncompare = false"
    changed = Recipe.from_toml(text).but(seed=4).with_value("variance.leverage", False)
    saved = tomllib.loads(changed.to_toml())
    assert saved["variance"] == {"level": 0.95, "leverage": False, "robust": False}
    assert saved["estimate"] == [{"compare": False}]
    options = Analysis(Recipe.from_dict(saved), small_survey()).defaults.variance
    assert (options.robust, options.leverage, options.whole_sample) == (False, False, True)
