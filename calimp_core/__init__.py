"""Calibration, imputation and honest variance for surveys with nonresponse."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from calimp_core.analysis import Analysis
    from calimp_core.analysis.project import save_project
    from calimp_core.analysis.run import run
    from calimp_core.calibration.plain import calibrate
    from calimp_core.errors import Finding, InputError
    from calimp_core.recipe import Recipe
    from calimp_core.report.result import write_result

__all__ = ["Analysis", "Finding", "InputError", "Recipe", "calibrate", "run", "save_project", "write_result"]

# Imported on first use, so that the command starts fast.
_HOMES = {
    "Analysis": "analysis",
    "Finding": "errors",
    "InputError": "errors",
    "Recipe": "recipe",
    "calibrate": "calibration.plain",
    "run": "analysis.run",
    "save_project": "analysis.project",
    "write_result": "report.result",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
