"""Model text, such as `region:sex + income`.

model   = product ("+" product)*
product = cross ("*" cross)*
cross   = atom (":" atom)*
atom    = name | `quoted name` | "1" | "(" model ")"

A backtick inside a quoted name is written twice.
"""

import re
from collections.abc import Iterable
from functools import lru_cache

from calimp_core.errors import InputError

Term = tuple[str, ...]  # The crossed variables; () is the constant.

MAX_TERMS = 1000
MAX_DEPTH = 20
_TOKEN = re.compile(r"`(?:[^`]|``)+`|[+:*()`]|[^+:*()`]+")
_OPERATORS = set("+:*()`")


@lru_cache(maxsize=256)
def parse_model(text: str) -> tuple[Term, ...]:
    """The distinct terms of a model, in the order written. No constant is implied."""
    return tuple(_Parser(text).parse()) if text.strip() else ()


def model_text(terms: Iterable[Term]) -> str:
    return " + ".join(map(term_text, terms))


def term_text(term: Term) -> str:
    return ":".join(map(_name_text, term)) or "1"


def _name_text(name: str) -> str:
    is_plain = name != "1" and name == name.strip() and not _OPERATORS & set(name)
    return name if is_plain else f"`{name.replace('`', '``')}`"


def distinct_terms(terms: Iterable[Term]) -> list[Term]:
    first: dict[frozenset[str], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return list(first.values())


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [token.strip() for token in reversed(_TOKEN.findall(text)) if token.strip()]

    def parse(self) -> list[Term]:
        terms = self.model(0)
        if self.tokens:
            raise self.error(f'"{self.tokens[-1]}" is not expected there')
        return terms

    def error(self, reason: str) -> InputError:
        return InputError(
            f'The model "{self.text[:200]}" cannot be read: {reason}.',
            "Add terms with +, cross them with :, and put a name that holds such signs between backticks.",
        )

    def accept(self, operator: str) -> bool:
        found = bool(self.tokens) and self.tokens[-1] == operator
        if found:
            self.tokens.pop()
        return found

    def model(self, depth: int) -> list[Term]:
        terms = self.product(depth)
        while self.accept("+"):
            terms += self.product(depth)
            self.limit(len(terms))
        return distinct_terms(terms)

    def product(self, depth: int) -> list[Term]:
        terms = self.cross(depth)
        while self.accept("*"):
            right = self.cross(depth)
            terms = distinct_terms([*terms, *right, *self.crossed(terms, right)])
        return terms

    def cross(self, depth: int) -> list[Term]:
        terms = self.atom(depth)
        while self.accept(":"):
            terms = self.crossed(terms, self.atom(depth))
        return terms

    def crossed(self, left: list[Term], right: list[Term]) -> list[Term]:
        self.limit(len(left) * len(right))
        return distinct_terms(first + second for first in left for second in right)

    def limit(self, terms: int) -> None:
        if terms > MAX_TERMS:
            raise self.error(f"it has more than {MAX_TERMS:,} terms")

    def atom(self, depth: int) -> list[Term]:
        if self.accept("("):
            if depth >= MAX_DEPTH:
                raise self.error("its brackets are nested too deeply")
            terms = self.model(depth + 1)
            if not self.accept(")"):
                raise self.error("a closing bracket is missing")
            return terms
        if not self.tokens:
            raise self.error("a variable is missing at the end")
        token = self.tokens.pop()
        if token in _OPERATORS:
            raise self.error(f'a variable is missing before "{token}"')
        if token.startswith("`"):
            return [(token[1:-1].replace("``", "`"),)]
        return [()] if token == "1" else [(token,)]
