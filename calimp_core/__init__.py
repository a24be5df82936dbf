"""Calibration, imputation and honest variance for surveys with nonresponse.

Start with `Survey`. Every public name is imported from here, and `dir(calimp_core)` lists them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from calimp_core.analysis import Analysis as Analysis
    from calimp_core.analysis import bias as bias
    from calimp_core.analysis import fieldwork as fieldwork
    from calimp_core.analysis import weights as weights
    from calimp_core.analysis.change import Waves as Waves
    from calimp_core.analysis.diagnostics import response_rates as response_rates
    from calimp_core.analysis.project import save_project as save_project
    from calimp_core.analysis.release import public_use_file as public_use_file
    from calimp_core.analysis.run import run as run
    from calimp_core.analysis.suggestion import accepted as accepted
    from calimp_core.analysis.suggestion import suggest_model as suggest_model
    from calimp_core.calibration.plain import calibrate as calibrate
    from calimp_core.errors import Finding as Finding
    from calimp_core.errors import Fix as Fix
    from calimp_core.errors import InputError as InputError
    from calimp_core.estimation.pooling import pool as pool
    from calimp_core.recipe import Recipe as Recipe
    from calimp_core.release.calibrated import calibrate_imputations as calibrate_imputations
    from calimp_core.release.flag_free import HotDeck as HotDeck
    from calimp_core.release.flag_free import flag_free_mean as flag_free_mean
    from calimp_core.release.flag_free import flag_free_quantile as flag_free_quantile
    from calimp_core.release.formula import Formula as Formula
    from calimp_core.release.formula import plain_design as plain_design
    from calimp_core.report.result import write_result as write_result
    from calimp_core.simulation.engine import simulate as simulate
    from calimp_core.verbs.result import SurveyResult as SurveyResult
    from calimp_core.verbs.survey import Survey as Survey
    from calimp_core.verbs.tables import SurveyTables as SurveyTables
    from calimp_core.verbs.warning import SurveyWarning as SurveyWarning

# Imported on first use, so that the command starts fast.
_HOMES = {
    "Survey": "verbs.survey",
    "SurveyResult": "verbs.result",
    "SurveyTables": "verbs.tables",
    "SurveyWarning": "verbs.warning",
    "Analysis": "analysis",
    "Recipe": "recipe",
    "run": "analysis.run",
    "write_result": "report.result",
    "save_project": "analysis.project",
    "InputError": "errors",
    "Finding": "errors",
    "Fix": "errors",
    "calibrate": "calibration.plain",
    "pool": "estimation.pooling",
    "simulate": "simulation.engine",
    "response_rates": "analysis.diagnostics",
    "suggest_model": "analysis.suggestion",
    "accepted": "analysis.suggestion",
    "bias": "analysis",
    "weights": "analysis",
    "fieldwork": "analysis",
    "Waves": "analysis.change",
    "public_use_file": "analysis.release",
    "calibrate_imputations": "release.calibrated",
    "Formula": "release.formula",
    "plain_design": "release.formula",
    "HotDeck": "release.flag_free",
    "flag_free_mean": "release.flag_free",
    "flag_free_quantile": "release.flag_free",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = import_module(f"{__name__}.{_HOMES[name]}")
    return getattr(home, name) if hasattr(home, name) else import_module(f"{home.__name__}.{name}")


def __dir__() -> list[str]:
    return sorted(__all__)
