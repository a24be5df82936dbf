"""The approximate nonresponse bias of a calibration estimator (Lundström and Särndal 2001, eq. 10.2.1)."""

import numpy as np

from calimp_core.auxiliary.matrix import model_matrix
from calimp_core.auxiliary.model import parse_model
from calimp_core.calibration.distances import make_distance
from calimp_core.calibration.presets import expand_preset
from calimp_core.calibration.solver import Problem, solve
from calimp_core.linalg.arrays import Vector
from calimp_core.recipe.calibration import CalibrationSpec
from calimp_core.simulation.experiment import Experiment

_COVERED = {"model", "sample_model", "frame", "distance", "bounds", "centre", "factor", "factor_power"}


def approximate_bias(experiment: Experiment, treatment: int) -> Vector:
    """−Σ_U (1 − θ) E_θ for each target, or NaN for a treatment that the formula does not cover.

    That sum equals Σ_U θ v y − Y, where v calibrates the weights θ to Σ_U x. In this form it also serves domains,
    functions of totals and the other distances.
    """
    recipe, population, targets = experiment.recipes[treatment], experiment.population, experiment.targets
    if experiment.treatments[treatment].full_response:
        return np.zeros(len(targets))
    unknown = np.full(len(targets), np.nan)
    spec, plain = expand_preset(recipe.calibration), CalibrationSpec()
    other_options = any(value != getattr(plain, key) for key, value in spec if key not in _COVERED)
    dropped = set(map(population.find, recipe.treatment.drop_incomplete))
    items = experiment.item_response.keys() & set().union(*targets.variables)
    if (phase := experiment.study.design.second_phase) and phase.of_nonrespondents:
        return unknown
    imputes_units = recipe.treatment.nonrespondents == "impute" or recipe.treatment.impute_where
    if other_options or recipe.recode or imputes_units or items - dropped:
        return unknown
    theta = experiment.unit_response.probabilities
    for name, mechanism in experiment.item_response.items():
        theta = theta * mechanism.probabilities if name in dropped else theta

    codes = set(map(population.resolve, recipe.sample.categorical))
    terms = [*parse_model(spec.model), *parse_model(spec.sample_model)] or [recipe.sample.strata]
    matrix = model_matrix(population, terms, lambda n: population[n].kind == "text" or population.resolve(n) in codes)
    if matrix.missing.any():
        return unknown
    factor = None if spec.factor is None else population.numbers(spec.factor) ** spec.factor_power
    distance = make_distance(spec.distance, spec.bounds, spec.centre)
    solution = solve(Problem(matrix.x, theta, matrix.x.totals(np.ones(population.rows)), distance, factor))
    if not solution.met:
        return unknown
    bias = targets.under(theta * solution.ratio) - targets.truth
    return np.where(np.abs(bias) <= 1e-9 * np.abs(targets.truth), 0.0, bias)
