"""A frame summed in parts through the database gives what pandas gives."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest

from calimp_core import Analysis, InputError
from calimp_core.files import limits, streaming
from tests.support.files import zipped

HOSTILE = """x"); DROP TABLE parts; --'"""
RNG = np.random.default_rng(1)
FRAME = pd.DataFrame(
    {
        "län": RNG.choice(["Skåne", "NA", "a'b\"c", "two\nlines"], 900),
        "code": RNG.choice(["0180", "0114", "1280"], 900),
        HOSTILE: RNG.gamma(3, 900, 900).round(2),
    }
)
CSV = FRAME.to_csv(index=False, lineterminator="\n")
SWEDISH = "Register\n\n" + FRAME.to_csv(index=False, sep=";", decimal=",", lineterminator="\n") + "\nKälla: synthetic\n"
FORMS = {
    "csv": CSV.encode(),
    "swedish": SWEDISH.encode("cp1252"),
    "sep line": ("sep=|\n" + FRAME.to_csv(index=False, sep="|", lineterminator="\n")).encode(),
    "utf-16": CSV.encode("utf-16"),
    "gzip": gzip.compress(CSV.encode()),
    "zip": zipped({"frame.csv": CSV}),
    "parquet": FRAME.to_parquet(),
}


@pytest.fixture
def in_parts(monkeypatch):
    for name, value in {"LARGE_BYTES": 0, "BLOCK_BYTES": 4000, "BLOCK_ROWS": 200}.items():
        monkeypatch.setattr(streaming, name, value)
    monkeypatch.setattr(limits, "MAX_ROWS", 800)  # So the frame cannot be read whole.


def analysis(frame, model=f"län:code + `{HOSTILE}` + code:`{HOSTILE}` + 1", **options):
    sample = FRAME[:150].assign(d=6).to_csv(index=False).encode()
    recipe = {
        "sample": {"weight": "d"},
        "calibration": {"model": model, "frame": "f"},
        "file": [{"name": "f", **options}],
    }
    return Analysis(recipe, {"sample": sample, "f": frame})


def check(result):
    weights, sample = result.weights()["weight"], FRAME[:150]
    counts, sums = FRAME.groupby(["län", "code"]).size(), FRAME.groupby("code")[HOSTILE].sum()
    np.testing.assert_allclose(weights.groupby([sample["län"], sample["code"]]).sum(), counts, rtol=1e-9)
    np.testing.assert_allclose((weights * sample[HOSTILE]).groupby(sample["code"]).sum(), sums, rtol=1e-9)


@pytest.mark.parametrize("frame", [FORMS["swedish"], FRAME], ids=["file", "data frame"])
def test_a_frame_in_memory(frame):
    check(analysis(frame))


@pytest.mark.parametrize("form", FORMS)
def test_a_frame_in_parts(in_parts, form):
    check(analysis(FORMS[form]))


@pytest.mark.parametrize(("cell", "said"), [("", "is missing"), ("lots", '"lots"')])
def test_a_fault_late_in_a_large_frame_is_refused_with_its_row(in_parts, cell, said):
    faulty = FRAME.astype(str)
    faulty.loc[849, HOSTILE] = cell
    with pytest.raises(InputError, match=said) as refusal:
        analysis(faulty.to_csv(index=False).encode()).weights()
    assert sum(map(int, re.search(r"in row (\d+) of f.* the first (\d+) rows", str(refusal.value)).groups())) == 850


def test_all_parts_are_read_by_one_decimal_mark(in_parts):
    def total(rows, **options):
        inputs = analysis(f"y\tx\n{rows}".encode(), **options).inputs
        return inputs.frame_totals([((), ("x",))]).margins[0].values[0]

    clear, unclear = "1234567\t0,5\n" * 400, "1234567\t1.000\n" * 2000
    assert total(clear + unclear) == total(unclear + clear, decimal=",") == 2_000_200
    assert total("12345,5\t1.000\n" + unclear) == 2_001_000
    with pytest.raises(InputError, match="decimal points in one part of f and decimal commas in another"):
        total(unclear + clear)


def test_a_column_that_the_frame_lacks_is_named(in_parts):
    with pytest.raises(InputError, match='no column "d" in f'):
        analysis(FORMS["csv"], "d").weights()
