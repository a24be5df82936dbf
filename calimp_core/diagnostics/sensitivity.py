"""What the estimate would have been if nonrespondents differ from like respondents: a pattern-mixture shift."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calimp_core.calibration.weighting import Weighting
from calimp_core.diagnostics.indicators import weighted_variance
from calimp_core.diagnostics.subjects import require_nonresponse
from calimp_core.errors import InputError
from calimp_core.estimation.domains import build_domains
from calimp_core.estimation.results import Estimates
from calimp_core.estimation.statistics import Subject, statistic_of
from calimp_core.estimation.study_values import study_values
from calimp_core.files.table import Table
from calimp_core.imputation.result import Completed
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Mask, Vector
from calimp_core.recipe.estimate import EstimateSpec

FARTHEST = 100  # Standard deviations, beyond which no tipping point is looked for.
_DISTANCES = np.geomspace(1e-4, FARTHEST, 41)


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """One statistic of the whole population, as a function of a difference in `variable`.

    missing_share: of the population, the share whose value was not observed. sd: of the variable.
    """

    name: str
    variable: Subject
    estimate: float
    low: float
    high: float
    missing_share: float
    sd: float
    _statistic: Callable[[float], float]

    def value(self, difference: float) -> float:
        """The estimate if the unobserved values lie this far above those of like respondents."""
        return self.estimate + (self._statistic(difference) - self._unshifted)

    @cached_property
    def _unshifted(self) -> float:
        return self._statistic(0.0)

    def covers(self, difference: float) -> bool:
        return self.low <= self.value(difference) <= self.high

    @cached_property
    def tipping_points(self) -> tuple[float, float]:
        """The differences below and above 0 at which the value first leaves the interval; NaN if it never does."""
        return self._tipping_point(-self.sd), self._tipping_point(self.sd)

    def _tipping_point(self, unit: float) -> float:
        inside = 0.0
        for outside in (unit * _DISTANCES).tolist():
            if not self.covers(outside):
                for _ in range(50):
                    middle = (inside + outside) / 2
                    inside, outside = (middle, outside) if self.covers(middle) else (inside, middle)
                return inside if abs(inside) > 1e-12 * self.sd else 0.0
            inside = outside
        return np.nan

    @property
    def reach(self) -> float:
        """A round difference some way beyond the tipping points: the range of a slider or a chart."""
        wanted = 2.5 * max((abs(point) for point in self.tipping_points if abs(point) > 0), default=self.sd / 2.5)
        power = 10.0 ** np.floor(np.log10(wanted))
        return float(next(step * power for step in (1, 2, 5, 10) if step * power >= wanted))

    def curve(self, reach: float) -> pd.DataFrame:
        differences = np.linspace(-reach, reach, 81)
        return pd.DataFrame({"difference": differences, "value": [self.value(step) for step in differences.tolist()]})


def sensitivity(
    weighting: Weighting, data: Completed, collected: Table, spec: EstimateSpec, result: Estimates
) -> Sensitivity:
    """`collected` is the sample before any imputation."""
    sample, weights = weighting.sample, weighting.estimation_weights
    statistic = statistic_of(spec).output(result.name, data, sample.counted)
    variable, rows = statistic.subject(data.table), build_domains(sample, data.table, spec).rows
    if variable is None:
        raise InputError(f'"{result.name}" counts all units, so it has no study variable that could differ.')
    estimate, low, high = float(result.values[0]), float(result.low[0]), float(result.high[0])
    if not np.isfinite([estimate, low, high]).all():
        raise InputError(f'"{result.name}" has no interval.', "See why under Variance.")
    unobserved = rows & collected[variable.name].missing()
    if sample.spec.respondents_only or not unobserved.any():
        require_nonresponse(sample)
    if sample.responding.all() and not unobserved.any():
        raise InputError(f'"{variable.name}" is known for every unit, so no value could differ.')
    missing = _missing_weights(weighting, unobserved)
    values = study_values(data, rows, *variable).values
    sd = weighted_variance(sample.design.weights * rows, values) ** 0.5
    if not (rows & (values != values[rows.argmax()])).any():
        raise InputError(f"{variable} does not vary among the respondents, so its interval has no width.")
    shifted = statistic.shifted(data, weights, rows, missing)
    return Sensitivity(
        result.name, variable, estimate, low, high, (missing * rows).sum() / (weights * rows).sum(), sd, shifted
    )


def _missing_weights(weighting: Weighting, unobserved: Mask) -> Vector:
    """The part of each weight that stands for unobserved values: w − d g, and all of w for an imputed value."""
    sample, weights = weighting.sample, weighting.estimation_weights
    own = sample.design.weights * weighting.g * sample.counted
    return np.where(unobserved, weights, weights - own)
