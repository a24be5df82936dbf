"""The manual's examples run, its links lead somewhere, and its reference is current.

A `toml` block replaces top-level keys of an example's recipe and is run; a page's `python` blocks run in order.
Both start in a folder with the example's files. A comment on the line before a block may name another example,
or say "parse only" or "study".
"""

import re
import tomllib

import pytest

from calimp_core import Recipe
from calimp_core.simulation.examples import load_example
from calimp_core.simulation.examples.business import next_wave
from docs.make_reference import reference
from tests.support.browser import ROOT
from tests.support.command import calimp, write_example
from tests.support.r import run_r

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- (?P<note>[^\n]*?) -->\n+)?```(?P<language>\w+)\n(?P<code>.*?)```", re.DOTALL)


def blocks(page, language):
    found = BLOCK.finditer(page.read_text(encoding="utf-8"))
    return [(block["note"] or "", block["code"]) for block in found if block["language"] == language]


def example_of(note):
    return load_example(note.removeprefix("example: ") if note.startswith("example: ") else "life_and_health")


RECIPES = {f"{page.stem}-{n}": block for page in PAGES for n, block in enumerate(blocks(page, "toml"), 1)}


@pytest.mark.parametrize("name", RECIPES)
def test_recipes_run(name, tmp_path):
    note, text = RECIPES[name]
    example = example_of(note)
    if note == "parse only":
        assert Recipe.from_toml(text) != Recipe()
        return
    if note == "study":
        write_example(example, tmp_path)
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        command = ["simulate", tmp_path / "study.toml"]
    else:
        command = ["run", write_example(example, tmp_path, example.recipe.but(**tomllib.loads(text)))]
    status, errors = calimp(*command, "--out", tmp_path / "out")
    assert status == 0, errors
    assert any((tmp_path / "out").iterdir())


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.stem)
def test_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    if page.stem == "waves":
        (folder := tmp_path / "next_year").mkdir()
        for name, content in zip(("business.csv", "business_totals.csv"), next_wave(), strict=True):
            (folder / name).write_bytes(content)
    for note, code in blocks(page, "python"):
        write_example(example_of(note), tmp_path)
        exec(compile(code, page.name, "exec"), names)
    assert len(names) > 1


@pytest.mark.r
def test_the_job_shown_beside_r_survey_gives_its_numbers(tmp_path, monkeypatch):
    page, names = ROOT / "docs" / "from-other-software.md", {}
    write_example(example_of(""), tmp_path)
    monkeypatch.chdir(tmp_path)
    exec(blocks(page, "python")[0][1], names)
    ours, theirs = names["as_in_r"].table[1:], run_r(blocks(page, "r")[0][1], folder=tmp_path)
    assert ours["estimate"].tolist() == pytest.approx(theirs["poor_health"].tolist(), rel=1e-6)
    assert ours["se"].tolist() == pytest.approx(theirs["se"].tolist(), rel=1e-6)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([\w./-]+\.\w+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_reference_is_current():
    assert (ROOT / "docs" / "reference.md").read_text(encoding="utf-8") == reference(), (
        "run python -m docs.make_reference"
    )
