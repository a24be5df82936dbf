"""The Imputation page in Chromium."""

import pytest

pytestmark = [pytest.mark.browser, pytest.mark.slow]


@pytest.mark.parametrize("kind", ["Single", "Multiple"])
def test_a_second_click_on_impute_changes_nothing(visitor, kind):
    visitor.open_example("Household survey").go("Imputation").press(kind)
    visitor.choose("Variable", "spending: 477 missing, imputed").click("Do not impute")
    button = visitor.page.get_by_role("button", name="Impute this variable")
    button.scroll_into_view_if_needed()
    box = button.bounding_box()
    imputed = visitor.click("Impute this variable").text().partition("Distribution")[0]
    assert "Do not impute" in imputed
    for share in (0.1, 0.5, 0.8):
        visitor.page.mouse.click(box["x"] + share * box["width"], box["y"] + box["height"] / 2)
        assert visitor.settle().text().startswith(imputed)
