"""What only a real browser does: double clicks, keys, and text that is not yet sent."""

import pytest

from tests.support.browser import Visitor

pytestmark = [pytest.mark.browser, pytest.mark.slow]
CONTRAST = """element => {
    const light = colour => {
        const [r, g, b] = colour.match(/[\\d.]+/g).map(part => ((part / 255 + 0.055) / 1.055) ** 2.4);
        return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
    };
    const style = getComputedStyle(element);
    return light(style.color) / light(style.backgroundColor);
}"""


def test_a_slow_double_click_removes_one_estimate_and_a_key_brings_it_back(visitor):
    def chosen():
        return visitor.main.get_by_role("combobox", name="Estimate", exact=True).input_value()

    visitor.open_example().go("Variance")
    first = chosen()
    box = visitor.page.get_by_role("button", name="Remove", exact=True).bounding_box()
    visitor.page.mouse.move(box["x"] + 20, box["y"] + 10)
    for count in (1, 2):  # The page is redrawn between the two clicks.
        visitor.page.mouse.down(click_count=count)
        visitor.page.mouse.up(click_count=count)
        visitor.settle()
    assert chosen() != first
    visitor.page.keyboard.press("Control+z")
    visitor.page.get_by_text("Undid the removal of the estimate").wait_for()
    visitor.settle()
    assert chosen() == first


def test_a_title_typed_just_before_the_download_is_in_the_report(visitor):
    visitor.open_example().go("Export").tab("Report")
    visitor.widget("The survey's name in the report").locator("input").press_sequentially("Spring round")
    assert b"Spring round" in visitor.download("Download report")


def test_the_switch_is_in_sight_and_chips_are_legible_in_the_dark(browser, server):
    visitor = Visitor(browser, server, dark=True).open_example("Business survey").go("Imputation")
    assert visitor.widget("Imputation").bounding_box()["y"] < 200
    assert visitor.main.locator("[data-tag]").first.evaluate(CONTRAST) >= 4.5
    visitor.context.close()
