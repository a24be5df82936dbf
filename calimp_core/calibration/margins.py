"""Each calibration total, before and after weighting."""

import numpy as np
import pandas as pd

from calimp_core.calibration.weighting import Weighting
from calimp_core.linalg.arrays import divide


def totals_table(weighting: Weighting) -> pd.DataFrame:
    """`before` is Σ d x over the respondents and `after` Σ w x; the gaps are relative to the target."""
    vector, task = weighting.vector, weighting.task
    assert vector is not None and task is not None
    targets, before, after = task.targets, vector.x.totals(task.design_weights), vector.x.totals(weighting.weights)
    return pd.DataFrame(
        {
            "term": vector.matrix.term_labels(),
            "total": vector.matrix.labels(),
            "level": np.where(np.arange(len(targets)) < vector.population_width, "population", "sample"),
            "exact": task.problem.exact,
            "respondents": (vector.x.by_cell(task.rows.astype(float)) @ (vector.x.values != 0)).astype(int),
            "target": targets,
            "before": before,
            "after": after,
            "gap_before": divide(before - targets, np.abs(targets)),
            "gap_after": divide(after - targets, np.abs(targets)).round(9) + 0.0,
        }
    )
