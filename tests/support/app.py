"""The pages without a browser: quick, for everything that needs no upload, download or picture."""

from streamlit.testing.v1 import AppTest

from pages.ui.state import Workspace
from tests.support.browser import ROOT


def example_workspace(name="life_and_health"):
    work = Workspace()
    work.open_example(name)
    return work


def open_page(name, work=None, **session_state):
    """Run a page on a workspace. `tabs:<key>` in `session_state` opens a tab."""
    app = AppTest.from_file(str(ROOT / "app.py"), default_timeout=120)
    app.session_state["workspace"] = work or Workspace()
    for key, value in session_state.items():
        app.session_state[key] = value
    app.run().switch_page(f"pages/{name}.py")
    for key, value in session_state.items():
        app.session_state[key] = value
    app.run()
    assert not app.exception, app.exception
    return app
