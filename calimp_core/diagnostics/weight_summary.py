"""How the weights are spread, what that costs, and which of them are extreme."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from calimp_core.calibration.weighting import Weighting
from calimp_core.errors import Finding, InputError, Severity, counted, figure, rows_aside, say
from calimp_core.linalg.arrays import Indices, Mask, Vector, divide, group_sums
from calimp_core.recipe.weights import WeightsSpec

QUANTILES = {"min": 0.0, "p1": 0.01, "p25": 0.25, "median": 0.5, "p75": 0.75, "p99": 0.99, "max": 1.0}
BINS = 40
ZERO = 1e-9  # A ratio this close to 0 is 0.


def kish_design_effect(weights: Vector) -> float:
    """n Σ w² / (Σ w)²: what unequal weights multiply the variance of a mean by, if they are unrelated to y."""
    return float(divide(len(weights) * (weights @ weights), weights.sum() ** 2))


def weight_kinds(weighting: Weighting) -> dict[str, Vector]:
    """The weights and their factors on all rows, by the symbols of Lundström and Särndal (2001)."""
    d, v_s = weighting.sample.design.weights, weighting.inverse_propensity
    return {"d": d, "g": weighting.g, "v": weighting.ratio, "v_s": v_s, "w": weighting.weights}


def summarise(values: Vector, groups: Indices, count: int) -> pd.DataFrame:
    """One row for each group, none of which may be empty."""
    units = np.bincount(groups, minlength=count)
    ordered = np.sort(values) if count == 1 else values[np.lexsort((values, groups))]
    place = (np.cumsum(units) - units)[:, None] + np.outer(units - 1, list(QUANTILES.values()))
    below, above = ordered[np.floor(place).astype(int)], ordered[np.ceil(place).astype(int)]
    quantiles = dict(zip(QUANTILES, (below + (above - below) * (place % 1)).T, strict=True))
    mean = group_sums(values, groups, count) / units
    cv = divide(np.sqrt(group_sums((values - mean[groups]) ** 2, groups, count) / units), np.abs(mean)).round(12)
    effect = {"design_effect": 1 + cv**2, "effective_size": units / (1 + cv**2)}
    return pd.DataFrame({"units": units, **quantiles, "mean": mean, "cv": cv, **effect})


def summary_table(weighting: Weighting, by: tuple[str, ...] = ()) -> pd.DataFrame:
    """d, g, v, v_s and w of the units that enter the estimates, overall or in each group of `by`."""
    sample, rows = weighting.sample, weighting.sample.counted
    for name in by:
        missing = sample.table.categories(name).missing & rows
        sample.table.require(name, missing, "grouping variable", 'Give it a "missing" category, or choose another.')
    cells = sample.table.crossing(by, rows)
    labels = [cells.label(cell) for cell in range(cells.count)]
    frames = []
    for kind, values in weight_kinds(weighting).items():
        frame = summarise(values[rows], cells.codes[rows], cells.count)
        frame.insert(0, "group", labels)
        frame.insert(0, "weight", kind)
        frames.append(frame)
    return pd.concat(frames, ignore_index=True)


def histogram(weighting: Weighting, kind: str) -> pd.DataFrame:
    values = weight_kinds(weighting)[kind][weighting.sample.counted]
    low, high = values.min(), values.max()
    if high - low <= 1e-9 * abs(high):
        half = (BINS + 1) / 2 * (abs(high) / 100 or 1.0)
        edges = np.linspace(high - half, high + half, BINS + 2)
    else:
        edges = np.linspace(low, high, BINS + 1)
    return pd.DataFrame({"low": edges[:-1], "high": edges[1:], "units": np.histogram(values, edges)[0]})


def extreme_rows(weighting: Weighting, spec: WeightsSpec) -> dict[str, Mask]:
    """The units of each kind of extreme weight. A unit is of the first kind that fits it."""
    sample, v, w = weighting.sample, weighting.ratio, weighting.weights
    rows, strata = sample.counted, sample.strata
    median = abs(np.median(v[rows]))
    sums, units = (group_sums(values * rows, strata.codes, strata.count) for values in (np.abs(w), np.ones(len(w))))
    tests = {
        "negative": v < -ZERO,
        "zero": v <= ZERO,
        "large ratio": v > spec.extreme_ratio * median,
        "large weight": w > (spec.extreme_weight * divide(sums, units))[strata.codes],
        "small ratio": v < median / spec.extreme_ratio,
    }
    kinds = {}
    for kind, test in tests.items():
        kinds[kind], rows = rows & test, rows & ~test
    return kinds


def extreme_findings(weighting: Weighting, spec: WeightsSpec) -> Iterator[Finding]:
    """Large weights. The calibration itself reports negative and zero ones."""
    kinds = extreme_rows(weighting, spec)
    checks: list[tuple[str, str, str, str, Severity]] = [
        (
            "extreme_weights",
            "large ratio",
            f"a ratio of final to design weight over {figure(spec.extreme_ratio)} times the median ratio",
            "Merge small cells, or bound or trim the weights.",
            "warning",
        ),
        (
            "large_weights",
            "large weight",
            f"a weight over {figure(spec.extreme_weight)} times the mean of its stratum",
            "Check the design weights, and the influence of these units; trimming keeps the totals.",
            "note",
        ),
    ]
    for code, kind, what, remedy, severity in checks:
        if (rows := kinds[kind]).any():
            largest = figure(weighting.weights[rows].max(), 6)
            message = say(f"{counted(int(rows.sum()), 'unit has', 'units have')} {what}", rows_aside(rows), ".")
            yield Finding(code, "weights", say(message, f" The largest such weight is {largest}."), remedy, severity)


def totals_before_and_after(weighting: Weighting) -> pd.DataFrame:
    """Each column of the model: its target, the design-weighted sums, and the sum under the final weights.

    The gaps are relative to the target, or to Σ d |x| where the target is zero.
    """
    vector, sample = weighting.vector, weighting.sample
    if vector is None:
        raise InputError("There is no calibration, so there are no totals to meet.", "", "calibration")
    x, d = vector.x, sample.design.weights
    sums = (x.totals(weights) for weights in (d, d * sample.responding, weighting.weights))
    target, in_sample, before, after = map(vector.matrix.origins.original, (vector.targets(d), *sums))
    blocks = vector.matrix.blocks
    known = np.repeat([not block.missing.any() for block in blocks], [block.cells.count for block in blocks])
    scale = np.where(target == 0, x.magnitudes(d), np.abs(target))
    gap_after = divide(after - target, scale, 0.0).round(8) + 0.0
    return pd.DataFrame(
        {
            "term": vector.matrix.term_labels(),
            "total": vector.matrix.labels(),
            "level": np.where(np.arange(x.width) < vector.population_width, "population", "sample"),
            "target": target,
            "sample": np.where(known & (not sample.spec.respondents_only), in_sample, np.nan),
            "before": before,
            "after": np.where(gap_after == 0, target, after),  # Less the solver's rounding.
            "gap_before": divide(before - target, scale, 0.0),
            "gap_after": gap_after,
        }
    )
