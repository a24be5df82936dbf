"""Errors that stop a run, findings that do not, and the wording they share."""

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

# The command imports this file before it knows whether it has any numbers to work on.
if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Step = Literal["data", "auxiliary", "imputation", "calibration", "weights", "bias", "variance", "export"]
Severity = Literal["note", "warning"]


class InputError(ValueError):
    """Bad input: what is wrong and where, then what to do. `step` is the page on which it can be mended."""

    def __init__(self, problem: str, remedy: str = "", step: Step | None = None) -> None:
        super().__init__(problem, remedy)
        self.problem, self.remedy, self.step = problem, remedy, step

    def __str__(self) -> str:
        return f"{self.problem} {self.remedy}".strip()


@dataclass(frozen=True)
class Finding:
    """Something the user should know about a result. `code` is stable; the sentences are not."""

    code: str
    step: Step
    message: str
    remedy: str = ""
    severity: Severity = "warning"

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}".strip()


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
