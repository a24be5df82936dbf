import gzip
import subprocess
import sys
import tracemalloc

import pandas as pd
import pytest

from calimp_core import Analysis, InputError
from calimp_core.files import limits
from calimp_core.files.source import FolderSource
from calimp_core.recipe.files import FileSpec
from tests.support.browser import ROOT
from tests.support.files import EXPECTED, NAMES, ROWS, read, text, xlsx, zipped


@pytest.mark.parametrize("form", ["text", "workbook", "parquet"])
@pytest.mark.parametrize(("limit", "noun"), [("MAX_ROWS", "rows"), ("MAX_COLUMNS", "columns"), ("MAX_CELLS", "cells")])
def test_the_shape_is_limited(monkeypatch, form, limit, noun):
    content = {"text": text(), "workbook": xlsx(data=[NAMES, *ROWS]), "parquet": pd.DataFrame(EXPECTED).to_parquet()}
    monkeypatch.setattr(limits, "MAX_SHEET_CELLS" if (form, noun) == ("workbook", "cells") else limit, 4)
    with pytest.raises(InputError, match=f"{noun}, but the limit is 4"):
        read(content[form])


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"a.csv": content})], ids=["gzip", "zip"])
def test_an_archive_that_unpacks_too_far_is_refused_before_it_is_held(monkeypatch, pack):
    content = pack(b"1,2\n" * 2**23)
    monkeypatch.setattr(limits, "MAX_BYTES", 30 * 2**20)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="unpacks to more than the limit of 30 MB"):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 20 * 2**20
    finally:
        tracemalloc.stop()


def test_a_file_on_disk_is_refused_by_its_size(monkeypatch, tmp_path):
    (tmp_path / "a.csv").write_bytes(text().encode())
    monkeypatch.setattr(limits, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="has more than the limit"):
        FolderSource(tmp_path).table(FileSpec(name="a.csv"))


def test_a_model_with_too_many_columns_is_refused():
    frame = pd.DataFrame({"d": 2.0, "a": range(10_001), "b": range(10_001)})
    recipe = {"sample": {"weight": "d", "categorical": ["a", "b"]}, "calibration": {"sample_model": "a + b"}}
    with pytest.raises(InputError, match="10,000 beside the largest term"):
        Analysis(recipe, {"sample": frame}).weights()


def test_the_manual_states_the_limits():
    manual = (ROOT / "docs" / "files.md").read_text(encoding="utf-8")
    stated = [limits.MAX_BYTES // 2**20, limits.MAX_ROWS, limits.MAX_COLUMNS, limits.MAX_CELLS, limits.MAX_SHEET_CELLS]
    assert [limit for limit in stated if f"| {limit:,} " not in manual] == []


def test_plain_text_needs_no_library_of_another_format():
    script = (
        "import sys; from calimp_core import Analysis; Analysis({}, {'sample': b'a,b\\n1,2'}).table;"
        "print(*{'duckdb', 'pyreadstat', 'python_calamine', 'pyarrow.parquet', 'streamlit'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.strip() == b""
