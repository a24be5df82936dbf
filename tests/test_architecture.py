"""The boundaries that docs/architecture.md describes."""

import ast
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import calimp_core
from calimp_core.estimation.statistics import statistics

CORE = Path(calimp_core.__file__).parent
ORDER = "errors lazy recent garbage memory linalg recipe files grammar variables design auxiliary calibration"
ORDER = [*ORDER.split(), "imputation", "estimation", "diagnostics", "release"]
ORDER += ["analysis", "simulation", "report", "verbs", "cli"]


ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(base.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for base in (CORE, ROOT / "pages")
    for path in base.rglob("*.py")
}


@cache
def nodes_of(path):
    kinds = ast.Import | ast.ImportFrom | ast.Attribute | ast.Compare | ast.Match | ast.Call
    return [node for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if isinstance(node, kinds)]


def modules_with(is_fault):
    return {name for name, path in SOURCES.items() if any(map(is_fault, nodes_of(path)))}


def outside(names, *packages):
    return {name for name in names if not name.removeprefix("calimp_core.").startswith(packages)}


def imported_by(path):
    for node in nodes_of(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_part_has_its_place_in_the_order():
    assert {path.stem for path in CORE.iterdir() if not path.name.startswith(("_", "py."))} == set(ORDER)


@pytest.mark.parametrize("part", ORDER)
def test_a_part_imports_only_earlier_parts_and_never_the_dashboard(part):
    allowed = ORDER[: ORDER.index(part) + 1]
    faults = [
        f"{path.relative_to(CORE)} imports {name}"
        for path in [*CORE.glob(f"{part}.py"), *CORE.glob(f"{part}/**/*.py")]
        for name in imported_by(path)
        if name.split(".")[0] in ("streamlit", "pages")
        or (name.startswith("calimp_core") and name.split(".")[1] not in allowed)
    ]
    assert faults == []


def test_no_modules_of_the_core_import_each_other_in_a_circle_not_even_inside_functions():
    def module_of(name):
        return name if name in SOURCES or not name else module_of(name.rpartition(".")[0])

    graph = {name: {*map(module_of, imported_by(path))} - {name, ""} for name, path in SOURCES.items()}
    assert "calimp_core.analysis.multiple" in graph["calimp_core.analysis.analysis"]
    TopologicalSorter({name: graph[name] for name in outside(graph, "pages")}).prepare()


def test_only_the_designs_read_strata_and_fractions():
    readers = modules_with(lambda node: getattr(node, "attr", "") == "first_stage")
    assert readers and outside(readers, "design.") == set()


def statistics_asked_for(node):
    """The names with which a comparison, a match or an `isin` compares something that is called a statistic."""
    if isinstance(node, ast.Compare):
        sides = [node.left, *node.comparators]
    elif isinstance(node, ast.Match):
        sides = [node.subject, *(case.pattern for case in node.cases)]
    elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") in ("isin", "eq"):
        sides = [node.func.value, *node.args]
    else:
        return set()
    names = {part.value for side in sides for part in ast.walk(side) if isinstance(part, ast.Constant)} & {
        *statistics()
    }
    return (
        names if names and any(ast.unparse(side).endswith(("statistic", "'statistic']")) for side in sides) else set()
    )


def test_only_the_statistics_know_which_statistic_it_is():
    assert (
        outside(modules_with(lambda node: statistics_asked_for(node) - {"total", "mean"}), "estimation.statistics")
        == set()
    )
    # A public-use file has a choice of its own between totals and means.
    asking = modules_with(statistics_asked_for)
    assert (
        asking
        and outside(
            asking, "estimation.statistics", "release.", "design.formula", "analysis.release", "simulation.inference"
        )
        == set()
    )


def test_few_places_ask_whether_the_recipe_has_multiple_imputation():
    def asks(node):
        return isinstance(node, ast.Compare) and getattr(node.left, "attr", "") == "multiple_imputation"

    # These choose the completion, read its keys, describe them, or edit them. All else goes through `Completion`.
    allowed = ("analysis.analysis", "analysis.multiple", "simulation.treatments", "report.contents", "report.methods")
    assert modules_with(asks) and outside(modules_with(asks), *allowed, "pages.imputation") == set()


def test_a_run_loads_no_library_that_it_does_not_need():
    heavy = ["streamlit", "plotly", "duckdb", "pyreadstat", "jinja2", "scipy.stats", "scipy.optimize", "joblib"]
    code = f"import sys, calimp_core.cli, calimp_core.analysis.run; print(*set({heavy}) & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split() == []


def test_the_start_page_can_be_drawn_before_the_numerical_libraries_are_imported():
    code = (
        "import sys; from pages.ui import state; from pages.ui.shell import frame, persistence; "
        "work = persistence.forked(state.Workspace()); "
        "print(work.has_sample, *{'pandas', 'scipy', 'pydantic'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, cwd=CORE.parent)
    assert done.stdout.split() == ["False"]
