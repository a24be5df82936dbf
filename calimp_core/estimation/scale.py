"""Totals and counts grow with the weights, so they need weights that stand for the whole population."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calimp_core.calibration.weighting import Weighting
from calimp_core.errors import Finding, say, setting
from calimp_core.estimation.answered import unanswered
from calimp_core.estimation.contrasts import Contrasts
from calimp_core.estimation.data_sets import DataSet
from calimp_core.estimation.domains import build_domains
from calimp_core.estimation.results import Estimates
from calimp_core.estimation.statistics import statistic_of
from calimp_core.recipe.estimate import EstimateSpec


def gives_population_size(weighting: Weighting) -> bool:
    """Whether the sum of the weights means anything."""
    vector = weighting.vector
    if vector is not None and vector.population_width:
        return not vector.relative
    return weighting.sample.has_scale


def on_scale(result: Estimates, request: EstimateSpec | Contrasts, data_set: DataSet) -> Estimates:
    """The result, or none of its figures if they would need a population size that is not known."""
    if gives_population_size(data_set.weighting):
        return result.with_findings(*_understated(result, request, data_set))
    parts = [(p.spec, p.output) for p in request.parts] if isinstance(request, Contrasts) else [(request, result.name)]
    growing = [spec for spec, output in parts if _grows_with_weights(data_set, spec, output)]
    if not growing:
        return result
    message = f'"{growing[0].title}" is withheld: it grows with the size of the population, which is not known.'
    remedy = say(
        "Estimate a mean or a proportion, or give the size among the population totals",
        setting("file.population_size"),
        ".",
    )
    nothing = np.full(len(result.values), np.nan)
    blank = replace(result, values=nothing, findings=(Finding("size_unknown", "data", message, remedy),))
    return blank.with_variance(nothing, result.split.scaled(nothing))


def _understated(result: Estimates, spec: EstimateSpec | Contrasts, data_set: DataSet) -> Iterator[Finding]:
    if isinstance(spec, Contrasts) or spec.gaps != "exclude":
        return
    sample = data_set.sample
    left_out = unanswered(spec, data_set.data.table, sample.collected) & sample.counted
    if left_out.any() and _grows_with_weights(data_set, spec, result.name):
        message = f'"{spec.title}" sums over those who answered only, so it understates the population\'s figure.'
        yield Finding("sum_of_answers", "imputation", message, "Impute the gaps, or estimate a mean or a proportion.")


def _grows_with_weights(data_set: DataSet, spec: EstimateSpec, output: str) -> bool:
    data, sample, weights = data_set.data, data_set.sample, data_set.weights
    statistic = statistic_of(spec)
    domains = build_domains(sample, data.table, spec)
    once, twice = (
        statistic.output(output, data, sample.counted).values(data, w, domains) for w in (weights, 2 * weights)
    )
    return not np.allclose(once, twice, rtol=1e-6, atol=0, equal_nan=True)
