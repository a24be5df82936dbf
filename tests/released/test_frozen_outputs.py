"""Recipes and projects of the release eee023d give the outputs that it wrote for them.

The inputs are synthetic. A file in `outputs` may change only to correct a wrong result, in a commit that says why.
Later releases may add columns and reword sentences, so of a text file only the name is kept.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from calimp_core import Analysis, Recipe
from tests.support.command import calimp

HERE = Path(__file__).parent
SAVED = sorted(path for path in (HERE / "recipes").iterdir() if path.suffix in (".toml", ".calimp"))
SENTENCES = {"note", "reason", "problem"}


def read(path):
    semicolons = {"sep": ";", "decimal": ","} if path.stem.endswith("_semicolon") else {}
    return pd.read_csv(path, **semicolons)


def differing_columns(frozen, found):
    for name, expected in frozen.items():
        if name in SENTENCES:
            same = expected.isna().equals(found[name].isna())
        elif expected.dtype.kind == "f":
            rounding = 1e-12 * np.abs(np.nan_to_num(expected, posinf=0, neginf=0)).max(initial=0) + 1e-9
            same = np.allclose(found[name].astype(float), expected, 1e-7, rounding, equal_nan=True)
        else:
            same = expected.equals(found[name])
        if not same:
            yield name


@pytest.mark.parametrize("saved", SAVED, ids=lambda path: path.name)
def test_the_outputs_are_those_of_the_release(saved, tmp_path):
    status, errors = calimp("run", saved, "--out", tmp_path)
    assert status == 0, errors
    files = sorted((HERE / "outputs" / saved.stem).iterdir())
    assert files and [path.name for path in files if not (tmp_path / path.name).exists()] == []
    for path in (path for path in files if path.suffix == ".csv"):
        frozen, found = read(path), read(tmp_path / path.name)
        assert list(found.columns[: frozen.shape[1]]) == list(frozen.columns), path.name
        assert len(found) == len(frozen), path.name
        assert list(differing_columns(frozen, found)) == [], path.name


def test_the_recipes_use_every_table_of_the_release():
    tables = "sample answers file recode treatment calibration weights alternative imputation multiple_imputation "
    tables += "estimate variance diagnostics bias replicates release imputed_file output"
    recipes, plain = [Analysis.open(path).recipe for path in SAVED], Recipe()
    assert [key for key in tables.split() if all(getattr(r, key) == getattr(plain, key) for r in recipes)] == []
