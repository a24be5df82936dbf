"""The survey as it stood at each point of its fieldwork: later respondents are taken as nonrespondents."""

import re
from dataclasses import replace
from typing import IO, NamedTuple

import numpy as np
import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.bias import response_model
from calimp_core.analysis.judged import judged_data, judged_weighting
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.design.response import classify_response
from calimp_core.diagnostics.candidates import data_columns, is_answer
from calimp_core.diagnostics.outcomes import outcome_table
from calimp_core.diagnostics.representativity import r_indicator
from calimp_core.diagnostics.response import why_no_response_analysis
from calimp_core.errors import InputError, cells_text, say, setting
from calimp_core.estimation.domains import build_domains
from calimp_core.estimation.statistics import statistic_of
from calimp_core.files.categories import Categories
from calimp_core.files.columns import CategoryColumn
from calimp_core.files.source import Content, Source
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Mask
from calimp_core.recipe import Recipe
from calimp_core.recipe.estimate import EstimateSpec, told_apart
from calimp_core.recipe.files import FileSpec
from calimp_core.recipe.waves import FieldworkSpec

MAX_STEPS = 12
_NOT_YET = "(not yet)"
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T].*)?")
_NUMBERED = re.compile(r"(\D*)\d+(?:\.\d+)?(\D*)")
_ESTIMATE_COLUMNS = ["when", "name", "statistic", "respondents", "estimate", "se", "ci_low", "ci_high", "unweighted"]


class Accumulation(NamedTuple):
    """`note` says why a figure is missing, as when a cell had no respondent yet."""

    response: pd.DataFrame
    estimates: pd.DataFrame


def fieldwork_spec(analysis: Analysis) -> FieldworkSpec:
    return analysis.recipe.fieldwork or FieldworkSpec()


