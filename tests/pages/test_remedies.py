"""A warning can be acted on from the page that shows it."""

import ast
import re
from pathlib import Path

import calimp_core
from pages.ui.remedies import CONTROLS
from tests.support.app import example_workspace, open_page
from tests.support.browser import ROOT

CORE = Path(calimp_core.__file__).parent
# Only a recipe or a study file that was written by hand leads to these.
BY_HAND = (
    "two [[file]] tables",
    "Add a [multiple_imputation] table",
    "[imputed_file.sample]",
    "[design]",
    "[population]",
)


def press(app, label):
    return next(button for button in app.button if button.label.replace("\\", "") == label).click().run()


def test_one_click_applies_a_remedy_and_ends_its_warning():
    work = example_workspace("household")
    work.set("version", 1)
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


def core_sentences():
    """The string literals from which the core builds its findings and refusals."""
    others = ("cli/", "recipe/", "simulation/study", "release/note_code", "report/methods", "report/validation")
    others += ("simulation/validation",)
    for path in CORE.rglob("*.py"):
        if not path.relative_to(CORE).as_posix().startswith(others):
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            texts = (node.value for node in nodes if isinstance(node, ast.Constant) and node not in docstrings)
            sentences = (text for text in texts if isinstance(text, str) and " " in text and "\n" not in text)
            yield from (text for text in sentences if "(?:" not in text)


def test_no_message_of_the_core_reaches_a_page_with_a_recipe_key():
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    keys = "|".join(set(re.findall(r"^\| `(\w+)` \|", reference, re.MULTILINE)))
    key = re.compile(rf'\b({keys}) = ("|true|false)|(?<!\w)\[[a-z_.]+\]')
    naming = [text for text in core_sentences() if key.search(text) and not any(rare in text for rare in BY_HAND)]
    assert naming == []


def test_every_control_that_a_message_names_exists():
    source = "".join(p.read_text(encoding="utf-8") for p in (ROOT / "pages").rglob("*.py") if p.name != "remedies.py")
    labels = {label for words in CONTROLS.values() for label in re.findall("“(.*?)”", words)}
    assert [label for label in labels if not re.search(rf'"\**{re.escape(label)}', source)] == []


def test_a_warning_names_the_control_that_mends_it():
    work = example_workspace("household")
    model = {"variable": "income", "method": "regression", "cluster_effect": False}
    work.set("multiple_imputation", {"imputations": 2, "variables": [model]})
    shown = " ".join(warning.value for warning in open_page("imputation", work).warning)
    assert "tick “A random effect for each cluster”" in shown
