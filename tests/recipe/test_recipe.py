import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from calimp_core import Analysis, InputError, Recipe
from calimp_core.auxiliary.model import model_text, parse_model
from calimp_core.grammar.expression import parse_expression
from calimp_core.simulation.examples import EXAMPLES, load_example
from tests.support.surveys import analyse, small_survey

MODEL_TEXT = st.lists(st.sampled_from([*"+:*()`1 ab", "x y", "å", "\n", "__import__"]), max_size=14).map("".join)
PIECES = ["total(", "mean(", "count(", "y", "u", "sex", "=", '"male"', *",()+-*/`'0", "1e999", "2.5", " ", "total(y)"]


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_recipe_survives_its_toml_form(name):
    recipe = load_example(name).recipe
    assert Recipe.from_toml(recipe.to_toml()) == recipe


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[sample]\nwieght = "d"', 'unknown key, "sample.wieght". Did you mean "weight"'),
        ('[[estimate]]\n[[estimate]]\nstatistic = "sum"', r'"estimate\[2\].statistic" is .sum.'),
        ("[[imputation]]", r'lacks "imputation\[1\].variable"'),
        ('[release]\nbounds = { a = [0, 1], b = [0, "x"] }', r'"release.bounds.b\[2\]" is .x.'),
        ("version = 99", "Install a newer calimp"),
        ("[sample", "not valid TOML"),
    ],
)
def test_a_faulty_recipe_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        Recipe.from_toml(text)


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("a*b", [("a",), ("b",), ("a", "b")]),
        ("1 + a:b + b:a", [(), ("a", "b")]),
        ("(a + b):c", [("a", "c"), ("b", "c")]),
        ("`a+b` + net income", [("a+b",), ("net income",)]),
    ],
)
def test_model_text(text, terms):
    assert list(parse_model(text)) == terms


@given(MODEL_TEXT | st.text(max_size=30))
def test_any_model_text_is_read_back_or_refused(text):
    with contextlib.suppress(InputError):
        terms = parse_model(text)
        assert parse_model(model_text(terms)) == terms


@given(st.lists(st.sampled_from(PIECES), max_size=9).map("".join) | st.text(max_size=30))
def test_any_expression_is_estimated_or_refused(text):
    with contextlib.suppress(InputError):
        found = analyse(small_survey(), estimate=[{"statistic": "expression", "expression": text}]).estimates()
        assert len(found) == 1


@pytest.mark.parametrize("parse", [parse_model, parse_expression])
def test_deep_nesting_is_refused(parse):
    with pytest.raises(InputError):
        parse("(" * 5000 + "1" + ")" * 5000)


def test_a_change_recomputes_only_what_depends_on_it():
    example = load_example("business")
    analysis = Analysis(example.recipe, example.files)
    other_domains = analysis.but(estimate=[{"variable": "turnover", "by": ["size_class"]}])
    assert other_domains.weighting is analysis.weighting and other_domains.completed is analysis.completed
    raked = analysis.but(calibration=example.recipe.calibration.but(distance="raking"))
    assert raked.completed is analysis.completed and raked.results[0].values[0] != analysis.results[0].values[0]
    assert analysis.but().results[0] is analysis.results[0]
