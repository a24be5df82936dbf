"""SPSS and Stata output carries the labels of the input."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from calimp_core import Analysis, write_result

LABELS = {"sex": {1: "Kvinna", 2: "Man", 3: "Annat"}, "hours": {0: "None"}, "area": {"N": "North", "S": "South"}}


@pytest.fixture(scope="module")
def analysis(tmp_path_factory):
    path = tmp_path_factory.mktemp("labels") / "survey.sav"
    frame = pd.DataFrame({"weight": 2.0, "sex": [1, 2, np.nan, 2], "hours": [0, 7.5, 3, 1], "area": [*"NSSN"]})
    pyreadstat.write_sav(
        frame, str(path), column_labels={"sex": "Kön", "weight": "Before"}, variable_value_labels=LABELS
    )
    recipe = {
        "sample": {"weight": "weight"},
        "calibration": {"model": "1", "totals": [{"total": 12}]},
        "imputation": [{"variable": "sex", "methods": [{"method": "hot_deck"}]}],
    }
    return Analysis(recipe, {"sample": path.read_bytes()})


@pytest.mark.parametrize(("format", "ending"), [("spss", "sav"), ("stata", "dta")])
def test_codes_and_labels_come_back(analysis, tmp_path, format, ending):
    write_result(analysis.but(output={"format": format}), tmp_path)
    data, about = getattr(pyreadstat, f"read_{ending}")(str(tmp_path / f"completed.{ending}"))
    assert about.column_names_to_labels["sex"] == "Kön"
    weights = getattr(pyreadstat, f"read_{ending}")(str(tmp_path / f"weights.{ending}"))[1]
    assert (about.column_names_to_labels["weight"], weights.column_names_to_labels["weight"]) == ("Before", None)
    assert data["sex"].map(LABELS["sex"]).tolist() == pd.read_csv(tmp_path / "completed.csv")["sex"].tolist()
    # Stata cannot label text, so there the labels stand in the cells.
    assert about.variable_value_labels == {k: v for k, v in LABELS.items() if k != "area" or format == "spss"}
    assert data["area"][0] == {"spss": "N", "stata": "North"}[format]
