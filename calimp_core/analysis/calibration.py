"""What the calibration did to the totals, and the response model before it."""

import math

import numpy as np
import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.judged import judged_weighting
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.calibration.feasibility import OutOfBounds
from calimp_core.calibration.total_tests import about_totals, total_tests
from calimp_core.calibration.weighting import Weighting
from calimp_core.diagnostics.weight_summary import totals_before_and_after
from calimp_core.errors import Finding, InputError
from calimp_core.recipe.calibration import TrimSpec


def outputs(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    """The totals if some may be missed, and the propensities if response is modelled."""
    spec = analysis.recipe.calibration
    if spec.ridge is None and spec.propensity is None:
        return Outputs()
    weighting = judged_weighting(analysis)
    result = Outputs({"calibration_totals": totals(analysis)} if spec.ridge and weighting.task else {})
    if (model := weighting.response_model) is not None:
        propensities = pd.Series(model.propensities).where(model.sets.eligible)
        units = analysis.unit_table({"propensity": propensities})
        result |= Outputs({"response_model": model.table()}, {"propensities": units})
    return result


def totals(analysis: Analysis) -> pd.DataFrame:
    """Each total before and after calibration, its respondents, whether it must be met, and its test."""
    return analysis.cache.call(_totals, judged_weighting(analysis))


def _totals(weighting: Weighting) -> pd.DataFrame:
    table, task = totals_before_and_after(weighting), weighting.task
    assert task is not None
    tests, fixed = total_tests(weighting), 0 if weighting.fixed is None else weighting.fixed
    respondents = task.x.by_cell(1.0 * (task.rows | fixed)) @ (task.x.values != 0)
    table = table.assign(respondents=respondents.astype(int), exact=task.problem.exact)
    return table.assign(estimated=tests.estimates, standard_errors=tests.standard_errors)


def total_findings(analysis: Analysis) -> tuple[Finding, ...]:
    """About totals that lie far from the sample's own estimates."""
    return analysis.cache.call(about_totals, judged_weighting(analysis))


def starting_bounds(analysis: Analysis) -> tuple[float, float]:
    """Round bounds on w/d that hold the raked weights, so that a bounded distance has a solution to start from."""
    spec = analysis.recipe.calibration.but(distance="raking", bounds=None, centre=None)
    try:
        weighting = judged_weighting(analysis.but(calibration=spec))
    except InputError:
        return 0.5, 3.0
    ratios = weighting.ratio[weighting.sets.calibrated]
    return min(math.floor(9 * ratios.min()) / 10, 0.5), max(math.ceil(2.2 * ratios.max()) / 2, 2.0)


def starting_trim(analysis: Analysis, unit: str) -> TrimSpec:
    """The usual upper limit in a unit, or else the nearest one under which the totals can still be met."""

    def weighting(trim: TrimSpec | None) -> Weighting:
        return judged_weighting(analysis.but(calibration=analysis.recipe.calibration.but(trim=trim)))

    trim = TrimSpec().but(unit=unit, upper={"quantile": 0.99, "median": 3.5}.get(unit))
    try:
        if trim.upper is None:
            untrimmed = weighting(None)
            weights = (untrimmed.sample.design.weights * untrimmed.ratio)[untrimmed.sets.calibrated]
            trim = trim.but(upper=float(f"{np.quantile(weights, 0.99):.3g}"))
        weighting(trim)
    except InputError as error:
        if isinstance(error, OutOfBounds) and error.offer is not None:
            return error.offer.changes.get("trim", trim)
    return trim
