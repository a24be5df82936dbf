"""Each population total against the sample's own estimate of it, to find one that was mistyped or is out of date."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from calimp_core.calibration.weighting import Weighting
from calimp_core.errors import Finding, counted, figure, say, setting
from calimp_core.linalg.arrays import Mask, Vector, divide
from calimp_core.linalg.residuals import Residuals

FEWEST_STANDARD_ERRORS = 5.0
FALSE_ALARMS = 1e-4
SMALL_GAP = 0.02


class TotalTests(NamedTuple):
    """One entry for each column of the model; NaN for those of the sample level.

    standard_errors: how far the total lies from the estimate, beyond what nonresponse alone could explain.
    """

    estimates: Vector
    standard_errors: Vector
    is_far: Mask


def total_tests(weighting: Weighting) -> TotalTests:
    """Where nonrespondents lack a variable, the respondents are expanded to the sample.

    The nonrespondents' mean may then differ from theirs by one standard deviation before anything is counted.
    """
    vector, sample = weighting.vector, weighting.sample
    assert vector is not None
    design, x, d = sample.design, vector.x, sample.design.weights
    is_whole = not (sample.spec.respondents_only or sample.spec.is_unweighted)
    weighted, blocks = weighting.sets.calibrated, vector.matrix.blocks
    in_frame = np.ones(len(d), dtype=bool) if weighting.spec.coverage == "persistor" else weighting.sets.eligible
    known = np.repeat([not block.missing.any() for block in blocks], [block.cells.count for block in blocks])
    known &= weighting.spec.coverage == "persistor" and is_whole
    # Design weights that are on another scale than the totals are put on theirs; another finding tells of that.
    size = float(weighting.weights.sum())
    is_scaled = is_whole and weighting.spec.coverage == "persistor" and 0.5 < d.sum() / size < 2
    d = d if is_scaled else d * size / d.sum()
    expanded = d * weighted * d.sum() / (d @ weighted)
    absent = 1 - (d @ weighted) / (d @ in_frame) if is_whole else 1.0

    targets, columns = vector.targets(design.weights), Residuals(sparse.csr_array(x.by_row(x.values)))
    estimates, variances = np.zeros((2, x.width))
    for which, weights in ((known, d), (~known, expanded)):
        if which.any():
            estimates[which] = x.totals(weights)[which]
            variances[which] = design.residual_variance(
                columns, weights, (design.diagonal - 1) * weights * (weights - d)
            )[which]
    spread = np.sqrt(np.maximum(columns.squares(expanded) * d.sum() - x.totals(expanded) ** 2, 0))
    gaps = np.maximum(np.abs(targets - estimates) - ~known * absent * spread, 0)
    # A small category that the sample met too seldom has too small a variance, so that of its total stands in.
    is_count = np.repeat([not block.numeric for block in blocks], [block.cells.count for block in blocks])
    variances = np.maximum(variances, 0) * np.maximum(is_count * divide(targets, estimates, 1.0), 1)
    variances = np.where(estimates == 0, np.abs(targets) * d.mean(), variances)
    original = vector.matrix.origins.original
    is_large = gaps > SMALL_GAP * np.abs(original(targets))
    exact = np.sqrt(variances) <= 1e-6 * np.abs(targets)
    errors = np.where(exact, np.where(is_large, np.inf, 0.0), divide(gaps, np.sqrt(variances), 0.0))
    tested = np.where(np.arange(x.width) < vector.population_width, 1.0, np.nan)
    errors = tested * errors * np.sign(targets - estimates + (errors == 0))
    return TotalTests(tested * original(estimates), errors, is_large & (np.abs(errors) > _limit(weighting)))


def _limit(weighting: Weighting) -> float:
    """So far out that chance would seldom put any of the totals there."""
    from scipy import special

    assert weighting.vector is not None
    tail = FALSE_ALARMS / (2 * max(weighting.vector.population_width, 1))
    return max(FEWEST_STANDARD_ERRORS, -float(special.stdtrit(max(weighting.sample.design.sampling_freedom, 1), tail)))


def about_totals(weighting: Weighting) -> tuple[Finding, ...]:
    vector = weighting.vector
    return tuple(_far_totals(weighting)) if vector is not None and vector.population_width else ()


def _far_totals(weighting: Weighting) -> Iterator[Finding]:
    assert weighting.vector is not None
    matrix, (estimates, errors, is_far) = weighting.vector.matrix, total_tests(weighting)
    if not is_far.any():
        return
    targets = matrix.origins.original(weighting.vector.targets(weighting.sample.design.weights))
    worst = int(np.argmax(np.where(is_far, np.abs(errors), 0)))
    distance = (
        f"{abs(errors[worst]):.0f} standard errors away" if np.isfinite(errors[worst]) else "with no standard error"
    )
    others = int(is_far.sum()) - 1
    message = say(
        "The population total for ",
        matrix.describe(worst),
        f" is {figure(targets[worst], 6)}, but the sample estimates {figure(estimates[worst], 6)}, {distance}. Neither "
        "chance nor nonresponse explains that, and the calibrated estimates follow the total.",
        f" {counted(others, 'other total is', 'other totals are')} far from the sample too." * bool(others),
    )
    remedy = "Check the total for a typing error, and that it has the sample's definition, unit and date."
    if weighting.sample.spec.response is None and not weighting.sample.spec.respondents_only:
        remedy = say(
            remedy, " If the file lacks the nonrespondents, say so", setting("sample.respondents_only", True), "."
        )
    yield Finding("total_far_from_sample", "calibration", message, remedy)
