import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calimp_core import InputError
from calimp_core.grammar.expression import Total, evaluate, parse_expression

VALUES = {Total("y"): 7.0, Total("z"): 1.3, Total(): 2.9}
FORMULAS = st.recursive(
    st.sampled_from(["total(y)", "total(z)", "count()", "mean(y)", "2.", ".5e1"]),
    lambda part: (
        st.tuples(part, st.sampled_from("+-*/"), part).map(" ".join) | part.map("({})".format) | part.map("-{}".format)
    ),
    max_leaves=7,
)
TOKENS = ["total(", "mean(", "count(", "total(y)", *"y()+-*/,=`\"' .1", "1e999", "²", "٣"]


def in_python(text, values):
    y, z, count = values.values()
    names = {"y": y, "z": z, "total": lambda x: x, "count": lambda: count, "mean": lambda x: x / count}
    return eval(text, names)


@settings(max_examples=80)
@given(FORMULAS.map("{} + total(z)".format))
def test_values_and_derivatives_are_those_of_python(text):
    value, gradient = evaluate(parse_expression(text), lambda total: np.array([VALUES[Total(total.variable)]]))
    try:
        expected = in_python(text, VALUES)
    except ZeroDivisionError:
        assert np.isnan(value[0])
        return
    assert value[0] == pytest.approx(expected)
    for total, x in VALUES.items():
        slope = in_python(text, VALUES | {total: x + 1e-30j}).imag / 1e-30  # The complex step has no rounding error.
        # A mean divides by a count of its own, that of the units which were asked.
        found = sum(part[0] for each, part in gradient.items() if each.variable == total.variable)
        assert found == pytest.approx(slope, abs=1e-9)


@settings(max_examples=150)
@given(st.text(max_size=20) | st.lists(st.sampled_from(TOKENS), max_size=10).map("".join))
def test_any_text_is_evaluated_or_refused(text):
    try:
        expression = parse_expression(text)
    except InputError as error:
        assert "cannot be read" in str(error)
    else:
        assert evaluate(expression, lambda _: np.ones(3))[0].shape == (3,)


def test_conditions():
    total = parse_expression("""total(`net pay`, sex = "a, b)", code = -1.5, `age group` = '65+')""")
    assert total == Total("net pay", (("sex", "a, b)"), ("code", "-1.5"), ("age group", "65+")))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("1 + 2", "holds no total"),
        ("y / z", '"y" is not total'),
        ("total(y", r'"\)" is missing'),
        ("total(y) ** 2", r'"\*" is not total'),
        ("__import__('os')", "is not total"),
        ("1e999 * total(y)", "too large"),
        ("(" * 100 + "total(y)", "nested too deeply"),
        ("count()" + "+1" * 5000, "more than 400 parts"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, said):
    with pytest.raises(InputError, match=said):
        parse_expression(text)
