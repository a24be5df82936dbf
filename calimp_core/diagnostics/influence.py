"""How far each unit moves an estimate."""

import numpy as np

from calimp_core.calibration.weighting import Weighting
from calimp_core.errors import InputError
from calimp_core.estimation.domains import build_domains
from calimp_core.estimation.imputed_items import imputed_items
from calimp_core.estimation.results import Estimates
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.estimation.statistics import statistic_of
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Vector, dense, divide, group_sums
from calimp_core.linalg.gram import GramSolver
from calimp_core.recipe.estimate import EstimateSpec


def influences(
    variance: ReweightingVariance, data: Completed, spec: EstimateSpec, result: Estimates, domain: int = 0
) -> Vector:
    """For each row, the estimate less what it would be had that unit not responded, to first order.

    A unit counts through its own weight, and through the values imputed from it. NaN for a unit that
    the calibration cannot do without.
    """
    weighting = variance.weighting
    weights, domains = weighting.estimation_weights, build_domains(weighting.sample, data.table, spec)
    if np.isnan(result.values[domain]):
        raise InputError(f'"{result.name}" has no estimate for {result.domains[domain] or "the whole population"}.')
    statistic = statistic_of(spec).output(result.name, data, weighting.sample.counted)
    columns = statistic.linearise_at(result.values, data, weights, domains).columns.take(slice(domain, domain + 1))
    variable = dense(columns.variable)[:, 0]
    stays = weighting.sample.imputed_if_silent & bool(columns.slopes)
    effects = 0 * weights if stays.all() else np.where(stays, 0.0, deletion_effects(weighting, variable))
    for item in imputed_items(columns, variance):
        carried = item.error.to_dense()[:, 0]
        # A unit that would be imputed keeps its weight, and only its value gives way to the model's.
        coefficients = carried + stays * weights * dense(item.slope)[:, 0]
        effects = effects + coefficients * item.residuals
    if statistic.is_smooth:
        return effects
    # The linearised variable is on another scale, such as that of a share, which the standard error converts.
    if np.isnan(result.se[domain]):
        raise InputError(
            f'"{result.name}" has no standard error here, which the influence on a {spec.statistic} needs.'
        )
    return effects * divide(result.se[domain], np.sqrt(np.abs(np.sum(variance.split(variable[:, None])))), 0.0)


def deletion_effects(weighting: Weighting, variable: Vector) -> Vector:
    """w e / (1 − h), with the residual e and the leverage h of y on x: exact for a total under linear calibration.

    A response model, which would be fitted again, takes its part out of w e.
    """
    residuals, leverages = _regression(weighting, variable)
    effects = weighting.weights * residuals
    if (model := weighting.response_model) is not None:
        theta, omega = model.propensities, model.weights * weighting.sets.calibrated
        information = GramSolver(model.z, model.weights * theta * (1 - theta))
        effects = effects - omega * model.z.dot(information.solve(model.z.totals((1 - theta) * effects)))
        leverages = np.maximum(leverages, omega * (1 - theta) * information.quadratic_forms())
    return divide(effects, np.where(leverages < 1 - 1e-8, 1 - leverages, 0.0))


def _regression(weighting: Weighting, variable: Vector) -> tuple[Vector, Vector]:
    """The residuals and leverages of the regression by which the other weights make up for a lost unit."""
    task, vector, weights = weighting.task, weighting.vector, weighting.weights
    if task is not None and vector is not None:
        slopes = task.slopes if weighting.factor is None else np.nan_to_num(task.slopes * weighting.factor)
        solver = GramSolver(task.x, slopes, ridge=task.penalty)
        fitted = vector.x.dot(solver.solve(task.x.totals(slopes * variable)))
        return variable - fitted, slopes * solver.quadratic_forms()
    if weighting.response_model is not None:
        return variable, 0 * weights
    # Without any model, the first nonrespondent brings straight expansion within the strata.
    strata = weighting.sample.strata
    sizes, totals = (group_sums(weights * part, strata.codes, strata.count)[strata.codes] for part in (1.0, variable))
    return variable - totals / sizes, weights / sizes
