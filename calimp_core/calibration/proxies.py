"""The factors of v = g v_s that the variance needs: 1/v_s stands in for the response probability (section 6.4)."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from calimp_core.auxiliary.vector import AuxiliaryVector
from calimp_core.calibration.coverage import Sets
from calimp_core.calibration.feasibility import solved
from calimp_core.calibration.households import Households
from calimp_core.calibration.task import Task
from calimp_core.design.sample import Sample
from calimp_core.errors import Finding
from calimp_core.linalg.arrays import Mask, Vector, divide
from calimp_core.linalg.cells import CellMatrix
from calimp_core.recipe.calibration import CalibrationSpec


class Proxies(NamedTuple):
    inverse_propensity: Vector
    g: Vector
    findings: tuple[Finding, ...] = ()


def beyond_the_manual(task: Task) -> bool:
    """Whether g stays away from 1 however large the sample, so that section 6.4 cannot be taken as it stands."""
    return task.propensity is not None or task.penalty is not None or bool(task.cut.any())


def proxies(
    sample: Sample, spec: CalibrationSpec, vector: AuxiliaryVector, task: Task, sets: Sets, homes: Households | None
) -> Proxies:
    d, v = sample.design.weights, task.ratio
    ones = np.ones(len(d))

    def given(v_s: Vector) -> Proxies:
        return Proxies(v_s * sets.calibrated, ones if spec.coverage_simplified else divide(v, v_s, otherwise=1.0))

    def instead(code: str, reason: str, remedy: str = "") -> Proxies:
        message = f"{reason}, so the variance takes g = 1 and v for v_s."
        return Proxies(v, ones, (Finding(code, "variance", message, remedy, "warning" if remedy else "note"),))

    def of(x: CellMatrix, rows: Mask) -> CellMatrix:
        return x if homes is None else homes.means(x, rows)

    if sample.spec.respondents_only and sample.design.unit is not None:
        # The correction for clusters must not take off the variance of nonresponse inside them.
        return Proxies(v, ones)
    unbounded = spec.distance in ("linear", "truncated") and spec.bounds is None
    as_in_the_manual = unbounded and spec.coverage == "persistor" and not beyond_the_manual(task)
    # With two levels g rests on x* alone, so it is not v even under full response.
    if sets.full_response and not (as_in_the_manual and vector.two_levels and not sample.spec.respondents_only):
        return given(ones)
    if task.propensity is not None:
        return given(divide(1.0, task.propensity, otherwise=0.0))
    if vector.population_width == 0 and not beyond_the_manual(task):
        return Proxies(v, ones)
    unknown = vector.matrix.missing if task.factor is None else vector.matrix.missing | np.isnan(task.factor)
    if (unknown & sets.eligible).any():
        return instead("auxiliary_missing", "Some auxiliary values are missing for nonrespondents")

    sample_totals = vector.x.totals(d * sets.eligible)

    def again(x: CellMatrix, design_weights: Vector, targets: Vector, **changes: Any) -> Task:
        changes = {"distance": "linear", "centre": None, "bounds": (), **changes}
        return replace(task, x=x, design_weights=design_weights, targets=targets, **changes)

    def to_sample(**changes: Any) -> Task:
        return again(of(vector.x, sets.responded), d * sets.responded, sample_totals, population_width=0, **changes)

    def linear_to_sample() -> Vector:
        same_equations = task.problem.distance.is_straight and sets.responded is sets.calibrated
        if same_equations and (solution := task.solver.solve(sample_totals)).met:
            return solution.ratio
        return solved(to_sample()).ratio

    if spec.coverage_simplified:
        return given(linear_to_sample())  # (11.2.8) or (11.3.11)
    if as_in_the_manual:
        g = solved(again(of(vector.x_population, sets.eligible), d, vector.population_totals)).ratio  # (4.3.4)
        return Proxies(ones if sets.full_response else linear_to_sample(), g)  # (6.3.7)
    # A penalty would shrink v_s toward 1 and hide nonresponse, so it is kept only where raking needs it.
    for ridge in dict.fromkeys([None, task.ridge]):
        raked = to_sample(distance="raking", ridge=ridge)
        if raked.solution.met:
            return given(raked.ratio)
    return instead("no_propensities", "The respondents cannot be raked to the whole sample", "Merge small categories.")
