"""The words, numbers and signs of a text, read one by one."""

import re

from calimp_core.errors import InputError

MAX_DEPTH = 40
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
QUOTES = "`\"'"
_TOKEN = re.compile(rf"""`[^`]+`|"[^"]*"|'[^']*'|{NUMBER}(?![\w.])|[\w.]+|[<>!=]=|\S""")


class Tokens:
    """A parser's cursor. `what` and `advice` word its refusals, and `most` limits the length of the text."""

    def __init__(self, text: str, what: str, advice: str, most: int) -> None:
        self.text, self.what, self.advice = text, what, advice
        found: list[str] = _TOKEN.findall(text)
        self.rest = ["-" if token == "−" else token for token in reversed(found)]
        if len(self.rest) > most:
            raise self.error(f"it has more than {most:,} parts")

    def error(self, reason: str) -> InputError:
        return InputError(f'The {self.what} "{self.text[:200]}" cannot be read: {reason}.', self.advice)

    def peek(self, ahead: int = 0) -> str:
        """A coming token, or nothing at the end."""
        return self.rest[-1 - ahead] if len(self.rest) > ahead else ""

    def accept(self, *tokens: str) -> str | None:
        return self.rest.pop() if self.peek() in tokens else None

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.error(f'"{token}" is missing' + (f' before "{self.peek()}"' if self.rest else ""))

    def expect_end(self) -> None:
        if self.rest:
            raise self.error(f'"{self.peek()}" is not expected there')

    def check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self.error("it is nested too deeply")

    def word(self) -> str:
        """A name or a label, without its quotation marks."""
        token = self.rest.pop() if self.rest else ""
        if len(token) > 1 and token[0] in QUOTES:
            return token[1:-1]
        if not re.match(r"[\w.]", token):
            raise self.error(f'a name is missing before "{token}"' if token else "it ends early")
        return token

    def label(self) -> str:
        """A category, which may be a negative number."""
        return (self.accept("-") or "") + self.word()
