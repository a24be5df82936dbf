"""Errors that stop a run, findings that do not, and the wording they share."""

import difflib
import json
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

# The command imports this file before it knows whether it has any numbers to work on.
if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Step = Literal["data", "auxiliary", "imputation", "calibration", "weights", "bias", "variance", "export"]
Severity = Literal["note", "warning"]


@dataclass(frozen=True)
class Fix:
    """A change to the recipe that mends something: `value` is put at a dotted `path`, such as `variance.robust`."""

    label: str
    path: str
    value: Hashable

    def __str__(self) -> str:
        """The line of the recipe, after its table."""
        *tables, key = (part for part in self.path.split(".") if not part.isdigit())
        return f"[{'.'.join(tables)}] " * bool(tables) + f"{key} = {json.dumps(self.value, ensure_ascii=False)}"


def _with_fixes(fact: str, remedy: str, fixes: Sequence[Fix]) -> str:
    """As the command and Python word it, where no button can be offered."""
    settings = f"In the recipe, that is {' or '.join(map(str, fixes))}." if fixes else ""
    return " ".join(filter(None, (fact, remedy, settings)))


class InputError(ValueError):
    """Bad input: what is wrong and where, then what to do. `step` is the page on which it can be mended."""

    def __init__(self, problem: str, remedy: str = "", step: Step | None = None, fixes: Sequence[Fix] = ()) -> None:
        super().__init__(problem, remedy)
        self.problem, self.remedy, self.step, self.fixes = problem, remedy, step, tuple(fixes)

    def __str__(self) -> str:
        return _with_fixes(self.problem, self.remedy, self.fixes)


@dataclass(frozen=True)
class Finding:
    """Something the user should know about a result. `code` is stable; the sentences are not."""

    code: str
    step: Step
    message: str
    remedy: str = ""
    severity: Severity = "warning"
    fixes: tuple[Fix, ...] = ()

    def __str__(self) -> str:
        return _with_fixes(self.message, self.remedy, self.fixes)


def listing(items: Sequence[object], most: int = 5, total: int | None = None) -> str:
    """`a, b and c`, or `a, b, c, d, e and 12 more`."""
    shown = [str(item) for item in items[:most]]
    hidden = (len(items) if total is None else total) - len(shown)
    if hidden > 0:
        shown.append(f"{hidden:,} more")
    return shown[0] if len(shown) == 1 else " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def quoted(items: Iterable[object], most: int = 5) -> str:
    return listing([f'"{item}"' for item in items], most)


def rows_text(mask: "NDArray[np.bool_]") -> str:
    """`row 3` or `rows 3, 8 and 9`, counting data rows from 1."""
    rows = mask.nonzero()[0] + 1
    return f"{'row' if len(rows) == 1 else 'rows'} {listing(rows[:5].tolist(), total=len(rows))}"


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
