"""Errors that stop a run, findings that do not, and the wording they share.

No code searches a sentence. What a reader needs to know of one is in its `code`, its `fixes` and its parts:

    InputError(
        say(f'"{name}" has ', cells_text(words), " in ", rows_text(is_word), "."),
        say("Correct them, or choose the decimal mark", setting("file.decimal", ".", ","), "."),
    )

Rows, what a file's cells hold, the labels of groups and the keys of the recipe go through `say` or `+`, and never
into an f-string. The same holds for another error's `problem` or `remedy`.
"""

import difflib
import json
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from calimp_core.errors.text import Cells, Label, Part, Rows, Setting, parts_of, pieces_of, reworded
from calimp_core.errors.text import joined as joined
from calimp_core.errors.text import say as say

# The command imports this file before it knows whether it has any numbers to work on.
if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Step = Literal[
    "data", "auxiliary", "imputation", "calibration", "weights", "bias", "variance", "export", "tables", "change"
]
Severity = Literal["note", "warning"]
WITHHELD = "(withheld)"
_REPEATED_TABLES = {"file", "recode", "variable", "rule", "imputation", "imputation.methods", "estimate", "table"}
_REPEATED_TABLES |= {"multiple_imputation.variables", "item_response", "screen"}


@dataclass(frozen=True)
class Fix:
    """A change to the recipe that mends something: `value` is put at a dotted `path`, such as `variance.robust`."""

    label: str
    path: str
    value: Hashable

    def __str__(self) -> str:
        """The line of the recipe, after its table."""
        *tables, key = (part for part in self.path.split(".") if not part.isdigit())
        if hasattr(self.value, "model_dump"):
            keys = self.value.model_dump(exclude_defaults=True).items()
            lines = ", ".join(f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in keys)
            return f"{_heading('.'.join([*tables, key]))} {lines}"
        line = f"{key} = {json.dumps(self.value, ensure_ascii=False)}"
        return f"{_heading('.'.join(tables))} {line}" if tables else line


class _Said:
    """What an error and a finding have in common."""

    fixes: tuple[Fix, ...]

    @property
    def sentences(self) -> str:
        """The fact and then the remedy, with their parts."""
        raise NotImplementedError

    @property
    def rows(self) -> list[int]:
        """The positions, from 0, of all the rows concerned. The sentence lists only the first few."""
        return sorted({row for part in parts_of(self.sentences, Rows) for row in part.positions.tolist()})

    @property
    def labels(self) -> list[str]:
        """The labels of the groups that it names, and the cells that it quotes."""
        cells = [value for part in parts_of(self.sentences, Cells) for value in part.values]
        return [part.words for part in parts_of(self.sentences, Label)] + cells

    @property
    def settings(self) -> list[str]:
        """The keys of the recipe that it names, as dotted paths without positions."""
        return [part.path for part in parts_of(self.sentences, Setting)]

    def __str__(self) -> str:
        """As the command and Python word it, where no button can be offered."""
        lines = f" In the recipe, that is {' or '.join(map(str, self.fixes))}." if self.fixes else ""
        return str(self.sentences) + lines


class InputError(_Said, ValueError):
    """Bad input: what is wrong and where, then what to do.

    `step` is the page on which it can be mended. `code` is stable, and is given where a caller tells errors apart.
    """

    def __init__(
        self, problem: str, remedy: str = "", step: Step | None = None, fixes: Sequence[Fix] = (), code: str = "refused"
    ) -> None:
        super().__init__(problem, remedy)
        self.problem, self.remedy, self.step, self.fixes, self.code = problem, remedy, step, tuple(fixes), code

    @property
    def sentences(self) -> str:
        return joined(" ", (self.problem, self.remedy))

    @property
    def note(self) -> str:
        """For a cell of a table, which keeps no parts and may be published: without rows or the contents of cells."""
        return reworded(self.sentences, anonymous)


