"""A real server on loopback and a real Chromium. Also used by the screenshot and benchmark scripts."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TIMEOUT_MS = 120_000
# Keeps Chromium itself from calling home.
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]


def chromium_path():
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


@contextlib.contextmanager
def serve(command=(sys.executable, "-m", "calimp_core"), cwd=ROOT, port_flags=("--no-browser", "--port")):
    """Start the dashboard and yield its address. Fails if the server logged a traceback."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with tempfile.TemporaryFile("w+") as log:
        server = subprocess.Popen([*command, *port_flags, str(port)], cwd=cwd, stdout=log, stderr=log)
        try:
            deadline = time.monotonic() + TIMEOUT_MS / 1000
            while server.poll() is None and time.monotonic() < deadline:
                with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
                    break
                time.sleep(0.02)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.kill()
            server.wait()
            log.seek(0)
            output = log.read()
            print(output if "Traceback" in output else "", end="", file=sys.stderr)
        assert "Traceback" not in output, output


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=QUIET)
        yield browser
        browser.close()


class Visitor:
    """One browser tab with its own cookies. Every action waits until the page has finished drawing."""

    def __init__(self, browser, address, width=1280, height=720, dark=False):
        self.address = address
        viewport = {"width": width, "height": height}
        self.context = browser.new_context(viewport=viewport, color_scheme="dark" if dark else "light")
        self.page = self.context.new_page()
        self.page.set_default_timeout(TIMEOUT_MS)
        self.main = self.page.get_by_test_id("stMain")

    def settle(self):
        self.page.wait_for_function(
            """() => {
                const busy = !document.querySelector('[data-testid=stApp][data-test-script-state=notRunning]')
                    || !document.querySelector('[data-testid=stMain] h1')
                    || document.querySelector('[data-stale=true], [data-testid=stSkeleton]')
                    || document.querySelector('[data-testid=stFileChipIconSpinner]');
                const now = performance.now();
                if (busy || !window.quietSince) window.quietSince = now;
                if (now - window.quietSince < 350) return false;
                window.quietSince = 0;
                return true;
            }""",
            polling=25,
        )
        assert self.page.get_by_test_id("stException").count() == 0, "the page raised an exception"
        return self

    def visit(self, path=""):
        self.page.goto(f"{self.address}/{path}")
        return self.settle()

    def open_example(self, title="Life and Health"):
        self.visit().click(f"Open {title}")
        self.page.wait_for_url(re.compile("/data"))
        return self.settle()

    def go(self, title):
        """Follow the sidebar's link."""
        self.page.get_by_test_id("stSidebar").get_by_role("link", name=re.compile(f"{title}$")).click()
        if title != "Start":
            self.main.get_by_role("heading", level=1, name=title).wait_for()
        return self.settle()

    def click(self, label, nth=0):
        """Press a button."""
        self.page.get_by_role("button", name=re.compile(f"(^| ){re.escape(label)}$")).nth(nth).click()
        return self.settle()

    def press(self, text, nth=0):
        """Click the text of a checkbox, a radio option or a fold."""
        self.main.get_by_text(text, exact=True).locator("visible=true").nth(nth).click()
        return self.settle()

    def tab(self, label):
        self.main.get_by_role("tab", name=label, exact=True).click()
        return self.settle()

    def widget(self, label, nth=0):
        """The element that holds the widget with this label."""
        labelled = self.page.get_by_test_id("stWidgetLabel").get_by_text(label, exact=True)
        return self.main.get_by_test_id("stElementContainer").filter(has=labelled).locator("visible=true").nth(nth)

    def choose(self, label, *options, nth=0):
        """Pick in a select box, or add to a multiselect."""
        for option in options:
            field = self.widget(label, nth).locator("input").first
            field.click()
            field.fill(option)
            self.page.get_by_role("option", name=option, exact=True).click()
            if self.widget(label, nth).get_by_test_id("stMultiSelect").count():  # Escape would clear a select box.
                self.page.keyboard.press("Escape")
            self.settle()
        return self

    def fill(self, label, value, nth=0):
        field = self.widget(label, nth).locator("input").first
        field.fill(str(value))
        field.press("Enter")
        return self.settle()

    def upload(self, label, path):
        with self.page.expect_response(re.compile("upload_file")):
            self.widget(label).locator("input[type=file]").set_input_files(path)
        return self.settle()

    def download(self, label, nth=0):
        """The bytes behind a download button."""
        with self.page.expect_download() as download:
            self.page.get_by_role("button", name=label).locator("visible=true").nth(nth).click()
        return Path(download.value.path()).read_bytes()

    def text(self):
        return self.main.inner_text().replace("\u2060", "")

    def screenshot(self, path, whole=True):
        """With `whole`, the window is made as tall as the page."""
        size = self.page.viewport_size
        if whole:
            height = self.main.evaluate("element => element.scrollHeight")
            self.page.set_viewport_size({**size, "height": max(height, size["height"])})
            self.settle()
        self.page.screenshot(path=path)
        self.page.set_viewport_size(size)
        return self