def outputs(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    if (spec := analysis.recipe.fieldwork) is None:
        return Outputs()
    tables = {"fieldwork_outcomes": outcomes(analysis)}
    if spec.when:
        steps = accumulation(analysis, progress)
        tables |= {"fieldwork_response": steps.response, "fieldwork_estimates": steps.estimates}
    return Outputs(tables)


def outcomes(analysis: Analysis) -> pd.DataFrame:
    """AAPOR's outcome rates, for the whole sample and by the variables of `[fieldwork] by`."""
    _require_nonrespondents(analysis)
    return analysis.cache.call(outcome_table, analysis.sample, fieldwork_spec(analysis))


def accumulation(analysis: Analysis, progress: Progress | None = None) -> Accumulation:
    """The response rate, the R-indicator and the whole population's estimates, at up to twelve points in time."""
    _require_nonrespondents(analysis)
    if (when := fieldwork_spec(analysis).when) is None:
        raise InputError(
            "It is not known when the units answered.", say("Name that column", setting("fieldwork.when"), ".")
        )
    keys = (analysis.sample, analysis.vector, analysis.recipe.but(fieldwork=None, previous=None, screen=()), when)
    return analysis.cache.call(_accumulation, *keys, keep=1, unkeyed={"analysis": analysis, "progress": progress})


def _require_nonrespondents(analysis: Analysis) -> None:
    if reason := why_no_response_analysis(analysis.sample):
        raise InputError(reason, "Fieldwork is judged on a file with a row and a status for every sampled unit.")


def _accumulation(
    sample: object, vector: object, recipe: Recipe, when: str, analysis: Analysis, progress: Progress | None
) -> Accumulation:
    """The first two arguments stand, in the cache, for the files."""
    file, analysed = analysis.observed.file, np.zeros(analysis.observed.file.rows, dtype=bool)
    analysed[analysis.observed.positions] = True
    status = classify_response(analysis.table, recipe.sample)[0]
    respondent, answered = analysed.copy(), analysed.copy()
    respondent[analysed], answered[analysed] = status.respondent, status.respondent | status.overcoverage
    times = _times(file, when, respondent)
    steps = np.unique(times.codes[respondent])
    if len(steps) > MAX_STEPS:
        shares = np.arange(1, MAX_STEPS + 1) / MAX_STEPS
        steps = np.unique(np.quantile(times.codes[respondent], shares, method="inverted_cdf"))
    response, estimates = [], []
    for number, step in enumerate(steps):
        if progress:
            progress(number / len(steps), f"Weighting the answers up to {times.labels[step]}")
        then = analysis if step == steps[-1] else _without(analysis, answered & (times.codes > step))
        counts = {"when": times.labels[step], "respondents": int((respondent & (times.codes <= step)).sum())}
        eligible, arrived = ~status.out_of_scope, (respondent & (times.codes <= step))[analysed]
        d = analysis.sample.design.weights
        rates = {"rate": arrived.sum() / eligible.sum(), "weighted_rate": d @ arrived / (d @ eligible)}
        response.append(counts | rates | _representativity(then))
        estimates += [counts | row for spec in told_apart(recipe.estimate) for row in _estimates(then, spec)]
    return Accumulation(pd.DataFrame(response), pd.DataFrame(estimates, columns=[*_ESTIMATE_COLUMNS, "note"]))


def _times(file: Table, name: str, respondent: Mask) -> Categories:
    times = file.categories(name)
    file.require(name, times.missing & respondent, "time of the answer", "Give every respondent one.")
    labels = [times.labels[code] for code in np.unique(times.codes[respondent])]
    forms = {match.groups() if (match := _NUMBERED.fullmatch(label)) else None for label in labels}
    is_ordered = file[name].kind == "number" or times.aliases or all(map(_ISO_DATE.fullmatch, labels))
    if not (is_ordered or (len(forms) == 1 and None not in forms)):
        raise InputError(
            say(f'The order of the times in "{name}" cannot be told: it has ', cells_text(labels, 3), "."),
            'Write them as numbers, as "week 1" and so on, or as dates in the form 2025-03-31.',
        )
    return times


class _WithSample(Source):
    """The same files, but another table for the sample."""

    def __init__(self, source: Source, name: str, sample: Table) -> None:
        super().__init__()
        self.source, self.name, self.sample = source, name, sample
        self.frame = source.frame  # type: ignore[method-assign]

    def content(self, name: str) -> Content:
        return self.source.content(name)

    def open(self, name: str) -> IO[bytes] | None:
        return self.source.open(name)

    def table(self, options: FileSpec) -> Table:
        return self.sample if options.name == self.name else self.source.table(options)


def _without(analysis: Analysis, late: Mask) -> Analysis:
    """The `late` rows of the file as nonrespondents, without their answers."""
    recipe, table = analysis.recipe, analysis.inputs.sample_table()
    spec, answers = recipe.sample, [name for name in data_columns(analysis.sample) if is_answer(analysis.sample, name)]
    imputes_units = recipe.treatment.nonrespondents == "impute" or recipe.treatment.impute_where
    answers += [each.variable for each in recipe.imputation if imputes_units]
    columns = {
        name: table[name].take_or_blank(np.where(late, -1, np.arange(table.rows)))
        for name in answers
        if table.find(name)
    }
    status = table.categories(str(spec.response))
    codes = np.where(late, len(status.labels), status.codes)
    columns[str(spec.response)] = CategoryColumn(replace(status, codes=codes, labels=(*status.labels, _NOT_YET)))
    if spec.nonrespondent is not None:
        spec = spec.but(nonrespondent=(*spec.nonrespondent, _NOT_YET))
    files = [options for options in recipe.file if not recipe.answers or options.name != recipe.answers.file]
    source = _WithSample(analysis.source, spec.file, table.with_columns(columns))
    return Analysis(recipe.but(sample=spec, answers=None, file=files), source, analysis.cache.fork())


def _representativity(then: Analysis) -> dict[str, object]:
    try:
        return {"r_indicator": r_indicator(response_model(then).adjusted_variance), "note": ""}
    except InputError as error:
        return {"r_indicator": np.nan, "note": error.note}


def _estimates(then: Analysis, spec: EstimateSpec) -> list[dict[str, object]]:
    """Unweighted, every unit that counts has the same weight, and the weights have their usual sum."""
    spec = spec.but(by=(), compare=False)
    try:
        results, data, counted = then.estimate(spec), judged_data(then), then.sample.counted
        equal = counted * judged_weighting(then).estimation_weights.sum() / counted.sum()
        outputs, domains = statistic_of(spec).outputs(data, counted), build_domains(then.sample, data.table, spec)
        unweighted = {output.name: output.values(data, equal, domains)[0] for output in outputs}
    except InputError as error:
        return [{"name": spec.title, "statistic": spec.statistic, "note": error.note}]
    return [
        {"name": r.name, "statistic": r.statistic, "estimate": r.values[0], "se": r.se[0], "note": ""}
        | {"ci_low": r.low[0], "ci_high": r.high[0], "unweighted": unweighted[r.name] + 0 * r.values[0]}
        for r in results
    ]
