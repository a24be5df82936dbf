"""Work on a large scale gives the same numbers in less memory, or is refused before it starts."""

import warnings

import numpy as np
import pandas as pd
import pytest

from calimp_core import InputError, memory, run, write_result
from calimp_core.analysis import multiple, multiple_stages
from calimp_core.files.writing import csv_bytes
from calimp_core.imputation import methods
from calimp_core.imputation import multiple as chains
from tests.support.surveys import analyse

RANDOM = np.random.default_rng(1)
FRAME = pd.DataFrame({"d": 5.0, "x": RANDOM.normal(size=200), "id": [f"u{n}" for n in range(200)]})
FRAME["y"] = (FRAME["x"] + RANDOM.normal(size=200)).where(np.arange(200) % 3 > 0)
ESTIMATE = [{"variable": "x"}, {"variable": "y"}]


def imputed(count=3, **recipe):
    models = {"imputations": count, "variables": [{"variable": "y", "using": ["x"]}]}
    totals = pd.DataFrame({"of": [None, "y"], "total": [1000, 40]}) if recipe else None
    return analyse(FRAME, totals, {"weight": "d"}, multiple_imputation=models, estimate=ESTIMATE, **recipe)


def test_the_completed_sets_are_written_one_by_one(tmp_path, monkeypatch):
    whole = run(imputed()).unit_tables["completed"]
    monkeypatch.setattr(multiple, "completed_data", None)
    write_result(imputed(), tmp_path)
    assert (tmp_path / "completed.csv").read_bytes() == csv_bytes(whole)


def test_weightings_that_are_not_held_give_the_same_result(monkeypatch):
    held = run(imputed(calibration={"model": "1 + y"}))
    monkeypatch.setattr(multiple_stages, "MAX_WEIGHTS_HELD", 0)
    again = run(imputed(calibration={"model": "1 + y"}))
    for name, table in (held.tables | held.unit_tables).items():
        pd.testing.assert_frame_equal((again.tables | again.unit_tables)[name], table)


def test_what_cannot_fit_is_refused_before_anything_is_imputed(monkeypatch):
    monkeypatch.setattr(chains, "run_chain", None)
    with monkeypatch.context() as patch:
        patch.setattr(multiple, "MAX_COMPLETED_CELLS", 1000)
        with pytest.raises(InputError, match="too large for one table"):
            run(imputed())
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e5)
    with pytest.raises(InputError, match="67,000 imputed values would need"):
        run(imputed(1000))


def test_an_identifier_as_a_predictor_is_named(monkeypatch):
    monkeypatch.setattr(methods, "MAX_CATEGORIES", 100)
    imputation = [{"variable": "y", "methods": [{"method": "regression", "using": ["x", "id"]}]}]
    with pytest.raises(InputError, match='"id" has 200 categories'):
        analyse(FRAME, None, {"weight": "d"}, imputation=imputation, estimate=ESTIMATE).estimates()


@pytest.mark.parametrize("recipe", [{}, {"multiple_imputation": {"imputations": 2}}], ids=["single", "multiple"])
def test_many_imputed_variables_raise_no_warning_of_a_library(recipe, tmp_path):
    frame = pd.DataFrame({"d": 5.0, "id": FRAME["id"][:40], **{f"y{n}": FRAME["y"][:40] for n in range(110)}})
    imputation = [{"variable": name, "methods": [{"method": "hot_deck"}]} for name in frame.columns[2:]]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        write_result(
            analyse(frame, None, {"weight": "d", "identifier": "id"}, imputation=imputation, **recipe), tmp_path
        )
    assert "y109_donor" in pd.read_csv(tmp_path / "completed.csv")
