"""Weighted linear and logistic regression in one domain, from the estimating equations Σ w x (y − μ) = 0."""

from dataclasses import dataclass

import numpy as np

from calimp_core.linalg.arrays import Dense, Mask, Vector

_RANK_TOLERANCE = 1e-11
_CONVERGED = 1e-8
# Newton's method needs about ten steps. Under separation it goes on adding 1 to the log odds of some units.
_MOST_STEPS = 25


@dataclass(frozen=True, eq=False)
class ModelFit:
    """Every vector but the first two runs over the domain's rows.

    coefficients: any solution; only those that are `identified` mean anything.
    inverse: a generalised inverse of Σ w v x x', with `spread` v the derivative of the mean μ.
    diverging: the coefficients that grow without bound. Then none is identified.
    """

    coefficients: Vector
    identified: Mask
    diverging: Mask
    inverse: Dense
    means: Vector
    spread: Vector


def fit_model(x: Dense, y: Vector, weights: Vector, is_logistic: bool) -> ModelFit:
    """The first column of `x` is the constant."""
    used, width = weights != 0, x.shape[1]
    none, zeros = np.zeros(width, bool), np.zeros(len(y))
    nothing = ModelFit(np.zeros(width), none, none, np.zeros((width, width)), zeros, zeros)
    if not weights.sum() > 0:
        return nothing
    basis, to_coefficients, identified = _orthogonal(x, used)
    # With no more units than coefficients the fit is perfect, and tells nothing of its error.
    if used.sum() <= basis.shape[1]:
        return nothing
    solution, step = np.zeros((2, basis.shape[1]))
    for _ in range(_MOST_STEPS if is_logistic else 2):
        means, spread = _link(basis @ solution, is_logistic)
        information = basis.T * (weights * spread) @ basis
        try:
            step = np.asarray(np.linalg.solve(information, basis.T @ (weights * (y - means))), float)
        except np.linalg.LinAlgError:
            break
        if is_logistic:
            step = _damped(step, basis @ solution, basis @ step, y, weights)
        solution = solution + step
        if is_logistic and np.abs(basis[used] @ step).max() < _CONVERGED:
            step = 0 * step
            break
    means, spread = _link(basis @ solution, is_logistic)
    if is_logistic and step.any():
        movement = np.abs(to_coefficients @ step) * np.append(1e-9, x[used, 1:].std(axis=0))
        return ModelFit(**vars(nothing) | {"diverging": movement > 0.01 * movement.max()})
    if np.linalg.cond(information) > 1e14:
        return nothing
    inverse = to_coefficients @ np.linalg.solve(information, to_coefficients.T)
    return ModelFit(to_coefficients @ solution, identified, nothing.diverging, inverse, means, spread)


def _orthogonal(x: Dense, used: Mask) -> tuple[Dense, Dense, Mask]:
    """Columns that span those of x and are orthogonal on the `used` rows, the matrix that maps their coefficients to
    those of x, and which of the latter the data identify."""
    varies = np.ptp(x[used], axis=0) > 0
    centres = np.append(0.0, np.where(varies, x[used].mean(axis=0), x[used][0])[1:])
    scales = np.where(varies, x[used].std(axis=0), 1.0)
    standard = (x - centres) / scales
    values, vectors = np.linalg.eigh(standard[used].T @ standard[used])
    kept = values > _RANK_TOLERANCE * values[-1]
    unscaling = np.diag(1 / scales)
    unscaling[0] -= centres / scales
    lost = np.linalg.norm(unscaling @ vectors[:, ~kept], axis=1)
    whitening = vectors[:, kept] / np.sqrt(values[kept])
    return standard @ whitening, unscaling @ whitening, lost <= 1e-6 * np.linalg.norm(unscaling, axis=1)


def _link(linear: Vector, is_logistic: bool) -> tuple[Vector, Vector]:
    if not is_logistic:
        return linear, np.ones(len(linear))
    means = np.exp(-np.logaddexp(0, -linear))
    return means, means * np.exp(-np.logaddexp(0, linear))


def _damped(step: Vector, linear: Vector, change: Vector, y: Vector, weights: Vector) -> Vector:
    """The step, halved until the likelihood does not fall."""

    def likelihood(share: float) -> float:
        moved = linear + share * change
        return float(weights @ (y * moved - np.logaddexp(0, moved)))

    enough = likelihood(0) - 1e-10 * np.abs(weights).sum()
    return step * next((0.5**halvings for halvings in range(20) if likelihood(0.5**halvings) >= enough), 1.0)
