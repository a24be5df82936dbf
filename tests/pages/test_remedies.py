"""A warning can be acted on from the page that shows it."""

from pathlib import Path

import pytest

import calimp_core
from pages.ui.remedies import REMEDIES
from tests.support.app import example_workspace, open_page


def press(app, label):
    return next(button for button in app.button if button.label.replace("\\", "") == label).click().run()


@pytest.mark.parametrize("key", REMEDIES)
def test_each_button_sets_a_key_that_a_finding_names(key):
    work, remedy = example_workspace(), REMEDIES[key]
    assert work.get(remedy.path) != remedy.value
    work.set(remedy.path, remedy.value)
    assert key in work.recipe.to_toml()
    assert any(key in path.read_text(encoding="utf-8") for path in Path(calimp_core.__file__).parent.glob("*/*.py"))


def test_one_click_applies_a_remedy_and_ends_its_warning():
    work = example_workspace("household")
    work.set("calibration.sample_model", "taxed_income")
    app = open_page("variance", work)
    [warning] = [warning.value for warning in app.warning if "unstable" in warning.value]
    assert "true" not in warning
    press(app, "Use the whole sample")
    assert work.recipe.variance.whole_sample
    assert not [warning for warning in app.warning if "unstable" in warning.value]


def test_a_variable_with_a_clear_bias_is_added_to_the_model():
    work = example_workspace()
    app = press(open_page("bias", work), "Add income_group to the model")
    assert "income_group" in work.recipe.calibration.model
    assert not [warning for warning in app.warning if "income\\_group" in warning.value]
