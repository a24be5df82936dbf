"""Conditions on units, such as `age >= 16 and not (status in ("student", "retired") or missing(wage))`.

either = all ("or" all)*
all    = test ("and" test)*
test   = "not" test | "(" either ")" | "missing" "(" name ")"
       | name ("=" | "!=" | "<" | "<=" | ">" | ">=") value | name ["not"] "in" "(" value ("," value)* ")"

A comparison with a missing value is unknown, and `and`, `or` and `not` pass that on as in SQL.
"""

import operator
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any, Literal

import numpy as np

from calimp_core.errors import InputError, quoted, rows_text, say, suggestion
from calimp_core.files.table import Table
from calimp_core.grammar.tokens import NUMBER, QUOTES, Tokens
from calimp_core.linalg.arrays import Mask, Vector

MAX_TOKENS = 4000
ORDERINGS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_KEYWORDS = ("and", "or", "not", "in", "missing")
_ADVICE = (
    'Write it like age >= 16 and region in ("north", "south"), with and, or, not and missing(x). '
    "Put a name that has spaces between `backticks`."
)
# Truth values, so that "and" is the minimum, "or" the maximum, and "not" the difference from 1.
_UNKNOWN = 0.5


@dataclass(frozen=True)
class Comparison:
    """One variable against `values`. The `relation` is "in", "missing", or a key of ORDERINGS."""

    variable: str
    relation: str
    values: tuple[str, ...] = ()


@dataclass(frozen=True)
class Negation:
    part: "Condition"


@dataclass(frozen=True)
class Junction:
    word: Literal["and", "or"]
    parts: tuple["Condition", ...]


Condition = Comparison | Negation | Junction


def comparisons_in(condition: Condition) -> Iterator[Comparison]:
    if isinstance(condition, Comparison):
        yield condition
    else:
        for part in condition.parts if isinstance(condition, Junction) else [condition.part]:
            yield from comparisons_in(part)


def truth(condition: Condition, table: Table, collected: Table | None = None, negated: bool = False) -> Vector:
    """1 where the condition is met, 0 where it is not, and a half where a missing value leaves that unknown.

    `missing(x)` looks at the `collected` table, so that it still finds the gaps after they have been imputed.
    Where a variable does not apply, neither a test of it nor the opposite of that test is met.
    """
    if isinstance(condition, Negation):
        return truth(condition.part, table, collected, not negated)
    if isinstance(condition, Junction):
        parts = (truth(part, table, collected, negated) for part in condition.parts)
        return reduce(np.minimum if (condition.word == "and") != negated else np.maximum, parts)
    name = table.resolve(condition.variable)
    if condition.relation == "missing":
        values = table.relations.first_gaps.get(name, (collected or table)[name].missing()).astype(float)
    else:
        values = np.where(table[name].missing(), _UNKNOWN, _compared(condition, table))
    values = 1 - values if negated else values
    return np.minimum(values, applicability(table, name)) if name in table.relations.applies else values


def applicability(table: Table, name: str) -> Vector:
    """The truth of the condition on whom a variable applies to. Where that is unknown, an answer shows that it does."""
    text = table.relations.applies.get(table.resolve(name))
    if text is None:
        return np.ones(table.rows)
    values = truth(parse_condition(text), table)
    return np.where((values == _UNKNOWN) & ~table[name].missing(), 1.0, values)


def rows_meeting(text: str, table: Table, among: Mask, collected: Table | None = None) -> Mask:
    """The rows that meet a condition. It must be known for each row of `among`."""
    condition = parse_condition(text)
    values = truth(condition, table, collected)
    if (unknown := among & (values == _UNKNOWN)).any():
        names = dict.fromkeys(part.variable for part in comparisons_in(condition) if part.relation != "missing")
        lacking = [name for name in names if (table[name].missing() & unknown).any()]
        guard = condition_text(Negation(Comparison(lacking[0], "missing")))
        raise InputError(
            say(
                f"It is unknown whether the condition {text} holds in ",
                rows_text(unknown),
                f", since {quoted(lacking)} is missing there.",
            ),
            f'Impute it, or leave those units out by adding "and {guard}" to the condition.',
        )
    return values == 1


