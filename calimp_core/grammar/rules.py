"""Edit rules: linear equalities and inequalities, such as `own + bank + other = 100` or `wage <= 0.9 * income`.

rule = sum ("=" | "<=" | ">=") sum
sum  = ["-"] term (("+" | "-") term)*
term = part (("*" | "/") part)*, with at most one variable, and none below a "/"
part = number | name | "(" sum ")"
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from calimp_core.grammar.tokens import NUMBER, Tokens

MAX_TOKENS = 4000
_ADVICE = (
    "Write it like own + bank + other = 100 or wage <= 0.9 * income, with =, <= or >=. "
    "Put a name that has spaces between `backticks`."
)
_Form = dict[str | None, float]  # Each variable's coefficient, and under None the constant.


@dataclass(frozen=True)
class Rule:
    """Σ coefficient · variable = limit, or ≤ limit. `sign` is -1 where the text has ≥, and so is turned round."""

    text: str
    coefficients: Mapping[str, float]
    limit: float
    is_equality: bool
    sign: float


@lru_cache(maxsize=256)
def parse_rule(text: str) -> Rule:
    plain = text.replace("−", "-").replace("≤", "<=").replace("≥", ">=")
    parser = _Parser(plain, "rule", _ADVICE, MAX_TOKENS)
    left = parser.sum(0)
    relation = parser.accept("=", "==", "<=", ">=")
    if not relation:
        raise parser.error("it needs =, <= or >= between two sums")
    sign = -1.0 if relation == ">=" else 1.0
    form = _scaled(_added(left, _scaled(parser.sum(0), -1.0)), sign)
    parser.expect_end()
    coefficients = {name: value for name, value in form.items() if name is not None and value}
    if not coefficients or not np.isfinite([*form.values()]).all():
        raise parser.error("it has a number that is too large" if coefficients else "it holds no variable")
    return Rule(text, coefficients, -form.get(None, 0.0), relation in ("=", "=="), sign)


def in_own_spelling(rule: Rule, resolve: Callable[[str], str]) -> Rule:
    coefficients: dict[str, float] = {}
    for name, value in rule.coefficients.items():
        coefficients[resolve(name)] = coefficients.get(resolve(name), 0.0) + value
    kept = {name: value for name, value in coefficients.items() if value}
    return Rule(rule.text, kept, rule.limit, rule.is_equality, rule.sign)


def _added(one: _Form, other: _Form) -> _Form:
    return {key: one.get(key, 0.0) + other.get(key, 0.0) for key in one | other}


def _scaled(form: _Form, factor: float) -> _Form:
    return {key: value * factor for key, value in form.items()}


class _Parser(Tokens):
    def sum(self, depth: int) -> _Form:
        form: _Form = {}
        sign = self.accept("-") or "+"
        while sign:
            form = _added(form, _scaled(self.term(depth), -1.0 if sign == "-" else 1.0))
            sign = self.accept("+", "-") or ""
        return form

    def term(self, depth: int) -> _Form:
        form = self.part(depth)
        while operator := self.accept("*", "/"):
            other = self.part(depth)
            if operator == "*" and set(form) == {None}:
                form, other = other, form
            if set(other) != {None}:
                raise self.error("it is not linear, since it multiplies or divides by a variable")
            if operator == "/" and not other[None]:
                raise self.error("it divides by zero")
            form = _scaled(form, other[None] if operator == "*" else 1 / other[None])
        return form

    def part(self, depth: int) -> _Form:
        self.check_depth(depth)
        if self.accept("("):
            form = self.sum(depth + 1)
            self.expect(")")
            return form
        return {None: float(self.rest.pop())} if re.fullmatch(NUMBER, self.peek()) else {self.word(): 1.0}