@dataclass(frozen=True)
class Finding(_Said):
    """Something the user should know about a result. `code` is stable; the sentences are not.

    `message` says what was found and `remedy` what to do. `severity` is "warning" or "note", `step` is the page that it
    belongs to, and `fixes` are changes to the recipe that would mend it.
    """

    code: str
    step: Step
    message: str
    remedy: str = ""
    severity: Severity = "warning"
    fixes: tuple[Fix, ...] = ()

    @property
    def sentences(self) -> str:
        return joined(" ", (self.message, self.remedy))


def anonymous(part: Part) -> str:
    """A part in words that point to no row and quote no cell."""
    if isinstance(part, Rows):
        return "" if part.aside else "one row" if len(part.positions) == 1 else counted(len(part.positions), "row")
    return WITHHELD if isinstance(part, Cells) else part.words


def listing(items: Sequence[object], most: int = 5, total: int | None = None) -> str:
    """`a, b and c`, or `a, b, c, d, e and 12 more`. The items keep their parts."""
    shown = [item if isinstance(item, str) else str(item) for item in items[:most]]
    hidden = (len(items) if total is None else total) - len(shown)
    if hidden > 0:
        shown.append(f"{hidden:,} more")
    return joined(" and ", [joined(", ", shown[:-1]), *shown[-1:]])


def quoted(items: Iterable[object], most: int = 5) -> str:
    """Names of columns and choices of the recipe. What comes from the cells of a file goes through `cells_text`."""
    return listing([f'"{item}"' for item in items], most)


def cells_text(values: Iterable[object], most: int = 5) -> str:
    """What some cells or lines of a file hold, quoted. The report withholds them unless several units share them."""
    texts = tuple(map(str, values))
    return say(Cells(quoted(texts, most), texts[:most])) if texts else ""


def labels_text(labels: Sequence[object], most: int = 5, total: int | None = None) -> str:
    """Labels of domains, groups or cells. The report withholds those that name a unit."""
    return listing([say(Label(str(label))) for label in labels[:most]], most, total or len(labels))


def rows_text(mask: "NDArray[np.bool_]") -> str:
    """`row 3` or `rows 3, 8 and 9`, counting data rows from 1. The report gives only their number."""
    return say(_rows(mask.nonzero()[0], False, len(mask)))


def rows_aside(mask: "NDArray[np.bool_]") -> str:
    """` (rows 3 and 8)`, after words that count them. The report leaves it out."""
    return say(_rows(mask.nonzero()[0], True, len(mask)))


def _rows(rows: "NDArray[np.intp]", aside: bool, among: int) -> Rows:
    words = f"{'row' if len(rows) == 1 else 'rows'} {listing((rows[:5] + 1).tolist(), total=len(rows))}"
    return Rows(f" ({words})" if aside else words, rows, aside, among)


def renumbered(text: str, positions: "NDArray[np.intp]") -> str:
    """With the rows that were counted in a part of a file, whose `positions` these are, numbered as in the file."""
    return say(
        *(
            _rows(positions[piece.positions], piece.aside, 0)
            if isinstance(piece, Rows) and piece.among == len(positions)
            else piece
            for piece in pieces_of(text)
        )
    )


def setting(path: str, *values: object) -> str:
    """` (decimal = "." or "," in [[file]])`, after words that say what to choose. A page names the control instead.

    Where one value would mend the fault, give a `Fix`, which a page offers as a button.
    """
    table, _, key = path.rpartition(".")
    *others, last = [json.dumps(value, ensure_ascii=False) for value in values] or [""]
    choices = f" = {joined(' or ', [', '.join(others), last])}" if values else ""
    return say(Setting(f" ({key}{choices} in {_heading(table)})" if table else f" ({_heading(key)})", path))


def _heading(table: str) -> str:
    return f"[[{table}]]" if table in _REPEATED_TABLES else f"[{table}]"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def figure(value: float, digits: int = 10) -> str:
    """A number for a sentence: thousands separators and no trailing zeros."""
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e18 else f"{value:,.{digits}g}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence with the nearest known word, or with the known words if none is near."""
    by_lower = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.5)
    if nearest:
        return f'Did you mean "{by_lower[nearest[0]]}"?'
    return f"Choose among {quoted(by_lower.values(), 12)}." if by_lower else ""
