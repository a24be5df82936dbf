"""A seeded random walk over whatever controls the pages show. It knows none of them by name."""

import contextlib
import copy
import random
from unittest import mock

import numpy as np
import pandas as pd
import streamlit as st
from streamlit.runtime.state.common import TESTING_KEY
from streamlit.testing.v1.util import patch_config_options

from calimp_core import Analysis, Recipe
from calimp_core.analysis.project import save_project
from pages.ui.change.opening import start_next_wave
from pages.ui.state import Workspace
from pages.ui.steps import PAGES
from tests.support.app import Page

RECIPE = {
    "version": 2,
    "sample": {"file": "sample.csv", "identifier": "id", "weight": "d", "strata": "region"}
    | {"response": "status", "respondent": "yes"},
    "calibration": {"totals": "totals.csv", "model": "region + sex"},
    "imputation": [{"variable": "income", "methods": [{"method": "ratio", "using": "tax"}, {"method": "mean"}]}],
    "estimate": [
        {"statistic": "mean", "variable": "income", "by": "region"},
        {"statistic": "proportion", "variable": "vote"},
    ],
}
TEXTS = ("", "x", "sex + tax", "total(income) / count()", "age > 40", "1", "<b>*å*</b> `", "region:sex")


def small_sample(seed, rows=150):
    rng = np.random.default_rng(seed)
    tax, answered = rng.gamma(4, 25, rows).round(1), rng.random(rows) < 0.75
    frame = pd.DataFrame({"id": np.arange(rows), "region": np.resize(["north", "south", "west"], rows), "d": 20})
    frame = frame.assign(area=np.arange(rows) % 30, sex=rng.choice(["f", "m"], rows), age=rng.integers(18, 80, rows))
    frame = frame.assign(tax=tax, status=np.where(answered, "yes", "no"))
    frame["income"] = np.where(answered & (rng.random(rows) < 0.8), (3 * tax + rng.normal(0, 20, rows)).round(), np.nan)
    frame["vote"] = np.where(answered, rng.choice(["left", "right", "neither"], rows), "")
    return frame.to_csv(index=False).encode()


FILES = {
    "sample.csv": small_sample(0),
    "totals.csv": b"region,sex,total\nnorth,,1100\nsouth,,1000\nwest,,900\n,f,1550\n,m,1450\n",
}


def uploads():
    analysis = Analysis(RECIPE, FILES)
    return FILES | {
        "next.csv": small_sample(1),
        "other.csv": b"town;w;y\n" + b"a;2;1,5\nb;3;2\n" * 9,
        "shares.csv": b"sex,share\nf,0.5\nm,0.5\n",
        "empty.csv": b"",
        "names.csv": b"a,b\n",
        "damaged.xlsx": b"PK\x03\x04\x00",
        "saved.calimp": save_project(analysis),
        "damaged.calimp": save_project(analysis)[:200],
        "recipe.toml": analysis.recipe.to_toml().encode(),
        "nonsense.toml": b"[sample]\nfile = 3",
    }


def small_workspace():
    work = Workspace()
    work.open(Recipe.from_dict(RECIPE), FILES)
    return work


def production_workspace():
    """Work in which the controls of tables, waves, outliers and a clustered design are there from the first step."""
    work = small_workspace()
    work.update("sample", strata=(), cluster="area")
    work.update("estimate.0", compare=True, where="age >= 20")
    work.append("estimate", {"statistic": "total", "variable": "income", "outliers": "conditional_bias"})
    start_next_wave(work, ("next.csv", small_sample(1)), None)
    work.set("table", [{"rows": ["vote", "income"], "columns": ["sex", "region"]}])
    work.set("screen", [{"variable": "income", "against": "tax"}])
    work.analysis().estimates()  # A refusal would hide most of the controls.
    return work


