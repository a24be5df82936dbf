"""The Lab in Chromium: from the click on a lesson to its first picture, each time on a fresh server."""

import argparse
import statistics
from typing import Any

from calimp_core.simulation.lessons import LESSONS
from tests.support.browser import Visitor, chromium, serve

# Timed inside the page, from the click to the first frame after estimates have been drawn.
STOPWATCH = """() => {
    window.pictured = new Promise(resolve => document.addEventListener('click', () => {
        const started = performance.now();
        const look = () => {
            const drawn = document.querySelector('[data-testid=stPlotlyChart] .scatterlayer .point');
            requestAnimationFrame(drawn ? () => resolve(performance.now() - started) : look);
        };
        look();
    }, {capture: true, once: true}));
}"""


def first_picture(browser: Any, title: str, at_once: bool) -> float:
    """With `at_once`, the lesson is clicked as soon as its button shows, while the page is still loading."""
    with serve() as address:
        visitor = Visitor(browser, address).visit()
        visitor.page.get_by_test_id("stSidebar").get_by_role("link", name="Lab").click()
        button = visitor.main.get_by_role("button", name=title)
        button.wait_for()
        if not at_once:
            visitor.settle()
        visitor.page.evaluate(STOPWATCH)
        button.click()
        visitor.main.locator(".scatterlayer .point").first.wait_for(state="attached")
        seconds = float(visitor.page.evaluate("window.pictured")) / 1000
        visitor.context.close()
    return seconds


def main(repeats: int) -> None:
    with chromium() as browser:
        for lesson in LESSONS.values():
            for label, at_once in (("page loaded", False), ("page still loading", True)):
                times = [first_picture(browser, lesson.title, at_once) for _ in range(repeats)]
                median, longest = statistics.median(times), max(times)
                print(f"{lesson.title}, {label}: median {median:.2f} s, longest {longest:.2f} s", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    main(parser.parse_args().repeats)
