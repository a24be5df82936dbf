"""The weights of a sample, and the by-products that its variance needs (Lundström and Särndal 2001, chapter 6)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calimp_core.auxiliary.model import model_text, term_text
from calimp_core.auxiliary.vector import AuxiliaryVector
from calimp_core.calibration.distances import Distance, Linear, Logit, Raking, make_distance
from calimp_core.calibration.feasibility import explain_failure
from calimp_core.calibration.presets import expand_preset
from calimp_core.calibration.solver import Problem, Solution, solve
from calimp_core.design.sample import Sample
from calimp_core.errors import Finding, InputError, counted, figure, listing, rows_text
from calimp_core.linalg.arrays import Mask, Vector, divide
from calimp_core.recipe.calibration import CalibrationSpec


@dataclass(frozen=True, eq=False)
class Weighting:
    """Every vector runs over all rows of the sample; v and v_s are 0 outside the responding set.

    ratio: v, (6.3.3). inverse_propensity: v_s, (6.3.7). g: (4.3.4). factor: c_k, or None for 1.
    independent: the columns of x that are not redundant among the respondents.
    """

    sample: Sample
    spec: CalibrationSpec
    vector: AuxiliaryVector | None
    ratio: Vector
    inverse_propensity: Vector
    g: Vector
    factor: Vector | None = None
    independent: Mask | None = None
    findings: tuple[Finding, ...] = ()

    @cached_property
    def weights(self) -> Vector:
        """w = d v."""
        return self.sample.design.weights * self.ratio

    @cached_property
    def estimation_weights(self) -> Vector:
        """w for the rows that enter the estimates; overcoverage is calibrated but counts for nothing."""
        return self.weights * self.sample.counted


def effective_spec(sample: Sample, spec: CalibrationSpec) -> CalibrationSpec:
    """The calibration with its preset spelt out, and straight expansion where nonresponse has no model."""
    spec = expand_preset(spec)
    if spec.model.strip() or spec.sample_model.strip() or sample.responding.all():
        return spec
    return spec.but(sample_model=model_text([sample.strata.names]))


def weigh(sample: Sample, vector: AuxiliaryVector | None, spec: CalibrationSpec) -> Weighting:
    """Calibrate to `vector`, which was built from `effective_spec(sample, spec)`; None leaves the design weights."""
    stated, spec = expand_preset(spec), effective_spec(sample, spec)
    findings = [_expansion_warning(sample)] if stated != spec else []
    if not spec.model.strip() and (spec.totals or spec.frame):
        message = "Population totals are given, but no term of the model uses them."
        findings.append(Finding("unused_totals", "calibration", message, "Add terms at the population level."))
    if vector is None:
        if spec.but(totals=None, frame=None, model="", sample_model="") != CalibrationSpec():
            message = "Calibration options are set, but there is no model, so the design weights are used."
            findings.append(Finding("unused_options", "calibration", message, "Choose auxiliary variables."))
        ones = np.ones(sample.table.rows)
        return Weighting(sample, spec, None, ones, ones, ones, findings=tuple(findings))

    distance = make_distance(spec.distance, spec.bounds, spec.centre)
    factor = _factor(sample, spec)
    design_weights = sample.design.weights
    problem = Problem(vector.x, design_weights * sample.responding, vector.targets(design_weights), distance, factor)
    solution = _solved(problem, vector, vector.population_width)
    inverse_propensity, g, notes = _propensities(sample, vector, problem, solution.ratio)
    findings += [*vector.findings, *notes, *_about(solution, problem, vector, spec)]
    kept = solution.independent.kept
    return Weighting(sample, spec, vector, solution.ratio, inverse_propensity, g, factor, kept, tuple(findings))


def recalibrate(weighting: Weighting, design_weights: Vector) -> Vector:
    """The final weights that the same calibration gives from other design weights, which may hold zeros."""
    vector, spec = weighting.vector, weighting.spec
    if vector is None:
        return design_weights
    distance = make_distance(spec.distance, spec.bounds, spec.centre)
    weights = design_weights * weighting.sample.responding
    problem = Problem(vector.x, weights, vector.targets(design_weights), distance, weighting.factor)
    return design_weights * _solved(problem, vector, vector.population_width).ratio


def _solved(problem: Problem, vector: AuxiliaryVector, population_width: int) -> Solution:
    solution = solve(problem)
    if not solution.met:
        raise explain_failure(problem, solution, vector.matrix, population_width)
    return solution


def _factor(sample: Sample, spec: CalibrationSpec) -> Vector | None:
    if spec.factor is None:
        if spec.factor_power != 1:
            raise InputError("A power is given for the factor c, but no variable.", "Name it, or remove the power.")
        return None
    values = sample.table.numbers(spec.factor)
    sample.table.require(spec.factor, np.isnan(values) & sample.responding, "factor c", "Fill it in.")
    if (values <= 0).any():
        raise InputError(
            f'The variable "{spec.factor}" of the factor c is zero or negative in {rows_text(values <= 0)}.',
            "Use a positive variable, or a model without the factor, such as regression in place of ratio.",
        )
    return values**spec.factor_power


def _propensities(
    sample: Sample, vector: AuxiliaryVector, problem: Problem, ratio: Vector
) -> tuple[Vector, Vector, list[Finding]]:
    """v_s and g."""
    ones, design_weights, factor = np.ones(len(ratio)), sample.design.weights, problem.factor
    if sample.spec.respondents_only and sample.design.unit is not None:
        # The correction for clusters must not take off the variance of nonresponse inside them.
        return ratio, ones, []
    if sample.responding.all():
        return ones, ratio, []
    if vector.population_width == 0:
        return ratio, ones, []
    if not vector.known_for_sample or (factor is not None and np.isnan(factor).any()):
        message = "Some auxiliary values are missing for nonrespondents, so the variance takes g = 1 and v for v_s."
        return ratio, ones, [Finding("auxiliary_missing", "variance", message, severity="note")]

    def to_sample(distance: Distance) -> Problem:
        return Problem(vector.x, problem.weights, vector.x.totals(design_weights), distance, factor)

    if problem.distance == Linear():
        to_population = Problem(vector.x_population, design_weights, vector.population_totals, Linear(), factor)
        g = _solved(to_population, vector, vector.population_width).ratio
        return _solved(to_sample(Linear()), vector, 0).ratio, g, []
    raked = solve(to_sample(Raking(lower=0.0)))
    if raked.met:
        return raked.ratio, divide(ratio, raked.ratio, otherwise=1.0), []
    message = "The respondents cannot be raked to the whole sample, so the variance takes g = 1 and v for v_s."
    return ratio, ones, [Finding("no_propensities", "variance", message, "Merge small categories.")]


def _expansion_warning(sample: Sample) -> Finding:
    within = " within strata" if sample.strata.names else ""
    return Finding(
        "straight_expansion",
        "auxiliary",
        f"There are nonrespondents but no model, so the weights are a straight expansion{within}, "
        "which is biased unless response is unrelated to the study variables.",
        "Choose auxiliary variables.",
    )


def _about(solution: Solution, problem: Problem, vector: AuxiliaryVector, spec: CalibrationSpec) -> list[Finding]:
    findings = []
    if isinstance(problem.distance, Logit) and spec.centre is None and problem.distance.centre != 1:
        message = f"The bounds exclude 1, so logit is centred midway, at {figure(problem.distance.centre)}."
        findings.append(Finding("logit_centre", "calibration", message, severity="note"))
    negative = solution.ratio < -1e-9
    if negative.any():
        message = f"{counted(int(negative.sum()), 'weight is', 'weights are')} negative ({rows_text(negative)})."
        findings.append(Finding("negative_weights", "weights", message, "Use raking or bounds, or merge small cells."))
    vanished = (np.abs(solution.ratio) <= 1e-9) & (problem.weights > 0)
    if vanished.any():
        message = f"The weight is zero for the respondents in {rows_text(vanished)}, so their answers do not count."
        findings.append(Finding("zero_weights", "weights", message, "Check for a total of zero, or raise the bound."))
    redundant = np.flatnonzero(~solution.independent.kept & (solution.independent.gram.diagonal() > 0))
    blocks = dict.fromkeys(vector.matrix.locate(column)[0] for column in redundant)
    if numeric := [term_text(block.term) for block in blocks if block.numeric]:
        message = f"{listing(numeric)} is, at least in part, collinear with other terms and adds nothing there."
        findings.append(Finding("collinear", "calibration", message, severity="note"))
    return findings
