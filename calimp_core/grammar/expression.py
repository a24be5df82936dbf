"""Rational functions of totals and medians, such as `total(y, sex = "male") / count(sex = "male") - mean(y)`.

sum     = product (("+" | "-") product)*
product = factor (("*" | "/") factor)*
factor  = number | "-" factor | "(" sum ")" | ("total" | "mean" | "median") "(" name ("," condition)* ")"
        | "count" "(" [condition ("," condition)*] ")"
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from operator import add, mul, sub, truediv

import numpy as np

from calimp_core.grammar.tokens import NUMBER, Tokens
from calimp_core.linalg.arrays import Vector, divide

MAX_TOKENS = 400
_OPERATIONS: dict[str, Callable[[float, float], float]] = {"+": add, "-": sub, "*": mul, "/": truediv}
_ADVICE = 'Combine total(y), mean(y), median(y), count() and total(y, sex = "male") with +, -, *, / and brackets.'


@dataclass(frozen=True)
class Total:
    """Σ y over the units that meet all (variable, category) conditions; a count without a variable.

    among: a variable, to whose applicable units it is confined.
    """

    variable: str | None = None
    conditions: tuple[tuple[str, str], ...] = ()
    among: str | None = None

    @property
    def factors(self) -> list[tuple[str, str | None]]:
        """What is multiplied in each row: the variable, with no category, and the indicators of the conditions."""
        return [*([(self.variable, None)] if self.variable else []), *self.conditions]


@dataclass(frozen=True)
class Median(Total):
    """The median of the variable among those units. It stands in an expression as a total does."""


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
        return value, {expression: np.ones(value.shape)}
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


def value_of(expression: Expression, total: Callable[[Total], float]) -> float:
    """The value alone, from one number for each total. A search takes it hundreds of times."""
    if not isinstance(expression, Operation):
        return total(expression) if isinstance(expression, Total) else expression
    left, right = value_of(expression.left, total), value_of(expression.right, total)
    return math.nan if expression.operator == "/" and right == 0 else _OPERATIONS[expression.operator](left, right)


def totals_in(expression: Expression) -> list[Total]:
    if isinstance(expression, Operation):
        return totals_in(expression.left) + totals_in(expression.right)
    return [expression] if isinstance(expression, Total) else []


def denominators_in(expression: Expression) -> list[Total]:
    """The totals by which it divides."""
    if not isinstance(expression, Operation):
        return []
    below = (totals_in if expression.operator == "/" else denominators_in)(expression.right)
    return denominators_in(expression.left) + [total for total in below if not isinstance(total, Median)]


@lru_cache(maxsize=256)
def parse_expression(text: str) -> Expression:
    parser = _Parser(text.replace("−", "-"), "expression", _ADVICE, MAX_TOKENS)
    expression = parser.sum(0)
    parser.expect_end()
    if not totals_in(expression):
        raise parser.error("it holds no total")
    return expression


class _Parser(Tokens):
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
        self.check_depth(depth)
        if self.accept("-"):
            return Operation("*", -1.0, self.factor(depth + 1))
        if self.accept("("):
            expression = self.sum(depth + 1)
            self.expect(")")
            return expression
        if function := self.accept("total", "mean", "median", "count"):
            return self.call(function)
        if re.fullmatch(NUMBER, self.peek()):
            if np.isinf(float(self.peek())):
                raise self.error(f"{self.peek()} is too large")
            return float(self.rest.pop())
        raise self.error(
            f'"{self.peek()}" is not total, mean, median, count or a number' if self.rest else "it ends early"
        )

    def call(self, function: str) -> Expression:
        self.expect("(")
        variable = None if function == "count" else self.word()
        conditions: list[tuple[str, str]] = []
        while not self.accept(")"):
            if not self.rest:
                self.expect(")")
            if conditions or variable is not None:
                self.expect(",")
            name = self.word()
            self.expect("=")
            conditions.append((name, self.label()))
        if function == "median":
            return Median(variable, tuple(conditions), variable)
        total = Total(variable, tuple(conditions))
        return Operation("/", total, Total(None, total.conditions, variable)) if function == "mean" else total
