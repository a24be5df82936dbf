"""The dashboard in Chromium: from the command to a usable Start page, and from a changed choice to a redrawn page."""

import argparse
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.measure import spread
from benchmarks.publication import as_table
from calimp_core import Analysis, save_project
from tests.support.browser import Visitor, chromium, serve

STARTS = 5
# The page, the widget, and the choices made in it. None was made before, so none is in the cache.
CHANGES = [
    ("Variance", "Domains", ["sex", "birth"]),
    ("Variance", "Statistic", ["Mean", "Median"]),
    ("Calibration", "Distance", ["Raking", "Logit"]),
    ("Auxiliary variables", "Known for the sample only", ["education"]),
]
# Times a redraw inside the page, from the click to the first frame after the script has run and nothing is stale.
STOPWATCH = """() => {
    window.redrawn = new Promise(resolve => document.addEventListener('click', () => {
        const started = performance.now(), app = document.querySelector('[data-testid=stApp]');
        let ran = false;
        new MutationObserver(() => { ran = true; }).observe(app, {attributeFilter: ['data-test-script-state']});
        const look = () => {
            const idle = app.dataset.testScriptState === 'notRunning' && !document.querySelector('[data-stale=true]');
            requestAnimationFrame(ran && idle ? () => resolve(performance.now() - started) : look);
        };
        look();
    }, {capture: true, once: true}));
}"""
# Playwright's own waiting looks only twice a second, so the page is asked at every frame.
HAS_TEXT = "([selector, text]) => [...document.querySelectorAll(selector)].some(e => e.textContent.includes(text))"


def start_up(browser: Any) -> tuple[float, float]:
    """Seconds to the Start page, and from there to the example's Data page if it is clicked at once."""
    visitor = Visitor(browser, "")
    started = time.perf_counter()
    with serve() as address:
        visitor.page.goto(address)
        visitor.page.wait_for_function(HAS_TEXT, arg=["button", "Open Life and Health"])
        usable = time.perf_counter()
        visitor.page.get_by_role("button", name="Open Life and Health").click()
        visitor.page.wait_for_function(HAS_TEXT, arg=["h5", "responded"])
        opened = time.perf_counter()
    visitor.context.close()
    return usable - started, opened - usable


def redraw(visitor: Visitor, label: str, option: str) -> float:
    field = visitor.widget(label).locator("input").first
    field.click()
    field.fill(option)
    visitor.page.evaluate(STOPWATCH)
    visitor.page.get_by_role("option", name=option).first.click()
    seconds = float(visitor.page.evaluate("window.redrawn")) / 1000
    visitor.page.keyboard.press("Escape")
    visitor.settle()
    return seconds


def redraws(browser: Any, workload: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, serve() as address:
        project = Path(folder, "workload.calimp")
        project.write_bytes(save_project(Analysis.open(workload / "recipe.toml")))
        for page, label, options in CHANGES:
            visitor = Visitor(browser, address).visit().upload("Project or recipe", project).go(page)
            times = ", ".join(f"{option} {redraw(visitor, label, option):.2f} s" for option in options)
            print(f"{workload.name}, {page}, {label}: {times}", flush=True)
            visitor.context.close()


def added_questions(browser: Any, workload: Path) -> None:
    """On the Tables page, from none to six. The workload's first questions are imputed, and its last are not."""
    analysis = Analysis.open(workload / "recipe.toml")
    (table,) = as_table(analysis.recipe).table
    analysis = analysis.but(version=2, estimate=(), table=[table.but(rows=())])
    complete, imputed = table.rows[-3:], table.rows[:3]
    with tempfile.TemporaryDirectory() as folder:
        project = Path(folder, "workload.calimp")
        project.write_bytes(save_project(analysis))

        def added(names: Sequence[str]) -> list[float]:
            with serve() as address:
                visitor = Visitor(browser, address).visit().upload("Project or recipe", project).go("Tables")
                times = [redraw(visitor, "Questions", name) for name in names]
                visitor.context.close()
            return times

        for names in ((*complete, *imputed), (*imputed, *complete)):
            for name, *times in zip(names, *(added(names) for _ in range(STARTS)), strict=True):
                kind = "imputed" if name in imputed else "complete"
                print(f"{workload.name}, Tables, question {names.index(name) + 1}, {kind}: {spread(times)}", flush=True)


def main(workloads: Sequence[Path], publication: Path | None) -> None:
    with chromium() as browser:
        if publication:
            added_questions(browser, publication)
        if not workloads:
            return
        starts = zip(*(start_up(browser) for _ in range(STARTS)), strict=True)
        for label, times in zip(("Command to Start page", "Then to an example, clicked at once"), starts, strict=True):
            print(f"{label}: {spread(times)}", flush=True)
        for workload in workloads:
            redraws(browser, workload)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", type=Path)
    parser.add_argument("--publication", type=Path, help="a workload as for benchmarks.publication")
    main(**vars(parser.parse_args()))
