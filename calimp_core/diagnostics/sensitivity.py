"""What the estimate would have been if nonrespondents differ from like respondents: a pattern-mixture shift."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from calimp_core.calibration.weighting import Weighting
from calimp_core.diagnostics.indicators import weighted_variance
from calimp_core.diagnostics.subjects import Subject, require_nonresponse, subjects
from calimp_core.errors import InputError
from calimp_core.estimation.estimator import QUANTILES
from calimp_core.estimation.expression import Expression, Total, evaluate
from calimp_core.estimation.linearise import expressions, study_values
from calimp_core.estimation.results import Estimates
from calimp_core.files.table import Table
from calimp_core.imputation.result import Completed
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Mask, Vector
from calimp_core.recipe.estimate import EstimateSpec

FARTHEST = 100  # Standard deviations, beyond which no tipping point is looked for.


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
        return self.estimate + (self._statistic(difference) - self._statistic(0.0))

    def covers(self, difference: float) -> bool:
        return self.low <= self.value(difference) <= self.high

    @cached_property
    def tipping_points(self) -> tuple[float, float]:
        """The differences below and above 0 at which the value first leaves the interval; NaN if it never does."""
        return self._tipping_point(-self.sd), self._tipping_point(self.sd)

    def _tipping_point(self, unit: float) -> float:
        inside = 0.0
        for outside in (unit * np.geomspace(1e-4, FARTHEST, 41)).tolist():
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
    variable = subjects(spec, data, sample.counted)[result.name]
    if variable is None:
        raise InputError(f'"{result.name}" counts all units, so it has no study variable that could differ.')
    estimate, low, high = float(result.values[0]), float(result.low[0]), float(result.high[0])
    if not np.isfinite([estimate, low, high]).all():
        raise InputError(f'"{result.name}" has no interval.', "See why under Variance.")
    unobserved = sample.counted & collected[variable.name].missing()
    if sample.spec.respondents_only or not unobserved.any():
        require_nonresponse(sample)
    if sample.responding.all() and not unobserved.any():
        raise InputError(f'"{variable.name}" is known for every unit, so no value could differ.')
    missing = _missing_weights(weighting, unobserved)
    values = study_values(data, sample.counted, *variable).values
    sd = weighted_variance(sample.design.weights * sample.counted, values) ** 0.5
    if np.ptp(values[sample.counted]) == 0:
        raise InputError(f"{variable} does not vary among the respondents, so its interval has no width.")
    if spec.statistic in QUANTILES:
        rows = sample.counted
        statistic = _shifted_quantile(values[rows], weights[rows], missing[rows], spec.probability or 0.5)
    else:
        expression = expressions(spec, data, sample.counted)[result.name]
        statistic = _shifted_function(expression, data, sample.counted, variable, weights, missing)
    return Sensitivity(result.name, variable, estimate, low, high, missing.sum() / weights.sum(), sd, statistic)


def _missing_weights(weighting: Weighting, unobserved: Mask) -> Vector:
    """The part of each weight that stands for unobserved values: w − d g, and all of w for an imputed value."""
    sample, weights = weighting.sample, weighting.estimation_weights
    own = sample.design.weights * weighting.g * sample.counted
    return np.where(unobserved, weights, weights - own)


def _shifted_function(
    expression: Expression, data: Completed, rows: Mask, shifted: Subject, weights: Vector, missing: Vector
) -> Callable[[float], float]:
    @cache
    def total_and_slope(total: Total) -> tuple[float, float]:
        named = [*([(total.variable, None)] if total.variable else []), *total.conditions]
        factors = {Subject(data.table.resolve(name), category) for name, category in named}
        others = np.prod([1.0 * rows, *(study_values(data, rows, *key).values for key in factors - {shifted})], axis=0)
        if shifted not in factors:
            return float(weights @ others), 0.0
        return float(weights @ (others * study_values(data, rows, *shifted).values)), float(missing @ others)

    def statistic(difference: float) -> float:
        return float(evaluate(expression, lambda total: np.array([total_and_slope(total)]) @ [1, difference])[0][0])

    return statistic


def _shifted_quantile(values: Vector, weights: Vector, missing: Vector, probability: float) -> Callable[[float], float]:
    """The quantile of a mixture: each value keeps the weight w − m, and gives m to itself plus the difference."""
    distinct, place = np.unique(values, return_inverse=True)
    staying, moving = (np.cumsum(np.bincount(place + 1, part), dtype=float) for part in (weights - missing, missing))
    wanted = (probability - 1e-12) * weights.sum()

    def first(own: Vector, other: Vector, offset: float) -> float:
        def reached(index: int) -> bool:
            return bool(own[index + 1] + other[np.searchsorted(distinct, distinct[index] + offset, "right")] >= wanted)

        index = bisect_left(range(len(distinct)), True, key=reached)
        return float(distinct[index]) if index < len(distinct) else np.inf

    return lambda shift: min(first(staying, moving, -shift), first(moving, staying, shift) + shift)