def _compared(comparison: Comparison, table: Table) -> Mask:
    name, column = comparison.variable, table[comparison.variable]
    numbers = [float(value) if _is_number(value) else None for value in comparison.values]
    if comparison.relation in ORDERINGS:
        if numbers[0] is None:
            raise InputError(
                f'"{name}" is compared by {comparison.relation} with "{comparison.values[0]}", which is no number.',
                f'List the categories instead, as in {name} in ("a", "b").',
            )
        return np.asarray(ORDERINGS[comparison.relation](column.numbers(name), numbers[0]))
    if column.kind == "number" and None not in numbers:
        return np.isin(column.numbers(name), np.array(numbers))
    categories, codes = column.categories(), []
    for label in comparison.values:
        if (code := categories.find(label)) is None:
            raise InputError(f'"{name}" has no category "{label}".', suggestion(label, categories.labels))
        codes.append(code)
    return np.isin(categories.codes, codes)


def _is_number(text: str) -> bool:
    return re.fullmatch(f"-?{NUMBER}", text) is not None


def condition_text(condition: Condition) -> str:
    """The text that is read back as `condition`."""
    if isinstance(condition, Junction):
        return f" {condition.word} ".join(map(_bracketed, condition.parts))
    part, negated = (condition.part, True) if isinstance(condition, Negation) else (condition, False)
    if isinstance(part, Comparison) and part.relation == "in":
        name, values = name_text(part.variable), _values_text(part.values)
        if len(part.values) == 1:
            return f"{name} {'!=' if negated else '='} {values}"
        return f"{name} {'not in' if negated else 'in'} ({values})"
    if negated or not isinstance(part, Comparison):
        return f"not {_bracketed(part)}"
    if part.relation == "missing":
        return f"missing({name_text(part.variable)})"
    return f"{name_text(part.variable)} {part.relation} {_values_text(part.values)}"


def _bracketed(condition: Condition) -> str:
    return f"({condition_text(condition)})" if isinstance(condition, Junction) else condition_text(condition)


def name_text(name: str) -> str:
    is_plain = re.fullmatch(r"[^\W\d][\w.]*", name) and name.lower() not in _KEYWORDS
    return name if is_plain else _quoted(name, QUOTES)


def _values_text(values: Sequence[str]) -> str:
    return ", ".join(value if _is_number(value) else _quoted(value, "\"'`") for value in values)


def _quoted(text: str, marks: str) -> str:
    mark = next((mark for mark in marks if mark not in text), None)
    if mark is None:
        raise InputError(f"{text} has all three kinds of quotation mark, so no condition can name it.", "Rename it.")
    return f"{mark}{text}{mark}"


@lru_cache(maxsize=256)
def parse_condition(text: str) -> Condition:
    parser = _Parser(text, "condition", _ADVICE, MAX_TOKENS)
    condition = parser.either(0)
    parser.expect_end()
    return condition


class _Parser(Tokens):
    def keyword(self, word: str) -> bool:
        return self.peek().lower() == word and bool(self.rest.pop())

    def either(self, depth: int) -> Condition:
        return self.joined("or", lambda: self.joined("and", lambda: self.test(depth)))

    def joined(self, word: Literal["and", "or"], part: Callable[[], Condition]) -> Condition:
        parts = [part()]
        while self.keyword(word):
            parts.append(part())
        return Junction(word, tuple(parts)) if parts[1:] else parts[0]

    def test(self, depth: int) -> Condition:
        self.check_depth(depth)
        if self.keyword("not"):
            return Negation(self.test(depth + 1))
        is_missing = self.peek(1) == "(" and self.keyword("missing")
        if self.accept("("):
            condition = Comparison(self.word(), "missing") if is_missing else self.either(depth + 1)
            self.expect(")")
            return condition
        name = self.word()
        if relation := self.accept(*ORDERINGS):
            return Comparison(name, relation, (self.label(),))
        values: tuple[str, ...]
        if sign := self.accept("=", "==", "!="):
            negated, values = sign == "!=", (self.label(),)
        else:
            negated, values = self.keyword("not"), self.listed(name)
        comparison = Comparison(name, "in", values)
        return Negation(comparison) if negated else comparison

    def listed(self, name: str) -> tuple[str, ...]:
        if not self.keyword("in"):
            raise self.error(f'"{name}" must be followed by =, !=, <, <=, >, >= or in')
        closing = "]" if self.peek() == "[" else ")"
        self.expect("[" if closing == "]" else "(")
        values = [self.label()]
        while self.accept(","):
            values.append(self.label())
        self.expect(closing)
        return tuple(values)
