"""One public place, and the paths that the first release documented."""

import inspect
import re
from importlib import import_module

import pytest

import calimp_core
from tests.support.browser import ROOT

RELEASED = {
    "": "Analysis Finding InputError Recipe calibrate run save_project write_result",
    ".analysis.diagnostics": "response_rates",
    ".analysis.suggestion": "accepted suggest_model",
    ".analysis.release": "public_use_file",
    ".analysis.bias": "indicators hold_out sensitivity",
    ".analysis.weights": "summary influential_units",
    ".estimation.pooling": "pool",
    ".release.calibrated": "calibrate_imputations",
    ".release.flag_free": "HotDeck flag_free_mean flag_free_quantile",
    ".release.formula": "Formula plain_design",
    ".simulation.engine": "simulate",
}


@pytest.mark.parametrize("path", RELEASED)
def test_a_released_name_keeps_its_path_and_is_public(path):
    module = import_module(f"calimp_core{path}")
    place = getattr(calimp_core, path.split(".")[-1]) if path.endswith(("bias", "weights")) else calimp_core
    assert all(getattr(module, name) is getattr(place, name) for name in RELEASED[path].split())


def test_the_docs_import_from_one_place():
    texts = "\n".join(page.read_text(encoding="utf-8") for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")))
    assert re.findall(r"^(?:from|import) calimp_core\.\S+", texts, re.MULTILINE) == []


def test_public_names_are_listed_and_documented():
    assert dir(calimp_core) == sorted(calimp_core.__all__)
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in calimp_core.__all__ if f"`{name}`" not in page] == []
    named = [getattr(calimp_core, name) for name in calimp_core.__all__]
    for kind in (calimp_core.Survey, calimp_core.SurveyResult):
        named += [member for name, member in inspect.getmembers(kind) if not name.startswith("_")]
    assert [each for each in named if len((inspect.getdoc(each) or "").split()) < 4] == []
