"""Work that is kept in a folder outlasts the server."""

import copy

import pytest

from calimp_core.files.kept import kept_work
from pages.ui.shell.keeping import keep
from pages.ui.state import Workspace
from tests.support.app import Page

SAMPLE = b"id,region,d,y\n1,north,5,12\n2,north,5,3\n3,south,9,8\n4,south,9,9\n"


@pytest.fixture
def work(tmp_path, monkeypatch):
    monkeypatch.setenv("CALIMP_KEEP", str(tmp_path))
    work = Workspace()
    work.lab.set("design.size", 123)
    Page("data", work).upload("Sample file", "sample.csv", SAMPLE).set("Identifier", "y")
    return work


def test_a_new_session_continues_where_the_last_change_left_off(work, tmp_path):
    later, count = Workspace(), len(kept_work(tmp_path))
    page = Page("start", later).set("Continue this work")
    assert (page.app.title[0].value, later.snapshot()) == ("1 Data", work.snapshot())
    Page("data", later).upload("Sample file", "next.csv", SAMPLE.replace(b"12", b"13"))
    folder, *others = kept_work(tmp_path)
    assert (len(others) + 1, len(list(folder.iterdir()))) == (count, 2)


def test_neither_another_survey_nor_another_tab_overwrites_it(work, tmp_path):
    fork = copy.copy(work)
    for seed, tab in ((7, work), (8, fork)):
        tab.set("seed", seed)
        keep(tab, tmp_path)
    work.open(work.recipe.but(seed=9), dict(work.source.contents))
    keep(work, tmp_path)
    surveys = [state.parts["survey"] for state in kept_work(tmp_path).values() if "survey" in state.parts]
    assert [survey.choices.splitlines()[1] for survey in surveys] == ["seed = 9", "seed = 8", "seed = 7"]


def test_a_changed_copy_is_refused_and_changes_nothing(work, tmp_path):
    next(path for path in tmp_path.glob("*/*") if path.suffix != ".json").write_bytes(b"other")
    later = Workspace()
    assert '"sample.csv" has been changed' in Page("start", later).set("Continue this work").text("error")
    assert later.snapshot() == Workspace().snapshot()
