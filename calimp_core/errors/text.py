"""A sentence that keeps its parts, so that the command, the pages and the report can each word them.

Build one with `say(f'"{name}" is negative in ', rows_text(mask), ".")`, or with `+`. An f-string or `str.join` keeps
only the letters, so a part never goes into one.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Part:
    """`words` are those of the command and of Python."""

    words: str


@dataclass(frozen=True, eq=False)
class Rows(Part):
    """Rows of a file, by their positions from 0. An `aside` stands in brackets, and the sentence can do without it.

    `among` is the number of rows of the table in which they were counted.
    """

    positions: "NDArray[np.intp]"
    aside: bool = False
    among: int = 0


@dataclass(frozen=True, eq=False)
class Cells(Part):
    """What some cells or lines of a file hold, which may belong to a single unit."""

    values: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Label(Part):
    """The label of a domain, a group or a cell of the sample, such as `region=north`."""


@dataclass(frozen=True, eq=False)
class Setting(Part):
    """An aside that names a key of the recipe, by its dotted path without positions. A page names its control."""

    path: str


class Text(str):
    """A string that remembers the pieces from which it was made."""

    pieces: tuple[str | Part, ...]

    def __new__(cls, pieces: Iterable[str | Part]) -> "Text":
        pieces = tuple(pieces)
        text = super().__new__(cls, "".join(piece.words if isinstance(piece, Part) else piece for piece in pieces))
        text.pieces = pieces
        return text

    def __reduce__(self) -> tuple[Any, ...]:
        return Text, (self.pieces,)

    def __add__(self, other: str) -> str:
        return say(self, other)

    def __radd__(self, other: str) -> str:
        return say(other, self)


def pieces_of(text: str | Part) -> tuple[str | Part, ...]:
    return text.pieces if isinstance(text, Text) else (text,)


def say(*texts: str | Part) -> str:
    """The texts one after another, with their parts."""
    text = Text(piece for each in texts for piece in pieces_of(each))
    return text if parts_of(text, Part) else str(text)


def joined(separator: str, texts: Iterable[str]) -> str:
    """As `separator.join`, but it keeps the parts and skips empty texts."""
    return say(*[piece for text in texts if text for piece in (separator, text)][1:])


Kind = TypeVar("Kind", bound=Part)


def parts_of(text: str, kind: type[Kind]) -> list[Kind]:
    return [piece for piece in pieces_of(text) if isinstance(piece, kind)]


def reworded(text: str, word: Callable[[Part], str]) -> str:
    """Plain text, with each part as `word` puts it."""
    return "".join(word(piece) if isinstance(piece, Part) else piece for piece in pieces_of(text))
