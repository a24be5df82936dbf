"""Units that were taken with certainty, which add no sampling variance."""

import numpy as np

from calimp_core.design.first_stage import FirstStage
from calimp_core.linalg.arrays import Mask, Vector, compact, divide, representatives


def without_certain(stage: FirstStage, certain: Mask) -> FirstStage:
    """The `certain` units of each stratum as a take-all stratum, and the sampling fraction of the rest."""
    certain = certain & (stage.fraction < 1)[stage.unit_stratum]
    if not certain.any():
        return stage
    count, taken = len(stage.fraction), np.bincount(stage.unit_stratum, certain)
    rest = divide((stage.sizes - taken) * stage.fraction, stage.sizes - taken * stage.fraction, otherwise=0.0)
    stratum, used = compact(stage.unit_stratum + count * certain, 2 * count)
    return FirstStage(stage.clusters, stratum, np.concatenate([rest, np.ones(count)])[used])


def units_holding(stage: FirstStage, rows: Mask) -> Mask:
    return rows if stage.clusters is None else np.bincount(stage.clusters, rows) > 0


def subsampled(stage: FirstStage, weights: Vector) -> FirstStage:
    """No correction, and each certainty cluster a stratum of its rows."""
    assert stage.clusters is not None
    rows, units, strata = len(weights), len(stage.unit_stratum), len(stage.fraction)
    certain = stage.fraction[stage.stratum] == 1
    unit, used_units = compact(np.where(certain, units + np.arange(rows), stage.clusters), units + rows)
    stratum, _ = compact(np.where(certain, strata + stage.clusters, stage.stratum), strata + units)
    enumerated = np.bincount(stratum, ~certain | (weights != 1)) == 0
    unit_stratum = stratum[representatives(unit, len(used_units))]
    return FirstStage(unit, unit_stratum, enumerated.astype(float))
