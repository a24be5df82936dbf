"""Each population total against the sample's own estimate of it, to find one that was mistyped or is out of date."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calimp_core.calibration.weighting import Weighting
from calimp_core.design.design import Design
from calimp_core.design.sample import Sample
from calimp_core.errors import Finding, counted, figure, say, setting
from calimp_core.linalg.arrays import (
    Dense,
    Indices,
    Mask,
    Matrix,
    Vector,
    compact,
    dense,
    divide,
    from_entries,
    group_sums,
    scale_rows,
)
from calimp_core.linalg.cells import CellMatrix
from calimp_core.linalg.residuals import Residuals

FEWEST_STANDARD_ERRORS = 5.0
FALSE_ALARMS = 1e-4
SMALL_GAP = 0.02
FEWEST_RESPONDENTS = 10
_EXACT = 1e-6


class TotalTests(NamedTuple):
    """One entry for each column of the model; NaN for those of the sample level.

    standard_errors: how far the total lies from the estimate, beyond what nonresponse alone could explain.
    """

    estimates: Vector
    standard_errors: Vector
    is_far: Mask


def total_tests(weighting: Weighting) -> TotalTests:
    """Where nonrespondents lack a variable, the respondents are expanded to the sample, stratum by stratum.

    The nonrespondents' mean may then differ from theirs by one standard deviation before anything is counted.
    """
    return _tests(weighting, _gaps(weighting))


class _Gaps(NamedTuple):
    """`sizes` are the gaps less what nonresponse could explain, and `mean_weight` is on the scale of the totals."""

    targets: Vector
    estimates: Vector
    sizes: Vector
    variances: Vector
    mean_weight: float


def _gaps(weighting: Weighting) -> _Gaps:
    vector, sample = weighting.vector, weighting.sample
    assert vector is not None
    design, x, d = sample.design, vector.x, sample.design.weights
    is_whole = not (sample.spec.respondents_only or sample.spec.is_unweighted)
    is_frame = is_whole and weighting.spec.coverage == "persistor"
    weighted, blocks = weighting.sets.calibrated, vector.matrix.blocks
    known = [is_frame and not block.cells.incomplete for block in blocks]
    # Design weights that are on another scale than the totals are put on theirs; another finding tells of that.
    size, own_size = float(weighting.weights.sum()), float(d.sum())
    if not (is_frame and 0.5 < own_size / size < 2):
        d, own_size = d * size / own_size, size
    targets, values = vector.targets(design.weights), x.by_row(x.values)
    if any(known):
        estimates, variances = x.totals(d), design.residual_variance(Residuals(values), d, np.zeros(len(d)))
    else:
        estimates, variances = np.zeros((2, x.width))
    allowance = np.zeros(x.width)
    if not all(known):
        unknown, groups = (
            ~np.repeat(known, np.diff(vector.matrix.starts)),
            _expansion_groups(sample, weighted, is_whole),
        )
        in_frame = d if weighting.spec.coverage == "persistor" else d * weighting.sets.eligible
        absent = 1 - np.bincount(groups, d * weighted) / np.bincount(groups, in_frame) if is_whole else np.ones(1)
        estimates[unknown], variances[unknown], spreads = _expanded(design, values[:, unknown], d, weighted, groups)
        allowance[unknown] = absent @ spreads
    sizes = np.maximum(np.abs(targets - estimates) - allowance, 0)
    return _Gaps(targets, estimates, sizes, np.maximum(variances, 0), own_size / len(d))


def _tests(weighting: Weighting, gaps: _Gaps) -> TotalTests:
    assert weighting.vector is not None
    matrix, (targets, estimates, sizes, variances, mean_weight) = weighting.vector.matrix, gaps
    # A small category that the sample met too seldom has too small a variance, so that of its total stands in.
    is_count = np.repeat([not block.numeric for block in matrix.blocks], np.diff(matrix.starts))
    variances = variances * np.maximum(is_count * divide(targets, estimates, 1.0), 1)
    variances = np.where(estimates == 0, np.abs(targets) * mean_weight, variances)
    is_large = sizes > SMALL_GAP * np.abs(matrix.origins.original(targets))
    exact = np.sqrt(variances) <= _EXACT * np.abs(targets)
    errors = np.where(exact, np.where(is_large, np.inf, 0.0), divide(sizes, np.sqrt(variances), 0.0))
    tested = np.where(np.arange(matrix.width) < weighting.vector.population_width, 1.0, np.nan)
    errors = tested * errors * np.sign(targets - estimates + (errors == 0))
    is_far = is_large & (np.abs(errors) > FEWEST_STANDARD_ERRORS)
    is_far &= is_far.any() and np.abs(errors) > _limit(weighting)
    return TotalTests(tested * matrix.origins.original(estimates), errors, is_far)


def _expansion_groups(sample: Sample, weighted: Mask, is_whole: bool) -> Indices:
    """The strata with enough respondents to show their spread. The others form one group, or else all rows do."""
    codes = sample.strata.codes
    groups = np.where(np.bincount(codes, weighted)[codes] >= FEWEST_RESPONDENTS, codes + 1, 0)
    groups = compact(groups, sample.strata.count + 1)[0]
    return groups if is_whole and np.bincount(groups, weighted).min() >= FEWEST_RESPONDENTS else 0 * codes


def _expanded(
    design: Design, values: Matrix, d: Vector, weighted: Mask, groups: Indices
) -> tuple[Vector, Vector, Dense]:
    """The totals, their variances, and for each group its size times its standard deviations."""
    sizes: Vector = group_sums(d, groups, int(groups.max()) + 1)
    w = d * weighted * (sizes / np.bincount(groups, d * weighted))[groups]
    means, squares = (dense(group_sums(v, groups, len(sizes), w)) / sizes[:, None] for v in (values, values * values))
    of_group = from_entries(groups[:, None], np.ones((len(d), 1)), len(sizes))
    # A nonrespondent adds its group's mean, and a respondent its expanded deviation from that too.
    linearised = Residuals.of(scale_rows(values, w), CellMatrix(scale_rows(of_group, w - d)), means)
    corrected_away = Residuals.of(values, CellMatrix(of_group), means).squares((1 - design.diagonal) * w * (w - d))
    variances = design.residual_variance(linearised, np.ones(len(d)), 0 * d) + corrected_away
    return sizes @ means, variances, sizes[:, None] * np.sqrt(np.maximum(squares - means**2, 0))


def _limit(weighting: Weighting) -> float:
    """So far out that chance would seldom put any of the totals there."""
    from scipy import special

    assert weighting.vector is not None
    tail = FALSE_ALARMS / (2 * max(weighting.vector.population_width, 1))
    return -float(special.stdtrit(max(weighting.sample.design.sampling_freedom, 1), tail))


def about_totals(weighting: Weighting) -> tuple[Finding, ...]:
    vector = weighting.vector
    return tuple(_far_totals(weighting)) if vector is not None and vector.population_width else ()


def _far_totals(weighting: Weighting) -> Iterator[Finding]:
    assert weighting.vector is not None
    gaps = _gaps(weighting)
    errors = np.sqrt(gaps.variances)
    is_near = (gaps.sizes <= FEWEST_STANDARD_ERRORS * errors) & (errors > _EXACT * np.abs(gaps.targets))
    if np.count_nonzero(is_near * gaps.estimates) == len(errors):
        return
    matrix, (estimates, errors, is_far) = weighting.vector.matrix, _tests(weighting, gaps)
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
