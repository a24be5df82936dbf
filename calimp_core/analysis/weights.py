"""The weights judged: their spread, the extreme ones, the totals that they meet, and the influential units."""

import numpy as np
import pandas as pd

from calimp_core.analysis.alternatives import alternative_outputs
from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.judged import (
    about_judging,
    each_result,
    judged_data,
    judged_variance,
    judged_weighting,
    named_result,
)
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.calibration.weighting import Weighting
from calimp_core.diagnostics import weight_summary
from calimp_core.diagnostics.influence import influences
from calimp_core.diagnostics.subjects import subjects
from calimp_core.errors import Finding, InputError, suggestion
from calimp_core.linalg.arrays import Indices, Mask, Vector, divide
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.recipe.weights import WeightsSpec

INDISPENSABLE = "Without this unit no weights would exist: it alone stands for a total or a stratum."


def outputs(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    """The findings always; the tables if the recipe has [weights] or [[alternative]]."""
    asked = analysis.recipe.weights is not None
    own = weight_outputs(analysis) if asked else Outputs(findings=weight_findings(analysis))
    return own | alternative_outputs(analysis, progress)


def weight_outputs(analysis: Analysis) -> Outputs:
    """Every table of the Weights page but the alternatives, with default choices where the recipe has none."""
    unit_tables = {"extreme_weights": extreme_units(analysis)}
    if analysis.recipe.estimate:
        unit_tables["influential_units"] = each_result(analysis, influential_units, of_units=True)
    return weight_summaries(analysis) | Outputs(unit_tables=unit_tables)


def weight_summaries(analysis: Analysis) -> Outputs:
    """Those that list no units."""
    spec = weights_spec(analysis)
    summaries = [summary(analysis), *([summary(analysis, spec.by)] if spec.by else [])]
    tables = {"weight_summary": pd.concat(summaries, ignore_index=True)}
    if judged_weighting(analysis).vector is not None:
        tables["weight_totals"] = totals(analysis)
    return Outputs(tables, findings=(*weight_findings(analysis), *about_judging(analysis)))


def weights_spec(analysis: Analysis) -> WeightsSpec:
    return analysis.recipe.weights or WeightsSpec()


def weight_findings(analysis: Analysis) -> tuple[Finding, ...]:
    return analysis.cache.call(_findings, judged_weighting(analysis), weights_spec(analysis))


def _findings(weighting: Weighting, spec: WeightsSpec) -> tuple[Finding, ...]:
    own = (finding for finding in weighting.findings if finding.step == "weights")
    return (*own, *weight_summary.extreme_findings(weighting, spec))


def summary(analysis: Analysis, by: tuple[str, ...] = ()) -> pd.DataFrame:
    """Quantiles of d, g, v, v_s and w, with Kish's design effect and effective sample size."""
    return analysis.cache.call(weight_summary.summary_table, judged_weighting(analysis), tuple(by))


def histogram(analysis: Analysis, kind: str = "w") -> pd.DataFrame:
    """The number of units in each bin of d, g, v, v_s or w."""
    return weight_summary.histogram(judged_weighting(analysis), kind)


def totals(analysis: Analysis) -> pd.DataFrame:
    """Each total of the model, before and after calibration."""
    return analysis.cache.call(weight_summary.totals_before_and_after, judged_weighting(analysis))


def extreme_units(analysis: Analysis) -> pd.DataFrame:
    """The units with a negative, zero, large or small weight: kind by kind, the farthest out first."""
    weighting = judged_weighting(analysis)
    kinds = weight_summary.extreme_rows(weighting, weights_spec(analysis))
    keys = {"large ratio": -weighting.ratio, "large weight": -weighting.weights}
    ordered = [
        np.flatnonzero(rows)[np.argsort(keys.get(kind, weighting.ratio)[rows], kind="stable")]
        for kind, rows in kinds.items()
    ]
    kind = np.repeat(list(kinds), [len(rows) for rows in ordered])
    return _units(analysis, np.concatenate(ordered), {"extreme": kind})


def largest_units(analysis: Analysis, count: int = 10) -> pd.DataFrame:
    """The units with the largest weights, extreme or not."""
    weights = judged_weighting(analysis).estimation_weights
    return _units(analysis, _largest(weights, weights != 0, count), {})


def influential_units(
    analysis: Analysis, spec: EstimateSpec, name: str | None = None, domain: str = ""
) -> pd.DataFrame:
    """The units without whose response an estimate would change most, then those that the weights cannot do without.

    `name` picks one of several categories.
    """
    result = named_result(analysis, spec, name)
    if domain not in result.domains:
        raise InputError(f'"{result.name}" has no domain "{domain}".', suggestion(domain, result.domains))
    place, data = list(result.domains).index(domain), judged_data(analysis)
    effects = analysis.cache.call(influences, judged_variance(analysis), data, spec, result, place)
    answered, count = analysis.sample.counted & analysis.sample.response.respondent, weights_spec(analysis).influential
    needed = _largest(judged_weighting(analysis).weights, answered & np.isnan(effects), count)
    rows = np.concatenate([_largest(np.abs(effects), answered & ~np.isnan(effects), count), needed])
    variable = subjects(spec, data, analysis.sample.counted)[result.name]
    columns = {
        "value": variable.values(data.table)[rows] if variable else np.ones(len(rows)),
        "influence": effects[rows],
        "influence_in_se": divide(effects[rows], result.se[place]),
    }
    return _units(analysis, rows, columns).assign(note=np.where(np.isnan(effects[rows]), INDISPENSABLE, ""))


def _largest(values: Vector, among: Mask, count: int) -> Indices:
    rows = np.flatnonzero(among)
    if len(rows) > count:
        rows = rows[values[rows] >= np.partition(values[rows], -count)[-count]]
    return rows[np.argsort(-values[rows], kind="stable")[:count]]


def _units(analysis: Analysis, rows: Indices, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """Some rows: who they are, `columns`, their weights, and their values of the model's variables."""
    weighting = judged_weighting(analysis)
    table, identifier = weighting.sample.table, analysis.recipe.sample.identifier
    weights = {"design_weight": weighting.sample.design.weights, "ratio": weighting.ratio, "weight": weighting.weights}
    blocks = weighting.vector.matrix.blocks if weighting.vector else ()
    names = dict.fromkeys([*weighting.sample.strata.names, *(name for block in blocks for name in block.term)])
    in_file = analysis.observed.positions[rows]
    frame: dict[str, object] = {"row": in_file + 1}
    if identifier:
        frame["identifier"] = table.categories(identifier).take(rows).to_objects()
    frame |= columns | {key: values[rows] for key, values in weights.items()}
    for name in names:
        frame[f"{name}_" if name in (*frame, "note") else name] = table[name].take(rows).to_array()
    return analysis.indexed(pd.DataFrame(frame), in_file)
