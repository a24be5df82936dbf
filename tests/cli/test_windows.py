"""What recipes and consoles on Windows bring with them."""

import io
import sys

import pytest

from calimp_core import cli
from tests.support.command import calimp


def run(tmp_path, path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "table.csv").write_text("d,y\n2,1\n2,3\n")
    (tmp_path / "recipe.toml").write_text(f'[sample]\nfile = {path}\nweight = "d"\n[[estimate]]\nvariable = "y"\n')
    return calimp("run", tmp_path / "recipe.toml", "--out", tmp_path / "out")


@pytest.mark.parametrize("path", [r'"data\table.csv"', r'"C:\Users\me\table.csv"', r'"data\sample.csv"'])
def test_a_backslash_in_double_quotes_is_named(tmp_path, path):
    status, message = run(tmp_path, path)
    assert status == 2
    assert "backslash" in message and "single quotes" in message


def test_the_path_in_single_quotes_works_on_any_system(tmp_path):
    assert run(tmp_path, r"'data\table.csv'")[0] == 0


def test_a_sign_that_the_code_page_lacks_is_spelt_out(monkeypatch):
    output = io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\n")
    monkeypatch.setattr(sys, "stdout", output)
    monkeypatch.setattr(cli, "app", lambda: print("−1.5 ≤ å", flush=True))
    cli.main()
    assert output.buffer.getvalue() == b"-1.5 <= \xe5\n"
