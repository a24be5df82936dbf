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


class Page:
    """A page whose controls are used by their labels. `tabs` opens tabs, by the keys of their groups."""

    KINDS = ("selectbox", "multiselect", "number_input", "text_input", "radio", "checkbox", "button", "file_uploader")

    def __init__(self, name, work, **tabs):
        self.tabs = {f"tabs:{key}": label for key, label in tabs.items()}
        self.app = open_page(name, work, **self.tabs)

    def find(self, label, nth=0):
        return [widget for kind in self.KINDS for widget in self.app.get(kind) if widget.label == label][nth]

    def run(self):
        for key, label in self.tabs.items():
            self.app.session_state[key] = label
        return self._checked(self.app.run())

    def _checked(self, app):
        assert not app.exception, "\n".join([*app.exception[0].stack_trace[-6:], app.exception[0].message])
        return self

    def set(self, label, value=None, nth=0):
        widget = self.find(label, nth)
        widget.click() if widget.type == "button" else widget.set_value(value)
        return self.run()

    def upload(self, label, name, content):
        return self.set(label, (name, content, "application/octet-stream"))

    def click_twice(self, button):
        """The second click was made before the page was redrawn. `button` may be its label."""
        (self.find(button) if isinstance(button, str) else button).click()
        states = self.app._tree.get_widget_states()
        # A browser reports only the button that was pressed.
        sent = [state for state in states.widgets if state.trigger_value or not state.HasField("trigger_value")]
        clicked = type(states)(widgets=sent)
        self.run()
        return self._checked(self.app._run(clicked)).run()

    def text(self, *kinds):
        shown = (element.value for kind in kinds for element in getattr(self.app, kind))
        return " ".join(shown).replace("\\", "").replace("\u2060", "")
