"""Tables that show what calibrated imputation did."""

import itertools

import numpy as np
import pandas as pd

from calimp_core.estimation.intervals import standard_error
from calimp_core.linalg.arrays import Dense, Vector, divide
from calimp_core.release.release import Release


def _errors(covariances: Dense) -> Dense:
    return standard_error(np.diagonal(covariances, axis1=1, axis2=2))


def comparison(release: Release) -> pd.DataFrame:
    """Each target beside what the analyst's formula gives before and after; `se_after` includes the factor."""
    frames = []
    for served in release.served[::-1]:
        formula, labels = served.level.formula, served.level.labels
        (before, spread_before), (after, spread_after) = formula.apply(release.before), formula.apply(release.after)
        floors = release.floors if served is release.served[0] else np.full(before.shape, np.nan)
        columns = {
            "target": served.targets.estimates,
            "estimate_before": before,
            "estimate_after": after,
            "target_se": _errors(served.targets.covariances),
            "se_before": _errors(spread_before),
            "se_after": _errors(spread_after) * served.factors,
            "factor": served.factors,
            "smallest_se": standard_error(floors),
        }
        for j, name in enumerate(release.names):
            keys = {"variable": name, "domain": labels, "statistic": release.spec.statistic}
            frames.append(pd.DataFrame(keys | {column: values[:, j] for column, values in columns.items()}))
    width = len(release.names)
    return pd.concat([frame for j in range(width) for frame in frames[j::width]], ignore_index=True)


def correlations(release: Release) -> pd.DataFrame:
    """The correlation between each two estimates in each calibrated domain."""
    own = release.served[0]
    matrices = {
        "target": own.targets.covariances,
        "before": own.level.formula.apply(release.before)[1],
        "after": own.level.formula.apply(release.after)[1],
    }

    def correlation(matrix: Dense, j: int, k: int) -> Vector:
        return divide(matrix[:, j, k], standard_error(matrix[:, j, j] * matrix[:, k, k]))

    frames = [
        pd.DataFrame(
            {"variable": release.names[j], "other": release.names[k], "domain": own.level.labels}
            | {column: correlation(matrix, j, k) for column, matrix in matrices.items()}
        )
        for j, k in itertools.combinations(range(len(release.names)), 2)
    ]
    return pd.concat(frames, ignore_index=True)


def movement(release: Release) -> pd.DataFrame:
    """How far each variable's imputed values moved. `relative_change` is in standard deviations of the variable."""
    rows = []
    for j, name in enumerate(release.names):
        imputed = release.imputed[:, j]
        after = release.after[imputed, j]
        change = np.abs(after - release.before[imputed, j])
        mean = float(divide(change.sum(), len(change), otherwise=0.0))
        rows.append(
            {
                "variable": name,
                "imputed": len(change),
                "moved": int((change > 1e-12 * np.abs(after)).sum()),
                "mean_change": mean,
                "largest_change": change.max(initial=0.0),
                "relative_change": float(divide(mean, release.before[:, j].std())),
                "at_bounds": int(np.isclose(after[:, None], release.bounds[:, j], 1e-12, 1e-12).sum()),
            }
        )
    return pd.DataFrame(rows)
