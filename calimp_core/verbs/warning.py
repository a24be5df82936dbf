"""Findings as Python warnings."""

import inspect
import warnings
from collections.abc import Iterable
from pathlib import Path

from calimp_core.errors import Finding

_PACKAGE = Path(__file__).parents[1]


class SurveyWarning(UserWarning):
    """A reason to act, or to distrust a number. `finding` has its stable `code`, its `remedy` and its `fixes`.

    To stop a script at the first one, call `warnings.simplefilter("error", SurveyWarning)`.
    """

    def __init__(self, finding: Finding) -> None:
        super().__init__(finding)
        self.finding = finding


def warn(findings: Iterable[Finding]) -> None:
    """Raise each warning at the user's own line. Notes are not raised."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for finding in dict.fromkeys(findings):
        if finding.severity == "warning":
            warnings.warn(SurveyWarning(finding), stacklevel=level)
