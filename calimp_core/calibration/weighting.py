"""The weights of a sample, and the by-products that its variance needs (Lundström and Särndal 2001, chapter 6)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from calimp_core.auxiliary.matrix import ModelMatrix, require_values, resolve_terms
from calimp_core.auxiliary.model import model_text, parse_model, term_text
from calimp_core.auxiliary.vector import AuxiliaryVector
from calimp_core.calibration.bounds import stated_bounds, trimming_limits
from calimp_core.calibration.coverage import Sets, accounted_for, coverage_findings, coverage_sets
from calimp_core.calibration.feasibility import solved
from calimp_core.calibration.fixed import (
    about_imputed_units,
    about_take_all,
    explaining,
    fixed_rows,
    remaining_targets,
    without,
)
from calimp_core.calibration.households import Households, find_households
from calimp_core.calibration.presets import check_kinds, expand_preset
from calimp_core.calibration.proxies import ProxyRules
from calimp_core.calibration.remarks import remarks, rescaling
from calimp_core.calibration.task import Ridge, Task
from calimp_core.calibration.two_phase import ResponseModel, response_model
from calimp_core.design.sample import Sample
from calimp_core.errors import Finding, InputError, rows_text, say, suggestion
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Mask, Vector, divide
from calimp_core.recipe.calibration import CalibrationSpec, RidgeSpec


@dataclass(frozen=True, eq=False)
class Weighting:
    """Every vector runs over all rows of the sample; v and v_s are 0 outside `sets.calibrated`.

    ratio: v, (6.3.3). inverse_propensity: v_s, (6.3.7), or 1/θ under a response model. g: (4.3.4).
    factor: c_k, or None for 1. task: the calibration that was solved, or None where `vector` is None.
    proxy_rule: the name of the rule in `ProxyRules` that gave v_s and g.
    fixed: the rows that keep their design weights, and take no part in `task`; None if there are none.
    """

    sample: Sample
    spec: CalibrationSpec
    vector: AuxiliaryVector | None
    ratio: Vector
    inverse_propensity: Vector
    g: Vector
    sets: Sets
    factor: Vector | None = None
    task: Task | None = None
    households: Households | None = None
    response_model: ResponseModel | None = None
    findings: tuple[Finding, ...] = ()
    proxy_rule: str = "final_weights"
    fixed: Mask | None = None

    @property
    def independent(self) -> Mask | None:
        """The columns of x that are not redundant among the respondents."""
        return self.task.solution.independent.kept if self.task else None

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
    if spec.preset is not None:
        check_kinds(spec.preset, sample)
    spec = expand_preset(spec)
    rounds, has_model = sample.round_column, spec.model.strip() or spec.sample_model.strip()
    if spec.propensity or (has_model and rounds is None) or accounted_for(sample).all():
        return spec
    if not has_model:
        return spec.but(sample_model=model_text([sample.expansion]))
    terms = parse_model(spec.sample_model)
    if rounds is None or spec.coverage == "direct" or any(rounds in map(sample.table.find, term) for term in terms):
        return spec
    # Those who responded at first are all there, so only the follow-up's respondents stand for its nonrespondents.
    return spec.but(sample_model=model_text([*terms, (rounds,)]))


def weigh(sample: Sample, vector: AuxiliaryVector | None, spec: CalibrationSpec) -> Weighting:
    """Calibrate to `vector`, which was built from `effective_spec(sample, spec)`; None calibrates nothing."""
    stated, spec = expand_preset(spec), effective_spec(sample, spec)
    sets, d = coverage_sets(sample, spec), sample.design.weights
    homes = find_households(sample, spec.household) if spec.household else None
    fixed = fixed_rows(sample, spec, sets, homes)
    free, held = (without(sets, fixed), fixed) if np.count_nonzero(fixed) else (sets, None)
    model = response_model(sample, spec.propensity, free) if spec.propensity and not sets.full_response else None
    findings = [*_unused(sample, stated, spec, sets), *coverage_findings(sample, spec)]
    theta = None
    if model is not None:
        theta, findings = model.propensities, findings + model.findings()
        if spec.centre is not None:
            raise InputError("A centre is given, but logit starts from the response model's weights.", "Remove it.")
        if homes is not None:
            remedy = "Use variables of the household in the response model, and those of persons in the calibration."
            homes.require_equal(theta, free.calibrated, "the response propensity", remedy)
    if vector is None:
        ones = np.ones(len(d))
        v = ones if theta is None else divide(free.calibrated, theta, otherwise=0.0) + fixed
        findings += about_imputed_units(sample, spec, v)
        return Weighting(sample, spec, None, v, v, ones, sets, None, None, homes, model, tuple(findings), fixed=held)

    for block in vector.matrix.blocks:
        remedy = "Overcoverage is calibrated too, as part of the frame. Fill it in, or use direct estimation."
        require_values(sample.table, block, sets.calibrated, "auxiliary variable", remedy)
    ridge = None if spec.ridge is None else _ridge(sample, vector.matrix, spec.ridge)
    if ridge is not None and vector.matrix.origins.shift is not None:
        vector = replace(vector, matrix=replace(vector.matrix, soft=ridge.soft))
    x = vector.x if homes is None else homes.means(vector.x, sets.calibrated)
    task = Task(
        vector.matrix,
        vector.population_width,
        x,
        remaining_targets(vector, d, held),
        design_weights=d * free.calibrated,
        sample_weights=d,
        distance=spec.distance,
        centre=spec.centre,
        bounds=stated_bounds(spec),
        factor=_factor(sample, spec, sets, homes),
        ridge=ridge,
        propensity=theta,
        origins=vector.matrix.origins,
    )
    with explaining(fixed):
        task = solved(task)
        if spec.trim is not None:
            limits = trimming_limits(spec.trim, (d * task.ratio)[task.rows])
            task = solved(replace(task, bounds=(*task.bounds, limits)))
        rule, v_s, g, notes = ProxyRules(sample, spec, vector, task, free, homes, fixed).chosen()()
    v, v_s, g = (values if held is None else np.where(held, 1.0, values) for values in (task.ratio, v_s, g))
    findings += [*vector.findings, *notes, *remarks(task), *about_take_all(sample, spec, v)]
    findings += about_imputed_units(sample, spec, v_s)
    findings += rescaling(d, v, sample.spec.respondents_only) if task.population_width else ()
    return Weighting(
        sample, spec, vector, v, v_s, g, sets, task.factor, task, homes, model, tuple(findings), rule, held
    )


def recalibrate(weighting: Weighting, design_weights: Vector) -> Vector:
    """The final weights that the same steps give from other design weights, which may hold zeros.

    The response model and the ridge penalty are fitted again. Bounds on a weight, and the full sample's trimming
    limits, move in proportion to its design weight.
    """
    vector, task, model = weighting.vector, weighting.task, weighting.response_model
    fixed = np.zeros(len(design_weights), dtype=bool) if weighting.fixed is None else weighting.fixed
    start, kept = design_weights * (weighting.sets.calibrated & ~fixed), design_weights * fixed
    if weighting.households is not None:
        remedy = "Resample whole households."
        weighting.households.require_equal(start, weighting.sets.calibrated, "the design weight", remedy)
    theta = None if model is None else model.refitted(design_weights / weighting.sample.design.weights).propensities
    if vector is None or task is None:
        return kept + (start if theta is None else divide(start, theta, otherwise=0.0))
    again = replace(
        task, targets=remaining_targets(vector, design_weights, weighting.fixed), design_weights=start, propensity=theta
    )
    return kept + start * solved(again, diagnose=False).ratio


def _factor(sample: Sample, spec: CalibrationSpec, sets: Sets, homes: Households | None) -> Vector | None:
    if spec.factor is None:
        if spec.factor_power != 1:
            raise InputError("A power is given for the factor c, but no variable.", "Name it, or remove the power.")
        return None
    values = sample.table.numbers(spec.factor)
    sample.table.require(spec.factor, np.isnan(values) & sets.calibrated, "factor c", "Fill it in.")
    if (unusable := (values <= 0) & sets.calibrated).any():
        raise InputError(
            say(f'The variable "{spec.factor}" of the factor c is zero or negative in ', rows_text(unusable), "."),
            "Use a positive variable, or a model without the factor, such as regression in place of ratio.",
        )
    with np.errstate(over="ignore"):
        factor = np.where(values > 0, values, np.nan) ** spec.factor_power
    if (unusable := ~(np.isfinite(factor) & (factor > 0)) & sets.calibrated).any():
        raise InputError(
            say("The factor c is out of range in ", rows_text(unusable), "."), "Use a power nearer to zero."
        )
    if homes is not None:
        homes.require_equal(factor, ~np.isnan(factor), "the factor c", "Use a variable of the household for it.")
    return factor


def _ridge(sample: Sample, matrix: ModelMatrix, spec: RidgeSpec) -> Ridge:
    terms = resolve_terms(sample.table, parse_model(spec.terms))
    if not terms:
        raise InputError("Ridge calibration is on, but no term is chosen for it.", "Choose one, or turn it off.")
    for term in terms:
        if not any(set(term) == set(block.term) for block in matrix.blocks):
            hint = suggestion(term_text(term), [term_text(block.term) for block in matrix.blocks])
            raise InputError(f"The ridge term {term_text(term)} is not a term of the model.", hint)
    chosen = [set(block.term) in map(set, terms) for block in matrix.blocks]
    return Ridge(np.repeat(chosen, np.diff(matrix.starts)), spec.strength)


def _unused(sample: Sample, stated: CalibrationSpec, spec: CalibrationSpec, sets: Sets) -> Iterator[Finding]:
    """Choices that have no effect, and the lack of any."""
    calibrates = bool(spec.model.strip() or spec.sample_model.strip())
    constant_propensity = spec.propensity is not None and not any(parse_model(spec.propensity.model))
    if stated != spec and (stated.model.strip() or stated.sample_model.strip()):
        message = (
            f'The term "{sample.round_column}" is added at the sample level, so that only the respondents of the '
            "follow-up stand for its nonrespondents."
        )
        yield Finding("follow_up_term", "auxiliary", message, severity="note")
    elif stated != spec or (constant_propensity and not calibrates and not sets.full_response):
        within = " within strata" if sample.expansion and calibrates else ""
        message = (
            f"There are nonrespondents but no model, so the weights are a straight expansion{within}, "
            "which is biased unless response is unrelated to the study variables."
        )
        yield Finding("straight_expansion", "auxiliary", message, "Choose auxiliary variables.")
    if sample.spec.second_phase and stated.sample_model.strip():
        message = "The sample-level terms are held to the second phase's totals, so they adjust for nonresponse only."
        remedy = "The first phase's values count through the strata of the second phase alone."
        yield Finding("second_phase_level", "auxiliary", message, remedy, "warning" if sets.full_response else "note")
    if sample.spec.respondents_only and (stated.sample_model.strip() or not spec.model.strip()):
        effect = "the sample-level terms are held to" if stated.sample_model.strip() else "the estimates are"
        message = (
            f"The file holds respondents only, so {effect} sums over the respondents, which are too small "
            "unless the weights already allow for nonresponse."
        )
        remedy = "Calibrate to population totals alone, or add the nonrespondents' rows."
        yield Finding("nonrespondents_absent", "auxiliary", message, remedy)
    if not spec.model.strip() and (spec.totals or spec.frame):
        message = "Population totals are given, but no term of the model uses them."
        yield Finding("unused_totals", "calibration", message, "Add terms at the population level.")
    if spec.propensity is not None and sets.full_response:
        message = "There are no nonrespondents to reweight for, so the response model is not used."
        yield Finding("unused_propensity", "calibration", message, "It needs a row for every nonrespondent.")
    if calibrates:
        return
    bare = spec.but(totals=None, frame=None, model="", sample_model="", propensity=None, household=None, fixed=None)
    if bare != CalibrationSpec():
        message = "Calibration options are set, but have no effect, since there is no model to calibrate on."
        yield Finding("unused_options", "calibration", message, "Choose auxiliary variables.")
