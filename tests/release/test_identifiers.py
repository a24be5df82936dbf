import numpy as np
import pandas as pd
import pytest

from calimp_core import Analysis
from calimp_core.analysis.release import public_use_file
from calimp_core.analysis.run import run
from calimp_core.errors import InputError
from calimp_core.files.table import Table
from calimp_core.release.identifiers import why_an_identifier
from calimp_core.report.contents import gather

RNG, ROWS = np.random.default_rng(5), 600
HOMES = np.repeat(np.arange(1, 301), 2)
IDENTIFYING = {
    "person": RNG.permutation(100 * HOMES + np.tile([1, 2], 300)),
    "db030": HOMES,
    "x1": RNG.choice(9 * 10**9, ROWS, replace=False) + 10**9,
    "mail": [f"person{number}@example.invalid" for number in range(ROWS)],
    "HomeId": RNG.permutation(HOMES),
}
HARMLESS = {
    "age": RNG.integers(0, 100, ROWS),
    "sorted_age": np.sort(RNG.integers(0, 100, ROWS)),
    "turnover": np.round(RNG.lognormal(16, 2, ROWS)),
    "paid": RNG.integers(0, 5000, ROWS),
    "share": RNG.random(ROWS),
    "region_id": RNG.integers(0, 25, ROWS),
    "town": RNG.choice([f"town {number}" for number in range(60)], ROWS),
}
FRAME = pd.DataFrame(IDENTIFYING | HARMLESS | {"d": 9.0, "y": np.where(RNG.random(ROWS) < 0.3, np.nan, HOMES / 7)})


def test_numbers_and_names_of_units_are_told_from_quantities_and_categories():
    table = Table.from_frame(FRAME, "sample")
    assert [name for name in table.columns if why_an_identifier(table, name)] == list(IDENTIFYING)


def analysis(**release):
    imputation = [{"variable": "y", "methods": [{"method": "hot_deck"}]}]
    return Analysis(
        {"sample": {"weight": "d"}, "imputation": imputation, "release": {"variables": "y", **release}}, FRAME
    )


def test_the_file_leaves_them_out_unless_they_are_kept_and_the_report_says_what_it_has():
    file = public_use_file(analysis())
    assert set(file.data) == {"weight", "y", *HARMLESS}
    assert set(file.listing.query("not in_file")["column"]) == {"d", *IDENTIFYING}
    (fix,) = next(finding.fixes for finding in file.findings if finding.code == "release_likely_identifiers")
    assert fix.value == tuple(IDENTIFYING)
    assert set(public_use_file(analysis(identifiers=True)).data) >= set(IDENTIFYING)
    kept = analysis(keep=["db030"])
    methods = gather(kept, run(kept)).methods["Public-use file"]
    assert "the columns weight, y, db030, age" in methods and "has not been checked" in methods
    with pytest.raises(InputError, match='"age" is to be kept, but is also left out'):
        public_use_file(analysis(keep=["age"], drop=["age"]))
