"""The promises of docs/safety.md, kept by a real server in a real browser."""

import copy
import io
import json
import re
import sys
import zipfile
from pathlib import Path
from urllib.parse import urlsplit

import pandas as pd
import pytest

from calimp_core import Analysis, save_project
from calimp_core.analysis.run import run
from calimp_core.report.contents import gather
from calimp_core.report.document import report_html
from pages.ui.steps import PAGES
from tests.support import markup
from tests.support.browser import ROOT, TIMEOUT_MS, Visitor, serve

pytestmark = [pytest.mark.browser, pytest.mark.slow]
# Anything that markup from tests.support.markup would have turned into.
MARKUP = """() => [...document.querySelectorAll("a, img, b, strong, tspan")]
    .filter(node => /decoy/.test(["href", "src", "xlink:href"].map(name => node.getAttribute(name)).join())
        || node.matches("b, strong, tspan[style*=bold]") && node.textContent === "decoy")
    .map(node => node.outerHTML.slice(0, 200) + " in " + node.parentNode.textContent.slice(0, 200))"""


def record_requests(context, page, own):
    """Every address that the page asks for. One that does not begin with `own` is stopped in the browser."""
    asked = []
    context.on("request", lambda request: asked.append(request.url))
    page.on("websocket", lambda socket: asked.append(socket.url.replace("ws://", "http://")))
    context.route(re.compile(f"^(?!{re.escape(own)})"), lambda route: route.abort())
    return asked


def another_tab(visitor):
    """A tab of the same browser, with the same cookies."""
    tab = copy.copy(visitor)
    tab.page = visitor.context.new_page()
    tab.page.set_default_timeout(TIMEOUT_MS)
    tab.main = tab.page.get_by_test_id("stMain")
    return tab


def send_project(tab, content, name="project.calimp"):
    file = {"name": name, "mimeType": "application/octet-stream", "buffer": content}
    tab.widget("Project or recipe").locator("input[type=file]").set_input_files(file)


def open_project(tab, content):
    send_project(tab.visit(), content)
    tab.page.wait_for_url(re.compile("/data"))
    return tab.settle()


def numbered_project(number):
    """Files of one name and size for every number. The total of y is 80 (3 + number)."""
    sample = "d,status,y\n" + "".join(f"10,yes,{y + number}\n" for y in (1, 2, 3, 6)) + "10,no,\n10,no,\n"
    recipe = {
        "sample": {"file": "sample.csv", "weight": "d", "response": "status", "respondent": ["yes"]},
        "calibration": {"model": "1", "totals": "totals.csv"},
        "estimate": [{"variable": "y"}],
    }
    return save_project(Analysis(recipe, {"sample.csv": sample.encode(), "totals.csv": b"total\n80\n"}))


def downloaded_total(tab):
    return pd.read_csv(io.BytesIO(tab.download("Download estimates"))).loc[0, "estimate"]


def listening_addresses(server):
    """From the kernel's table of sockets, in its own notation."""
    tables = [path for path in map(Path, ("/proc/net/tcp", "/proc/net/tcp6")) if path.exists()]
    if not tables:
        pytest.skip("needs Linux")
    sockets = [line.split() for path in tables for line in path.read_text().splitlines()[1:]]
    port = f":{urlsplit(server).port:04X}"
    return [local.removesuffix(port) for _, local, _, state, *_ in sockets if state == "0A" and local.endswith(port)]


def test_both_ways_to_start_listen_on_loopback_only(server):
    assert listening_addresses(server) == ["0100007F"]
    streamlit = (sys.executable, "-m", "streamlit", "run", "app.py")
    with serve(streamlit, port_flags=("--server.headless=true", "--server.port")) as other:
        assert listening_addresses(other) == ["0100007F"]


def test_every_page_keeps_the_users_text_as_text_and_asks_only_its_own_server(visitor):
    asked = record_requests(visitor.context, visitor.page, f"{visitor.address}/")
    open_project(visitor, save_project(markup.marked_up_analysis()))
    seen, made = "", {}
    for page in PAGES.values():
        tabs = visitor.go(page.title).main.get_by_role("tab").all_inner_texts()
        for place, label in enumerate(tabs or [""]):
            if place:
                visitor.tab(label)
            folds = visitor.main.locator("details:not([open]) > summary").filter(has_not_text="How this is computed")
            if folds.evaluate_all("folds => folds.map(fold => fold.click()).length"):
                visitor.settle()
            made[page.title, label] = visitor.page.evaluate(MARKUP)
            seen += visitor.text()
    assert {place: found for place, found in made.items() if found} == {}
    assert all(text in seen for text in (markup.HTML, markup.MARKDOWN, markup.REGION, markup.Y, markup.FILE))
    assert any("_stcore/stream" in url for url in asked)
    own = (f"{visitor.address}/", f"blob:{visitor.address}/", "data:")
    assert [url for url in asked if "decoy" in url or not url.startswith(own)] == []


