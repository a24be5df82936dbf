"""The grammar of conditions, against SQLite's logic of three values."""

import sqlite3
from contextlib import closing
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calimp_core import InputError
from calimp_core.files.table import Table
from calimp_core.grammar.conditions import Comparison, Junction, Negation, condition_text, parse_condition, truth

ROWS = list(product([-1.5, 0, 16, None], ["north", "far south", None]))
TABLE = Table.from_frame(pd.DataFrame(ROWS, columns=["age", "region"]))
RELATIONS = st.sampled_from(["<", "<=", ">", ">="])


def nested(comparisons):
    def joined(parts):
        several = st.lists(parts, min_size=2, max_size=3).map(tuple)
        return st.builds(Negation, parts) | st.builds(Junction, st.sampled_from(["and", "or"]), several)

    return st.recursive(comparisons, joined, max_leaves=6)


def comparisons(names, values, relations):
    listed = st.lists(values, min_size=1, max_size=3).map(tuple)
    ordered = st.builds(Comparison, names, relations, st.tuples(values))
    return (
        st.builds(Comparison, names, st.just("in"), listed) | st.builds(Comparison, names, st.just("missing")) | ordered
    )


def as_sql(condition):
    if isinstance(condition, Negation):
        return f"(not {as_sql(condition.part)})"
    if isinstance(condition, Junction):
        return "(" + f" {condition.word} ".join(map(as_sql, condition.parts)) + ")"
    values = ", ".join(value if condition.variable == "age" else f"'{value}'" for value in condition.values)
    test = "is null" if condition.relation == "missing" else f"{condition.relation} ({values})"
    return f"({condition.variable} {test})"


OF_AGE = comparisons(st.just("age"), st.sampled_from(["-1.5", "0", "7", "1.6e1"]), RELATIONS)
OF_REGION = comparisons(st.just("region"), st.sampled_from(["north", "far south"]), st.just("in"))
WORDS = st.text("aé1. -−(),=\"'", min_size=1, max_size=5) | st.sampled_from(
    ["not", "IN", "missing", "or", "-2", "1e+3", "`"]
)


@given(nested(OF_AGE | OF_REGION))
def test_a_condition_holds_where_sql_says(condition):
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute("create table units (age real, region text)")
        database.executemany("insert into units values (?, ?)", ROWS)
        expected = [row[0] for row in database.execute(f"select coalesce({as_sql(condition)}, 0.5) from units")]
    assert truth(parse_condition(condition_text(condition)), TABLE).tolist() == expected


@given(nested(comparisons(WORDS, WORDS, RELATIONS)))
def test_the_text_of_a_condition_is_read_back_as_it(condition):
    assert parse_condition(condition_text(condition)) == condition


@given(
    st.lists(st.sampled_from([*'()=<,-`"', "age", "region", "not", "in", "and", "missing", "0", "north"]), max_size=7)
)
def test_any_text_is_understood_or_refused(tokens):
    try:
        values = truth(parse_condition(" ".join(tokens)), TABLE)
    except InputError as error:
        assert error.problem.endswith(".")
    else:
        assert np.isin(values, [0, 0.5, 1]).all()


def test_and_binds_before_or_and_not_before_both():
    assert parse_condition("not a = 1 AND b in [2] or c == x") == parse_condition("((a != 1) and b = 2) or c = 'x'")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "ends early"),
        ("age", "must be followed by"),
        ("age > 1 region = north", '"region" is not expected'),
        ("(age > 1", r'"\)" is missing'),
        ("region = nort", 'Did you mean "north"'),
        ("agee > 1", 'Did you mean "age"'),
        ("age > old", "no number"),
        ("region > 1", "should hold numbers"),
        ("not " * 50 + "age > 1", "too deeply"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        truth(parse_condition(text), TABLE)
