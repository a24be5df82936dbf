"""The package as a user installs it: in a clean environment, outside the checkout."""

import os
import subprocess
import sys

import pytest

from calimp_core.simulation.examples import load_example
from tests.support.browser import ROOT, Visitor, serve
from tests.support.command import calimp, write_example

pytestmark = [pytest.mark.slow, pytest.mark.browser]


def call(*command, cwd):
    done = subprocess.run([*map(str, command)], cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_installed_command_and_dashboard_work(origin, tmp_path, browser):
    scripts = tmp_path / "environment" / ("Scripts" if os.name == "nt" else "bin")
    call(sys.executable, "-m", "venv", scripts.parent, cwd=tmp_path)
    if origin == "wheel":
        call(scripts / "pip", "wheel", "--no-deps", ROOT, cwd=tmp_path)
    package = next(tmp_path.glob("calimp-*.whl")) if origin == "wheel" else f"git+{ROOT.as_uri()}"
    call(scripts / "pip", "install", "--no-compile", package, cwd=tmp_path)

    recipe = write_example(load_example("business"), tmp_path)
    call(scripts / "calimp", "run", recipe, "--out", "installed", "--report", cwd=tmp_path)
    assert calimp("run", recipe, "--out", tmp_path / "checkout")[0] == 0
    installed, checkout = ((tmp_path / name / "estimates.csv").read_bytes() for name in ("installed", "checkout"))
    assert installed == checkout and (tmp_path / "installed" / "report.html").exists()

    with serve([scripts / "calimp"], cwd=tmp_path) as address:
        visitor = Visitor(browser, address)
        assert "with standard error" in visitor.open_example().go("Variance").text()
        visitor.context.close()
