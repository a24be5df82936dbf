"""Slow work that is done while the visitor reads, and not while they wait."""

import gc
import sys
import threading
import time
from importlib import import_module

import streamlit as st

from calimp_core.garbage import without_garbage_collection

_IDLE_SECONDS, _DRAWING_SECONDS = 5.0, 0.5
_YOUNG_COLLECTIONS = 1000
_importing, _timing = threading.Lock(), threading.Lock()
_collection: threading.Timer | None = None


def load_core() -> None:
    """Import the numerical libraries. Two threads that did so at once could each find a module half made."""
    with _importing, without_garbage_collection():
        import_module("pages.ui.navigation")
        import_module("calimp_core.analysis")


def let_the_browser_draw() -> None:
    """Imports would slow the server just when the browser fetches the Start page's widgets from it."""
    if "calimp_core.analysis" not in sys.modules:
        time.sleep(_DRAWING_SECONDS)


def load_in_browser() -> None:
    """An unseen chart and table, for which the browser fetches the libraries that results will need."""
    with st.container(key="unseen"):
        st.dataframe({"": [0]})
        st.plotly_chart({"data": [{"type": "bar"}]})


def collect_when_idle() -> None:
    """Streamlit's own collection of garbage, turned off in config.toml, would hold up the end of every redraw."""
    global _collection
    # Python would also search all its objects in the middle of some redraws, for as long as the redraw itself takes.
    gc.set_threshold(*gc.get_threshold()[:2], _YOUNG_COLLECTIONS)
    with _timing:
        if _collection is not None:
            _collection.cancel()
        _collection = threading.Timer(_IDLE_SECONDS, gc.collect)
        _collection.daemon = True
        _collection.start()
