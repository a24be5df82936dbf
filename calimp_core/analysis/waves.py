"""What differs between two waves, the units behind a change, and what [previous] adds to a run."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.change import Waves, places_in
from calimp_core.analysis.judged import judged_data, judged_weighting, named_result
from calimp_core.analysis.mentions import mentions
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.analysis.previous import previous_wave
from calimp_core.analysis.weights import totals, weights_spec
from calimp_core.diagnostics.candidates import is_tabular
from calimp_core.diagnostics.response import outcome_rates, why_no_response_analysis
from calimp_core.diagnostics.subjects import subjects
from calimp_core.errors import Finding, InputError
from calimp_core.estimation.domains import build_domains
from calimp_core.estimation.results import Estimates
from calimp_core.estimation.statistics import statistic_of
from calimp_core.linalg.arrays import Vector, dense, divide
from calimp_core.recipe.estimate import EstimateSpec

Figure = tuple[str, str, float]  # A topic, an item and its value.
TOPICS = ("Sample", "Response", "Weights", "Imputation", "Totals", "Categories")


def waves_of(analysis: Analysis) -> Waves:
    before, spec = previous_wave(analysis), analysis.recipe.previous
    return Waves(analysis, before, bool(spec and spec.independent))


def outputs(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    if analysis.recipe.previous is None:
        return Outputs()
    waves = waves_of(analysis)
    tables = {"changes": waves.changes(), "wave_differences": what_differs(waves)}
    units = []
    for spec in analysis.recipe.estimate if _has_identifiers(waves) else ():
        for result in analysis.estimate(spec):
            try:
                listed = units_behind(waves, spec, result.name)
            except InputError:
                continue  # The findings say why the estimate has no change, and a quantile has no such list.
            units.append(pd.DataFrame({"name": result.name, "statistic": result.statistic, **listed}))
    unit_tables = {"change_units": pd.concat(units, ignore_index=True)} if units else {}
    return Outputs(tables, unit_tables, findings=(*waves.findings(), *carried_over(waves)))


def what_differs(waves: Waves) -> pd.DataFrame:
    """The sample, response, weights, imputation, totals and categories of both waves. A gap means that one lacks it."""
    named = [mention.column for wave in (waves.now, waves.before) for mention in mentions(wave.recipe)]
    now = {(topic, item): value for topic, item, value in _figures(waves.now, named)}
    with waves.in_the_wave_before():
        before = {(topic, item): value for topic, item, value in _figures(waves.before, named)}
    shared = ("Sample", f"{'Clusters' if waves.now.recipe.sample.cluster else 'Units'} in both waves")
    now[shared] = before[shared] = len(waves.overlap.units.now)
    keys = sorted(now | before, key=lambda key: TOPICS.index(key[0]))
    table = pd.DataFrame(keys, columns=["topic", "item"])
    table["before"], table["now"] = ([float(wave.get(key, np.nan)) for key in keys] for wave in (before, now))
    table["relative_change"] = divide(table["now"].to_numpy(), table["before"].to_numpy()) - 1
    only = [table["before"].isna(), table["now"].isna()]
    return table.assign(note=np.select(only, ["Only now", "Only before"], ""))


def _figures(analysis: Analysis, named: list[str]) -> Iterator[Figure]:
    sample, weighting = analysis.sample, judged_weighting(analysis)
    weights = weighting.weights[sample.counted]
    yield "Sample", "Sampled units", sample.table.rows
    yield "Response", "Respondents", sample.response.respondent.sum()
    if not why_no_response_analysis(sample):
        yield "Response", "Weighted response rate, %", 100 * outcome_rates(sample)["weighted_rate"].iloc[0]
    yield "Weights", "Sum", weights.sum()
    yield "Weights", "Smallest", weights.min()
    yield "Weights", "Largest", weights.max()
    yield "Weights", "Kish's design effect", len(weights) * (weights @ weights) / weights.sum() ** 2
    filled = judged_data(analysis).table
    names = list(dict.fromkeys(filter(None, map(sample.table.find, named))))
    for name in names:
        imputed = (sample.table[name].missing() & ~filled[name].missing())[sample.counted]
        if imputed.any():
            yield "Imputation", f"{name}: weighted share imputed, %", 100 * (weights @ imputed) / weights.sum()
    if weighting.vector is not None:
        table = totals(analysis)
        yield from (("Totals", label, target) for label, target in zip(table["total"], table["target"], strict=True))
    for name in names:
        if name not in (sample.spec.identifier, sample.spec.cluster) and sample.is_categorical(name):
            categories = sample.table.categories(name)
            counts = np.bincount(categories.codes[~categories.missing], minlength=len(categories.labels))
            if is_tabular(sample, name):
                yield from (("Categories", f"{name}={categories.labels[c]}", counts[c]) for c in counts.nonzero()[0])


def _has_identifiers(waves: Waves) -> bool:
    return bool(waves.now.recipe.sample.identifier and waves.before.recipe.sample.identifier) and not waves.independent


def units_behind(waves: Waves, spec: EstimateSpec, name: str | None = None, domain: str = "") -> pd.DataFrame:
    """The units whose weighted contribution to an estimate changed most, with those that joined or left the sample."""
    if not _has_identifiers(waves):
        raise InputError("Units can be followed only by an identifier that both waves share.", "Name it in both.")
    result, (old_spec, old_results) = named_result(waves.now, spec, name), waves.earlier(spec)
    (twin,) = places_in([result.name], [old.name for old in old_results])
    if twin < 0:
        raise InputError(f'The previous wave has no estimate of "{result.name}".')
    now = _contributions(waves.now, spec, result, domain)
    before = _contributions(waves.before, old_spec, old_results[twin], domain)
    rows = waves.overlap.rows
    before.loc[rows.before, "identifier"] = now["identifier"].to_numpy()[rows.now]
    units = before.merge(now, "outer", "identifier", suffixes=("_before", "_now"))
    effect = units.pop("part_now").fillna(0) - units.pop("part_before").fillna(0)
    units.insert(1, "contribution", effect)
    for side in ("state_before", "state_now"):
        units[side] = units[side].fillna("not sampled")
    largest = effect[effect != 0].abs().nlargest(weights_spec(waves.now).influential).index
    return units.loc[largest].reset_index(drop=True)


def _contributions(analysis: Analysis, spec: EstimateSpec, result: Estimates, domain: str) -> pd.DataFrame:
    sample, data, weights = analysis.sample, judged_data(analysis), judged_weighting(analysis).estimation_weights
    statistic, domains = statistic_of(spec), build_domains(sample, data.table, spec)
    (place,) = places_in([domain], domains.labels)
    if not statistic.is_smooth:
        raise InputError(f"A {spec.statistic} is no sum over units, so none can be named as the cause of its change.")
    if place < 0:
        raise InputError(f'One of the waves has no estimate of "{result.name}" for that domain.')
    linear = statistic.output(result.name, data, sample.counted).linearise(data, weights, domains, False)
    variable = subjects(spec, data, sample.counted)[result.name]
    values: Vector = variable.values(data.table) if variable else np.ones(len(weights))
    is_imputed = np.isnan(variable.values(sample.table)) if variable else False
    states = [sample.response.out_of_scope, ~sample.counted, sample.counted & is_imputed]
    return pd.DataFrame(
        {
            "identifier": sample.table.categories(str(sample.spec.identifier)).to_objects(),
            "part": weights * dense(linear.columns.take(slice(place, place + 1)).variable)[:, 0],
            "state": np.select(states, ["out of scope", "nonrespondent", "imputed"], "answered"),
            "value": np.where(sample.counted, values, np.nan),
            "weight": np.where(sample.counted, weights, np.nan),
        }
    )


def carried_over(waves: Waves) -> Iterator[Finding]:
    """What this wave's recipe still has from the one before, although it usually belongs to one period."""
    now, before = waves.now.recipe, waves.before.recipe
    with suppress(InputError):
        sources = [
            (wave, wave.recipe.calibration.totals or wave.recipe.calibration.frame)
            for wave in (waves.now, waves.before)
        ]
        one, other = (w.source.digest(w.inputs.path(name)) if isinstance(name, str) else name for w, name in sources)
        if one and one == other:
            message = "The population totals are the same as in the previous wave."
            yield Finding("totals_carried_over", "data", message, "Bring this period's, if they have changed.", "note")
    old = {spec.variable: spec for spec in before.imputation}
    for spec in (spec for spec in now.imputation if spec.variable in old):
        typed = {item for method in old[spec.variable].methods for item in method.values.items()}
        if any(typed & {*method.values.items()} for method in spec.methods):
            message = f'An expert\'s values of "{spec.variable}" are still those of the previous wave.'
            yield Finding("expert_carried_over", "imputation", message, "Replace or remove them.")
        if spec.exclude and spec.exclude == old[spec.variable].exclude:
            message = f'The same condition as before keeps units out of the fits of "{spec.variable}".'
            yield Finding("exclusion_carried_over", "imputation", message, "Check that it still should.", "note")
