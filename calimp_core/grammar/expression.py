"""Rational functions of totals, such as `total(y, sex = "male") / count(sex = "male") - mean(y)`.

sum     = product (("+" | "-") product)*
product = factor (("*" | "/") factor)*
factor  = number | "-" factor | "(" sum ")" | ("total" | "mean") "(" name ("," condition)* ")"
        | "count" "(" [condition ("," condition)*] ")"
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from calimp_core.errors import InputError
from calimp_core.linalg.arrays import Vector, divide

MAX_TOKENS = 400
MAX_DEPTH = 40
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"""`[^`]+`|"[^"]*"|'[^']*'|{_NUMBER}(?![\w.])|[\w.]+|\S""")


@dataclass(frozen=True)
class Total:
    """Σ y over the units that meet all (variable, category) conditions; a count without a variable."""

    variable: str | None = None
    conditions: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class Operation:
    operator: str
    left: "Expression"
    right: "Expression"


Expression = Total | Operation | float
Gradient = dict[Total, Vector]


def evaluate(expression: Expression, total: Callable[[Total], Vector]) -> tuple[Vector, Gradient]:
    """The value in each domain, and its derivative in each total. Division by zero gives NaN."""
    if isinstance(expression, Total):
        value = total(expression)
        return value, {expression: np.ones(len(value))}
    if not isinstance(expression, Operation):
        return np.array([expression]), {}
    (left, by_left), (right, by_right) = evaluate(expression.left, total), evaluate(expression.right, total)
    one = np.ones(1)
    with np.errstate(over="ignore", invalid="ignore"):
        match expression.operator:
            case "+":
                value, slopes = left + right, (one, one)
            case "-":
                value, slopes = left - right, (one, -one)
            case "*":
                value, slopes = left * right, (right, left)
            case _:
                value = divide(left, right)
                slopes = divide(1.0, right), -divide(value, right)
        return value, {
            key: slopes[0] * by_left.get(key, 0.0) + slopes[1] * by_right.get(key, 0.0) for key in by_left | by_right
        }


def totals_in(expression: Expression) -> list[Total]:
    if isinstance(expression, Operation):
        return totals_in(expression.left) + totals_in(expression.right)
    return [expression] if isinstance(expression, Total) else []


@lru_cache(maxsize=256)
def parse_expression(text: str) -> Expression:
    parser = _Parser(text)
    expression = parser.sum(0)
    if parser.tokens:
        raise parser.error(f'"{parser.tokens[-1]}" is not expected there')
    if not parser.has_total:
        raise parser.error("it holds no total")
    return expression


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.has_total = text, False
        self.tokens: list[str] = _TOKEN.findall(text.replace("−", "-"))[::-1]
        if len(self.tokens) > MAX_TOKENS:
            raise self.error(f"it has more than {MAX_TOKENS} parts")

    def error(self, reason: str) -> InputError:
        return InputError(
            f'The expression "{self.text[:200]}" cannot be read: {reason}.',
            'Combine total(y), mean(y), count() and total(y, sex = "male") with +, -, *, / and brackets.',
        )

    def accept(self, *tokens: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in tokens else None

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.error(f'"{token}" is missing' + (f' before "{self.tokens[-1]}"' if self.tokens else ""))

    def sum(self, depth: int) -> Expression:
        expression = self.product(depth)
        while operator := self.accept("+", "-"):
            expression = Operation(operator, expression, self.product(depth))
        return expression

    def product(self, depth: int) -> Expression:
        expression = self.factor(depth)
        while operator := self.accept("*", "/"):
            expression = Operation(operator, expression, self.factor(depth))
        return expression

    def factor(self, depth: int) -> Expression:
        if depth > MAX_DEPTH:
            raise self.error("it is nested too deeply")
        if self.accept("-"):
            return Operation("*", -1.0, self.factor(depth + 1))
        if self.accept("("):
            expression = self.sum(depth + 1)
            self.expect(")")
            return expression
        if function := self.accept("total", "mean", "count"):
            return self.call(function)
        if self.tokens and re.fullmatch(_NUMBER, self.tokens[-1]):
            if np.isinf(float(self.tokens[-1])):
                raise self.error(f"{self.tokens[-1]} is too large")
            return float(self.tokens.pop())
        raise self.error(
            f'"{self.tokens[-1]}" is not total, mean, count or a number' if self.tokens else "it ends early"
        )

    def call(self, function: str) -> Expression:
        self.has_total = True
        self.expect("(")
        variable = None if function == "count" else self.word()
        conditions: list[tuple[str, str]] = []
        while not self.accept(")"):
            if not self.tokens:
                self.expect(")")
            if conditions or variable is not None:
                self.expect(",")
            name = self.word()
            self.expect("=")
            conditions.append((name, (self.accept("-") or "") + self.word()))
        total = Total(variable, tuple(conditions))
        return Operation("/", total, Total(None, total.conditions)) if function == "mean" else total

    def word(self) -> str:
        token = self.tokens.pop() if self.tokens else ""
        if len(token) > 1 and token[0] in "`\"'":
            return token[1:-1]
        if not re.match(r"[\w.]", token):
            raise self.error(f'a name is missing before "{token}"' if token else "it ends early")
        return token
