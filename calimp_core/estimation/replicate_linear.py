"""Plain linear calibration for many sets of design weights, with the work that they share done once."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from calimp_core.auxiliary.vector import AuxiliaryVector
from calimp_core.calibration.weighting import Weighting
from calimp_core.linalg.arrays import Mask, Vector
from calimp_core.linalg.cells import CellMatrix

_MAX_WIDTH = 400  # Beyond it, the general solver's sparse elimination beats a dense factorisation.
_MAX_PRODUCTS = 2_000_000
_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class LinearCalibration:
    """w = d (1 + x'λ). `products` maps the cells' weights to X'DX on the `kept` columns."""

    vector: AuxiliaryVector
    calibrated: Mask
    x: CellMatrix
    kept: Mask
    transposed: sparse.csr_array
    magnitudes: sparse.csr_array
    products: sparse.csc_array

    @staticmethod
    def of(weighting: Weighting) -> "LinearCalibration | None":
        """None where the calibration has any option, or is too wide to gain."""
        task, vector, kept = weighting.task, weighting.vector, weighting.independent
        if task is None or vector is None or kept is None or task.distance != "linear" or task.bounds:
            return None
        if any(
            option is not None
            for option in (task.factor, task.penalty, task.propensity, weighting.households, weighting.fixed)
        ):
            return None
        values = sparse.csr_array(task.x.values)
        if not 0 < kept.sum() <= _MAX_WIDTH or (np.diff(values.indptr).astype(float) ** 2).sum() > _MAX_PRODUCTS:
            return None
        transposed = values.T.tocsr()
        products = _outer_products(values[:, np.flatnonzero(kept)])
        return LinearCalibration(vector, weighting.sets.calibrated, task.x, kept, transposed, abs(transposed), products)

    def weights(self, design_weights: Vector) -> Vector | None:
        """None where a total is missed; the general solver then succeeds or says why it cannot."""
        start, targets, width = design_weights * self.calibrated, self.vector.targets(design_weights), self.kept.sum()
        by_cell = self.x.by_cell(start)
        factor, singular = lapack.dpotrf((self.products @ by_cell).reshape(width, width).T, overwrite_a=True)
        if singular:
            return None
        multipliers = np.zeros(len(targets))
        multipliers[self.kept] = lapack.dpotrs(factor, (targets - self.transposed @ by_cell)[self.kept])[0]
        ratio = 1 + self.x.values @ multipliers
        gap = targets - self.transposed @ (by_cell * ratio)
        met = (np.abs(gap) <= _TOLERANCE * (self.magnitudes @ by_cell)).all()
        return start * self.x.by_row(ratio) if met else None


def _outer_products(x: sparse.csr_array) -> sparse.csc_array:
    """(columns², rows): each row's x x', flattened."""
    (rows, width), lengths = x.shape, np.diff(x.indptr)
    repeats = np.repeat(lengths, lengths)
    left = np.repeat(np.arange(x.nnz), repeats)
    within_row = np.arange(len(left)) - (np.cumsum(repeats) - repeats)[left]
    right = np.repeat(x.indptr[:-1], lengths)[left] + within_row
    entries = (
        x.data[left] * x.data[right],
        x.indices[left] * width + x.indices[right],
        np.r_[0, np.cumsum(lengths**2)],
    )
    return sparse.csc_array(entries, (width * width, rows))
