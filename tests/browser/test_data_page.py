import pytest

pytestmark = [pytest.mark.browser, pytest.mark.slow]


def test_a_missing_code_is_declared_and_totals_are_typed(visitor, tmp_path):
    sample = "Tabell\r\n\r\nlän;d;y\r\nSkåne;2,5;1\r\nSkåne;2,5;-9\r\nÖrebro;2,5;3\r\nÖrebro;2,5;4\r\n"
    (tmp_path / "urval.csv").write_bytes(sample.encode("cp1252"))
    visitor.visit("data").upload("Sample file", tmp_path / "urval.csv").tab("Files")
    assert "encoding cp1252, semicolon between cells, decimal comma and names in row 3" in visitor.text()
    assert "look like missing codes" in visitor.text()
    visitor.fill("Missing codes in every column", -9).page.keyboard.press("Escape")
    assert "look like missing codes" not in visitor.text()

    visitor.tab("Population totals").choose("Variables with known totals", "län")
    assert visitor.download("Download the template").decode("utf-8-sig").split() == [
        "län,of,total",
        "Skåne,,",
        "Örebro,,",
    ]
    visitor.press("Typed in").click("Add 2 rows")
    for row, total in enumerate(("4", "7"), 1):
        grid = visitor.main.get_by_test_id("stDataFrame").first
        grid.dblclick(position={"x": 800, "y": 16 + 33 * row})
        field = visitor.page.locator("#portal input")
        field.fill(total)
        field.press("Enter")
        visitor.settle()
    visitor.click("Calibrate to these totals")
    assert visitor.download("Download table").decode("utf-8-sig").split()[1].startswith("län,units,2,11")
