"""Keeping a visitor's work across a browser reload.

A reload starts a new Streamlit session, while the old one lingers in memory (server.disconnectedSessionTTL).
Each session leaves a random token in its tab's sessionStorage, which no other tab, address or cookie carries, and
the next session in that tab takes over the work that belongs to the token. Nothing is written to disk here.
"""

import copy
import os
import secrets
from pathlib import Path
from weakref import WeakValueDictionary

import streamlit as st

from pages.ui.shell.server import stay_offline
from pages.ui.state import Workspace, workspace

_SCRIPT = (Path(__file__).resolve().parents[3] / "assets" / "tab.js").read_text(encoding="utf-8")
_KEY = "tab_memory"
_exchange = st.components.v2.component(_KEY, js=_SCRIPT)
_work_by_token: WeakValueDictionary[str, Workspace] = WeakValueDictionary()

# For `streamlit run app.py`, which does not pass through the command.
stay_offline()


def keep_work() -> None:
    """Called at the top of every page run, before the workspace is used."""
    if st.context.url is None:
        return  # There is no browser.
    state = st.session_state
    token = state.setdefault("tab_token", secrets.token_urlsafe(32))
    ask = "workspace" not in state and len(_work_by_token) > 0
    answer = (state.get(_KEY) or {}).get("answer")
    if ask and isinstance(answer, dict) and answer.get("to") == token:
        earlier, ask = _work_by_token.get(str(answer.get("earlier"))), False
        state["workspace"] = Workspace() if earlier is None else forked(earlier)
    st.html(f"<style>.st-key-{_KEY} {{ display: none; }}</style>")
    _exchange(key=_KEY, data={"token": token, "ask": ask}, on_answer_change=lambda: None)
    if ask:
        st.stop()
    _work_by_token[token] = workspace()


def keeping_folder() -> Path | None:
    """Only whoever starts the server can name it. A visitor must not be able to reach the server's files."""
    return Path(folder) if (folder := os.environ.get("CALIMP_KEEP")) else None


def forked(work: Workspace) -> Workspace:
    """A copy that can be changed on its own, since a duplicated tab brings the token of one that is still open."""
    return copy.copy(work)
