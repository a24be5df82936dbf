"""How far each unit moves an estimate."""

import numpy as np

from calimp_core.calibration.weighting import Weighting
from calimp_core.errors import InputError
from calimp_core.estimation.domains import Domains, build_domains
from calimp_core.estimation.estimator import QUANTILES
from calimp_core.estimation.linearise import expressions, linearise, study_values
from calimp_core.estimation.results import Estimates
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Dense, Matrix, Vector, dense, divide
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
    weights, domains = weighting.estimation_weights, build_domains(weighting.sample, data.table, spec.by)
    if np.isnan(result.values[domain]):
        raise InputError(f'"{result.name}" has no estimate for {result.domains[domain] or "the whole population"}.')
    if spec.statistic in QUANTILES:
        return deletion_effects(weighting, _quantile_variable(variance, data, spec, result, domains, domain))
    statistic = linearise(expressions(spec, data, domains.rows)[result.name], data, weights, domains)
    effects = deletion_effects(weighting, _column(statistic.variable, domain)[:, 0])
    for item, slope in statistic.slopes.items():
        assert item.imputation is not None and item.model is not None
        demand = _column(slope, domain) * (weights * item.imputation.imputed)[:, None]
        carried = item.imputation.operator.error_coefficients(demand).to_dense()[:, 0]
        effects = effects + item.imputation.observed * carried * (item.values - item.model.mean)
    return effects


def deletion_effects(weighting: Weighting, variable: Vector) -> Vector:
    """w e / (1 − h), with the residual e and the leverage h of y on x: exact for a total under linear calibration."""
    weights, vector = weighting.weights, weighting.vector
    if vector is None:
        return weights * variable
    start = weighting.sample.design.weights * (weighting.ratio != 0)
    # The rate at which a weight changes with x'λ.
    slopes = np.abs(weights) if weighting.spec.distance == "raking" else start
    slopes = slopes if weighting.factor is None else np.nan_to_num(slopes * weighting.factor)
    solver = GramSolver(vector.x, slopes)
    residuals = variable - vector.x.dot(solver.solve(vector.x.totals(slopes * variable)))
    rest = 1 - slopes * solver.quadratic_forms()
    return divide(weights * residuals, np.where(rest > 1e-8, rest, 0.0))


def _column(matrix: Matrix, index: int) -> Dense:
    return dense(matrix[:, index : index + 1])


def _quantile_variable(
    variance: ReweightingVariance, data: Completed, spec: EstimateSpec, result: Estimates, domains: Domains, domain: int
) -> Vector:
    """The indicator of lying above the quantile, centred, and scaled to have the quantile's standard error."""
    if np.isnan(result.se[domain]):
        raise InputError(f'"{result.name}" has no standard error here, which the influence on a quantile needs.')
    rows = domains.rows & (domains.cells.codes == domain - 1) if domain and domains.cells else domains.rows
    weights = variance.weighting.estimation_weights * rows
    above = study_values(data, domains.rows, spec.variable or "").values > result.values[domain]
    centred = rows * (above - weights @ above / weights.sum())
    return centred * divide(result.se[domain], np.sqrt(np.abs(np.sum(variance.split(centred[:, None])))), 0.0)
