import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calimp_core import InputError
from calimp_core.auxiliary.model import distinct_terms, model_text, parse_model


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        (" ", ""),
        ("a + b:c", "a + b:c"),
        ("a*b*c", "a + b + a:b + c + a:c + b:c + a:b:c"),
        ("(a + b):c", "a:c + b:c"),
        ("a:b*c", "a:b + c + a:b:c"),
        ("1 + a:1 + a:a + b:a + a:b", "1 + a + b:a"),
        ("age group:`income (SEK)` + `1`", "age group:`income (SEK)` + `1`"),
    ],
)
def test_terms(text, terms):
    assert model_text(parse_model(text)) == terms


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a +", "missing at the end"),
        ("a + : b", 'missing before ":"'),
        ("(a", "closing bracket"),
        ("log(a)", "not expected"),
        ("`a", "missing before"),
        ("(" * 5000 + "a", "nested too deeply"),
        ("*".join(f"x{n}" for n in range(60)), "more than 1,000 terms"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, said):
    with pytest.raises(InputError, match=said):
        parse_model(text)


@settings(max_examples=150)
@given(st.text(max_size=20) | st.text("ab1 +:*()`\n", max_size=14))
def test_any_text_is_refused_or_survives_being_written(text):
    try:
        terms = parse_model(text)
    except InputError as error:
        assert "cannot be read" in str(error)
    else:
        assert parse_model(model_text(terms)) == terms


@settings(max_examples=80)
@given(st.lists(st.lists(st.text("a1 +(`", min_size=1, max_size=4), max_size=3).map(tuple), max_size=4))
def test_any_column_name_can_be_written(terms):
    assert list(parse_model(model_text(distinct_terms(terms)))) == distinct_terms(terms)
