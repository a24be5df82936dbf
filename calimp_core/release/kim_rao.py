"""Kim and Rao's variance under ratio or mean imputation (Da Silva and Zhang 2019, eq. 15)."""

import numpy as np

from calimp_core.design.design import Design
from calimp_core.linalg.arrays import Indices, Mask, Vector, divide


def ratio_imputed(values: Vector, observed: Mask, predictor: Vector, weights: Vector, groups: Indices) -> Vector:
    """β̂ x on every row, with β̂ = Σ_r w y / Σ_r w x in the row's group."""
    responding = weights * observed
    slopes = divide(
        np.bincount(groups, responding * np.where(observed, values, 0.0)), np.bincount(groups, responding * predictor)
    )
    return slopes[groups] * predictor


def kim_rao_variance(
    values: Vector,
    observed: Mask,
    predictor: Vector,
    design: Design,
    groups: Indices | None = None,
    domain: Mask | None = None,
    mean: bool = False,
) -> float:
    """v̂₁ + v̂₂ for a domain's total or mean after ratio imputation within groups; for mean imputation, x is 1.

    With a = Σ_missing w δ x / Σ_r w x and η = δ y* + a r e: v̂₁ = V(w η) and v̂₂ = Σ_r a (a + 1) w e². The paper
    prints (a + 1)² in v̂₂, which does not reduce to its own eq. 17 and does not vanish under full response.
    """
    weights = design.weights
    groups = np.zeros(len(weights), dtype=np.intp) if groups is None else groups
    inside = np.ones(len(weights)) if domain is None else 1.0 * domain
    fitted = ratio_imputed(values, observed, predictor, weights, groups)
    completed = np.where(observed, values, fitted)
    missing, responding = (np.bincount(groups, weights * predictor * part) for part in (inside * ~observed, observed))
    carried = divide(missing, responding, otherwise=0.0)[groups]
    residuals = np.where(observed & (carried != 0), values - fitted, 0.0)
    size = weights @ inside if mean else 1.0
    centre = weights @ (inside * completed) / size if mean else 0.0
    linearised = inside * (completed - centre) + carried * residuals
    sampling = design.variance((weights * linearised)[:, None])[0]
    return float(sampling + weights @ (carried * (carried + 1) * residuals**2)) / float(size) ** 2
