"""Messages about the files and the design, with the Data page's controls in place of recipe keys."""

import re
from collections.abc import Iterable
from dataclasses import replace

from calimp_core.errors import Finding, InputError
from pages.ui import show

# A message gives its recipe key in brackets. Each key's control, and the tab that holds it:
CONTROLS = {
    "single_unit_strata": ("Strata with one unit", "Design and response"),
    "across": ("Variable across the columns", "Population totals"),
    "population_size": ("Size of the population", "Population totals"),
    "member": ("File in the archive", "Files"),
    "decimal": ("Decimal mark", "Files"),
    "header_row": ("Row of the names", "Files"),
    "footer_rows": ("Footer rows", "Files"),
    "not_missing": ("Markers that are categories", "Files"),
    "numeric": ("Codes that are quantities", "Files"),
    "duplicates": ("Several answers from one unit", "Files"),
}
_KEY = re.compile(rf"(?: under Files)?(?: on the Data page)? \(({'|'.join(CONTROLS)})(?: (?:=|in) [^)]*)?\)")


def with_controls(remedy: str) -> str:
    return _KEY.sub(lambda key: " (“{}”, in the tab {})".format(*CONTROLS[key[1]]), remedy)


def refusal(error: InputError) -> None:
    show.refusal(InputError(error.problem, with_controls(error.remedy), error.step))


def reworded(found: Iterable[Finding]) -> list[Finding]:
    return [replace(finding, remedy=with_controls(finding.remedy)) for finding in found]
