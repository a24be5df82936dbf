"""The factors of v = g v_s that the variance needs: 1/v_s stands in for the response probability (section 6.4)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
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
    """`name` says which rule gave v_s and g."""

    name: str
    inverse_propensity: Vector
    g: Vector
    findings: tuple[Finding, ...] = ()


def beyond_the_manual(task: Task) -> bool:
    """Whether g stays away from 1 however large the sample, so that section 6.4 cannot be taken as it stands."""
    return task.propensity is not None or task.penalty is not None or bool(task.bounds and task.cut.any())


@dataclass(frozen=True, eq=False)
class ProxyRules:
    """Each rule for v_s and g is a method, and `chosen` is the one place that picks among them.

    `sets` and `task` are without the `fixed` rows.
    """

    sample: Sample
    spec: CalibrationSpec
    vector: AuxiliaryVector
    task: Task
    sets: Sets
    households: Households | None
    fixed: Mask

    def chosen(self) -> Callable[[], Proxies]:
        sample, spec, vector, task = self.sample, self.spec, self.vector, self.task
        unbounded = spec.distance in ("linear", "truncated") and spec.bounds is None
        as_published = unbounded and spec.coverage == "persistor" and not beyond_the_manual(task)
        # With two levels g rests on x* alone, so it is not v even under full response.
        g_is_not_v = as_published and vector.two_levels and not sample.spec.respondents_only
        unknown = vector.matrix.missing if task.factor is None else vector.matrix.missing | np.isnan(task.factor)
        in_order = [
            # The correction for clusters must not take off the variance of nonresponse inside them.
            (sample.spec.respondents_only and sample.design.clusters is not None, self.final_weights),
            (self.sets.full_response and not g_is_not_v, self.full_response),
            (task.propensity is not None, self.response_model),
            (vector.population_width == 0 and not beyond_the_manual(task), self.final_weights),
            (np.count_nonzero(unknown & self.sets.eligible) > 0, self.auxiliary_missing),
            (spec.coverage_simplified, self.simplified),
            (as_published, self.published),
        ]
        return next((rule for applies, rule in in_order if applies), self.raked)

    def final_weights(self) -> Proxies:
        return Proxies("final_weights", self.task.ratio, self._ones)

    def full_response(self) -> Proxies:
        return self._given("full_response", self._ones)

    def response_model(self) -> Proxies:
        return self._given("response_model", divide(1.0, self.task.propensity, otherwise=0.0))

    def auxiliary_missing(self) -> Proxies:
        return self._instead("auxiliary_missing", "Some auxiliary values are missing for nonrespondents")

    def simplified(self) -> Proxies:
        """(11.2.8) or (11.3.11)."""
        return self._given("simplified", self._linear_to_sample())

    def published(self) -> Proxies:
        """v_s of (6.3.7) and g of (4.3.4)."""
        x, d = self._of(self.vector.x_population, self.sets.eligible), self.sample.design.weights * ~self.fixed
        g = solved(self._again(x, d, self.task.targets[: self.vector.population_width])).ratio
        return Proxies("published", self._ones if self.sets.full_response else self._linear_to_sample(), g)

    def raked(self) -> Proxies:
        # A penalty would shrink v_s toward 1 and hide nonresponse, so it is kept only where raking needs it.
        for ridge in dict.fromkeys([None, self.task.ridge]):
            raked = self._to_sample(distance="raking", ridge=ridge)
            if raked.solution.met:
                return self._given("raked", raked.ratio)
        reason = "The respondents cannot be raked to the whole sample"
        return self._instead("no_propensities", reason, "Merge small categories.")

    @property
    def _ones(self) -> Vector:
        return np.ones(self.sample.table.rows)

    def _given(self, name: str, v_s: Vector) -> Proxies:
        g = self._ones if self.spec.coverage_simplified else divide(self.task.ratio, v_s, otherwise=1.0)
        return Proxies(name, v_s * self.sets.calibrated, g)

    def _instead(self, code: str, reason: str, remedy: str = "") -> Proxies:
        message = f"{reason}, so the variance takes g = 1 and v for v_s."
        finding = Finding(code, "variance", message, remedy, "warning" if remedy else "note")
        return self.final_weights()._replace(findings=(finding,))

    def _of(self, x: CellMatrix, rows: Mask) -> CellMatrix:
        return x if self.households is None else self.households.means(x, rows)

    def _again(self, x: CellMatrix, design_weights: Vector, targets: Vector, **changes: Any) -> Task:
        changes = {"distance": "linear", "centre": None, "bounds": (), **changes}
        return replace(self.task, x=x, design_weights=design_weights, targets=targets, **changes)

    def _sample_totals(self) -> Vector:
        return self.vector.x.totals(self.sample.design.weights * self.sets.eligible)

    def _to_sample(self, **changes: Any) -> Task:
        x, d = self._of(self.vector.x, self.sets.responded), self.sample.design.weights * self.sets.responded
        return self._again(x, d, self._sample_totals(), population_width=0, **changes)

    def _linear_to_sample(self) -> Vector:
        same_equations = self.task.problem.distance.is_straight and self.sets.responded is self.sets.calibrated
        if same_equations and (solution := self.task.solver.solve(self._sample_totals())).met:
            return solution.ratio
        return solved(self._to_sample()).ratio