class Walk:
    """It prefers the controls and views that it has not yet `tried`. `log` is for the message of a failure."""

    def __init__(self, seed, work, pages=tuple(PAGES)):
        self.random, self.work, self.pages, self.uploads = random.Random(seed), work, pages, uploads()
        self.log, self.views, self.downloads, self.tried = [], {}, [], set()

    def take(self, steps):
        """Walk, and then undo back to the start and redo to the end."""
        with self._watching():
            self.page = Page(self.random.choice(self.pages), self.work)
            start, text = self.work.snapshot(), self.work.recipe.to_toml()
            actions = {self.use: 28, self.change_view: 10, self.go: 4, self.download: 2, self.undo: 2, self.reload: 1}
            try:
                for action in self.random.choices(list(actions), list(actions.values()), k=steps):
                    action()
                    assert Recipe.from_toml(self.work.recipe.to_toml()) == self.work.recipe
                self.run()
                end, count = self.work.snapshot(), len(self.work.history.done)
                self._retrace("Undo", count)
                assert (self.work.snapshot(), self.work.recipe.to_toml()) == (start, text)
                self._retrace("Redo", count)
                assert self.work.snapshot() == end
            except Exception as error:
                error.add_note("\n".join(self.log[-12:]))
                raise
        return count

    def _retrace(self, label, count):
        """Only the last step goes by the button, since every redraw costs time."""
        for _ in range(count - 1):
            self.work.move(back=label == "Undo")
        if count:
            self.page.set(label)

    @contextlib.contextmanager
    def _watching(self):
        """AppTest can open no tab, fold or popover and fetch no download, so these are noted as they are drawn."""

        def noting(name, note):
            original = getattr(st, name)

            def call(*arguments, **options):
                note(*arguments, **options)
                return original(*arguments, **options)

            return mock.patch.object(st, name, call)

        with (
            noting("tabs", lambda labels, key=None, **_: self.views.update({key: list(labels)})),
            noting("expander", lambda *_, key=None, **__: self.views.update({key: [True]})),
            noting("popover", lambda *_, key=None, **__: self.views.update({key: [True]})),
            noting("download_button", lambda label, data, *_, **__: self.downloads.append((label, data))),
            patch_config_options({"client.showErrorDetails": "full"}),
        ):
            yield

    def run(self):
        self.views, self.downloads = {}, []
        self.page.run()

    def go(self):
        name = self.random.choice(self.pages)
        self.log.append(f"go to {name}")
        self.page.app.switch_page(f"pages/{name}.py")
        self.page.tabs = {}
        self.run()

    def reload(self):
        self.log.append("reload")
        self.work = copy.copy(self.work)
        self.page = Page(self.page.app.session_state["page"], self.work)

    def undo(self):
        button = self.page.find(self.random.choice(["Undo", "Undo", "Redo"]))
        if not button.disabled:
            self.log.append(button.label)
            button.click()
            self.run()

    def _fresh(self, offered):
        name = self.random.choice([name for name in offered if name not in self.tried] or list(offered))
        self.tried.add(name)
        return offered[name]

    def change_view(self):
        if views := {(key, view): (key, view) for key, views in self.views.items() if key for view in views}:
            key, self.page.tabs[key] = self._fresh(views)
            self.log.append(f"open {key} {self.page.tabs[key]}")
            self.run()

    def download(self):
        if self.downloads:
            label, data = self.random.choice(self.downloads)
            self.log.append(label)
            assert data() if callable(data) else data

    def use(self):
        main = self.page.app.main
        widgets = [w for kind in (*Page.KINDS, "slider", "toggle") for w in main.get(kind) if not w.disabled]
        # More than one worker would start processes.
        if not (widgets := [widget for widget in widgets if widget.label != "Workers"]):
            return self.go()
        self.random.shuffle(widgets)  # Of several with one label, any may be used.
        widget = self._fresh({(widget.type, widget.label): widget for widget in widgets})
        self.log.append(f"{widget.type} {widget.label}: ")
        if widget.type == "button" and self.random.random() < 0.3:
            self.log[-1] += "twice"
            self.views, self.downloads = {}, []
            return self.page.click_twice(widget)
        self.log[-1] += str(self._operate(widget))[:80]
        return self.run()

    def _operate(self, widget):
        choice = self.random.choice
        if widget.type == "button":
            widget.click()
            return "once"
        if widget.type in ("selectbox", "radio", "multiselect"):
            # AppTest takes a value and formats it, while only the formatted options can be seen.
            return self._choose(widget)
        if widget.type == "file_uploader":
            name = choice([name for name in self.uploads if name.endswith(tuple(widget.proto.type) or "")])
            widget.set_value((name, self.uploads[name], "application/octet-stream"))
            return name
        if widget.type in ("number_input", "slider"):
            value = self._number(widget)
        else:
            value = choice(TEXTS) if widget.type == "text_input" else not widget.value
        widget.set_value(value)
        return value

    def _number(self, widget):
        proto, is_whole = widget.proto, widget.proto.data_type == widget.proto.INT
        now = widget.value or 0
        value = self.random.choice([now + proto.step, now - proto.step, now / 2, 0, 1, 3, -1])
        if getattr(proto, "has_min", True):
            value = max(value, proto.min)
        if getattr(proto, "has_max", True):
            value = min(value, proto.max)
        return int(value) if is_whole else float(value)

    def _choose(self, widget):
        options = list(widget.options)
        if widget.type == "multiselect":
            chosen = [widget.format_func(value) for value in widget.value]
            toggled = self.random.choice(options or ["-9"] * widget.proto.accept_new_options or [None])
            value = [label for label in chosen if label != toggled] + [toggled] * (toggled not in (*chosen, None))
        elif widget.type == "selectbox" and not widget.proto.HasField("default"):
            value = self.random.choice([*options, None])
        else:
            value = self.random.choice(options or [None])
        widget.set_value(value)
        widget.root.session_state[TESTING_KEY][widget.id] = str
        return value
