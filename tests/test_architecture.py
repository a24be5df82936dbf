"""Each part of the core imports only the parts before it."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import calimp_core

CORE = Path(calimp_core.__file__).parent
ORDER = "errors lazy linalg recipe files grammar design auxiliary calibration imputation estimation diagnostics release"
ORDER = [*ORDER.split(), "analysis", "simulation", "report", "verbs", "cli"]


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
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
