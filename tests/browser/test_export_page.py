import io
import zipfile

import pandas as pd
import pytest

from tests.support.command import calimp

pytestmark = [pytest.mark.browser, pytest.mark.slow]


def test_the_downloads_are_what_the_command_makes_of_the_downloaded_project(visitor, tmp_path):
    visitor.open_example("Business survey").go("Export")
    buttons = {"estimates.csv": "estimates", "weights.csv": "weights", "completed.csv": "completed data"}
    files = {name: visitor.download(f"Download {what}") for name, what in buttons.items()}
    report = visitor.tab("Report").download("Download report").decode()
    book = pd.read_excel(io.BytesIO(visitor.download("Download workbook")), "estimates", engine="calamine")
    everything = zipfile.ZipFile(io.BytesIO(visitor.download("Download everything")))
    (tmp_path / "saved.calimp").write_bytes(visitor.tab("Project").download("Download project"))

    assert calimp("run", tmp_path / "saved.calimp", "--out", tmp_path / "out", "--report")[0] == 0
    for name, content in files.items():
        assert content == everything.read(name) == (tmp_path / "out" / name).read_bytes()
    assert {"report.html", "tables.xlsx"} < {*everything.namelist()}
    written = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert report.partition("</h1>")[2] == written.partition("</h1>")[2]
    assert "<h1>Quality report: Business survey (synthetic)" in report
    assert book["se"].tolist() == pytest.approx(pd.read_csv(tmp_path / "out" / "estimates.csv")["se"].tolist())


def test_a_recipe_opens_on_the_next_periods_file_and_lists_what_no_longer_fits(visitor, tmp_path):
    (tmp_path / "recipe.toml").write_text(
        'estimate = [{ variable = "income", by = ["region"] }]\n[sample]\nfile = "2025.csv"\nweight = "d"\n'
    )
    (tmp_path / "2026.csv").write_text("d,incomes,area\n2,10,north\n2,20,south\n")
    visitor.visit().upload("Project or recipe", tmp_path / "recipe.toml").upload("Sample", tmp_path / "2026.csv")
    visitor.click("Open with these files").main.get_by_text('Did you mean "incomes"?').wait_for()
    assert '2026.csv has no column "region"' in visitor.settle().text()
