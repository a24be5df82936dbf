import os
import sys

# Tests run in parallel processes, where threads in the linear algebra only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from tests.support import browser as chromium_support
from tests.support.r import skip_or_fail

settings.register_profile(
    "seeded", derandomize=True, max_examples=60, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
_MAIN = sys.modules["__main__"]


@pytest.fixture(autouse=True)
def _own_main_module(monkeypatch):
    """Streamlit leaves the dashboard as `__main__`, which a later test's spawned process would run."""
    monkeypatch.setitem(sys.modules, "__main__", _MAIN)


@pytest.fixture(scope="session")
def browser():
    if chromium_support.chromium_path() is None:
        skip_or_fail("needs Chromium on the PATH, or named in the variable CHROMIUM")
    with chromium_support.chromium() as launched:
        yield launched


@pytest.fixture(scope="session")
def server(browser):
    with chromium_support.serve() as address:
        yield address


@pytest.fixture
def visitor(browser, server):
    tab = chromium_support.Visitor(browser, server)
    yield tab
    tab.context.close()
