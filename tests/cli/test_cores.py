"""The command gives the same bytes on several cores as on one."""

import os
import sys

import pytest

from calimp_core.cli import cores
from calimp_core.simulation.examples import load_example
from tests.support.command import calimp, write_example

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux uses several processes.")
TABLE = {"rows": ["poor_health", "income_group", "birth"], "columns": ["sex"]}


@pytest.fixture
def forks(monkeypatch):
    made, fork = [], os.fork
    monkeypatch.setattr(cores, "FEWEST_CELLS", 0)
    monkeypatch.setattr(os, "fork", lambda: made.append(1) or fork())
    return made


def result(folder, monkeypatch, count, **changes):
    monkeypatch.setattr(cores, "_cores", lambda: count)
    example, out = load_example("life_and_health"), folder / f"on {count}"
    said = calimp("run", write_example(example, folder, example.recipe.but(**changes)), "--out", out)
    return said, {path.name: path.read_bytes() for path in out.glob("*.csv")}


def test_estimates_tests_and_findings_are_the_same(tmp_path, monkeypatch, forks):
    alone = result(tmp_path, monkeypatch, 1, table=[TABLE])
    assert not forks and alone[0][0] == 0 and "tests.csv" in alone[1]
    assert result(tmp_path, monkeypatch, 3, table=[TABLE]) == alone and len(forks) == 2


def test_a_refusal_in_another_process_is_the_commands_own(tmp_path, monkeypatch, forks):
    estimate = [{"variable": "poor_health"}, {"variable": "birth", "statistic": "mean"}]
    (status, errors), files = shared = result(tmp_path, monkeypatch, 2, estimate=estimate)
    assert forks and status == 2 and '"birth"' in errors and not files
    assert shared == result(tmp_path, monkeypatch, 1, estimate=estimate)
