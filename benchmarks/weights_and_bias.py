"""Each tab of the Weights and Bias pages on a workload: its first drawing and a redraw, without the browser's share."""

import argparse
import statistics
import time
from collections.abc import Callable
from pathlib import Path

from streamlit.testing.v1 import AppTest

from calimp_core import Recipe
from calimp_core.analysis.alternatives import saved
from pages.ui.state import Workspace

APP = Path(__file__).resolve().parents[1] / "app.py"
REDRAWS = 3
TABS = {
    "weights": ["Distribution", "Extreme weights", "Totals", "Influence", "Alternatives"],
    "bias": ["Balance", "Indicators", "Term by term", "Hold-out check", "Sensitivity"],
}


def opened(workload: Path) -> AppTest:
    """The dashboard with the workload's estimates made, and a raked alternative saved."""
    recipe = Recipe.from_toml((workload / "recipe.toml").read_text(encoding="utf-8"))
    raked = saved(recipe.but(calibration=recipe.calibration.but(distance="raking")), "Raked")
    work = Workspace()
    work.open(recipe.but(alternative=(raked,)), {path.name: path.read_bytes() for path in workload.glob("*.csv")})
    app = AppTest.from_file(str(APP), default_timeout=600)
    app.session_state["workspace"] = work
    return app.run()


def draw(app: AppTest, page: str, tab: str, clock: Callable[[], float]) -> float:
    app.switch_page(f"pages/{page}.py").session_state[f"tabs:{page}"] = tab
    started = clock()
    app.run()
    seconds = clock() - started
    if app.exception or app.error:
        raise SystemExit(f"{tab}: {[*app.exception, *app.error][0].value}")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", type=Path, nargs="+", help="folders with sample.csv, totals.csv and recipe.toml")
    parser.add_argument("--cpu", action="store_true", help="measure processor time, for a busy machine")
    arguments = parser.parse_args()
    clock = time.process_time if arguments.cpu else time.perf_counter
    for workload in arguments.workloads:
        app = opened(workload)
        for page, tabs in TABS.items():
            for tab in tabs:
                first, *again = (draw(app, page, tab, clock) for _ in range(1 + REDRAWS))
                print(f"{workload.name}, {tab}: first {first:.2f} s, redraw {statistics.median(again):.2f} s")


if __name__ == "__main__":
    main()