def test_the_report_opens_offline_draws_its_charts_and_prints(browser, tmp_path):
    analysis, file = markup.marked_up_analysis(), tmp_path / "report.html"
    file.write_text(report_html(gather(analysis, run(analysis))), encoding="utf-8")
    with browser.new_context(offline=True) as context:
        page, faults = context.new_page(), []
        page.set_default_timeout(TIMEOUT_MS)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        asked = record_requests(context, page, file.as_uri())
        page.goto(file.as_uri())
        assert page.locator("figure:has(.main-svg .trace)").count() == page.locator("figure").count() > 3
        assert any(tick.endswith(markup.HTML[-13:]) for tick in page.locator("figure .ytick").all_text_contents())
        assert page.evaluate(MARKUP) == []
        assert page.pdf().startswith(b"%PDF")
    assert (asked, faults) == ([file.as_uri()], [])


def test_ten_tabs_at_once_each_get_their_own_answers(browser, visitor):
    stranger = Visitor(browser, visitor.address)
    with stranger.context:
        tabs = [visitor, stranger, *(another_tab(first) for first in [visitor, stranger] * 4)]
        # Each step is set off in all tabs before any is waited for.
        for tab in tabs:
            tab.page.goto(tab.address, wait_until="commit")
        for number, tab in enumerate(tabs):
            send_project(tab, numbered_project(number))
        for tab in tabs:
            tab.page.wait_for_url(re.compile("/data"))
            tab.main.get_by_role("tab").first.wait_for()
        for tab in tabs:
            tab.page.get_by_test_id("stSidebar").get_by_role("link", name="Export").click()
        assert [downloaded_total(tab) for tab in tabs] == pytest.approx([80 * (3 + number) for number in range(10)])


def test_a_reload_keeps_the_work_and_nobody_else_gets_it(browser, visitor):
    open_project(visitor, numbered_project(1)).go("Export").press("Parquet")
    stranger = Visitor(browser, visitor.address)
    with stranger.context:
        # The same address in another browser, and in another tab of this one.
        for other in (stranger, another_tab(visitor)):
            other.page.goto(visitor.page.url)
            assert "No survey is open" in other.settle().text()
        open_project(stranger, numbered_project(2)).go("Export")
        for tab in (visitor, stranger):
            tab.page.reload()
        assert [downloaded_total(tab.settle()) for tab in (visitor, stranger)] == pytest.approx([320, 400])
    assert pd.read_parquet(io.BytesIO(visitor.download("Download weights")))["weight"].sum() == pytest.approx(80)


def test_an_upload_neither_reads_nor_writes_a_path_on_the_server(visitor, tmp_path):
    decoy, planted = tmp_path / "decoy.csv", tmp_path / "planted.csv"
    decoy.write_text("d,y\n1,424242\n1,424242\n")
    recipe = f'estimate = [{{ variable = "y" }}]\n[sample]\nfile = {json.dumps(str(decoy))}\nweight = "d"\n'
    send_project(visitor.visit(), recipe.encode(), "recipe.toml")
    visitor.main.get_by_text("It holds no data").wait_for()
    assert visitor.main.get_by_role("button", name="Open with these files").is_disabled()

    # A project whose sample is fine, but whose totals and further members point outside it.
    source, project = zipfile.ZipFile(io.BytesIO(numbered_project(0))), io.BytesIO()
    decoy.write_text("total\n424242\n")
    climbing = "../" * len(ROOT.parts) + planted.relative_to(planted.anchor).as_posix()
    with zipfile.ZipFile(project, "w") as archive:
        for name in source.namelist():
            pointed = source.read(name).replace(b'"totals.csv"', json.dumps(str(decoy)).encode())
            archive.writestr(name, pointed if name == "recipe.toml" else source.read(name))
        for name in (str(planted), climbing):
            archive.writestr(name, "planted")
    text = open_project(visitor, project.getvalue()).go("Export").text()
    assert "has not been provided" in text
    assert "Download" not in text
    saved = zipfile.ZipFile(io.BytesIO(visitor.tab("Project").download("Download project")))
    assert not any(b"424242" in saved.read(name) for name in saved.namelist())
    assert list(tmp_path.iterdir()) == [decoy]
