"""The tables from which auxiliary variables are chosen, by Lundström and Särndal's three principles."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.candidates import candidates, coded_answers, domain_sets, settings, study_names
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.analysis.stages import at_step
from calimp_core.auxiliary.matrix import resolve_terms
from calimp_core.auxiliary.model import Term, parse_model
from calimp_core.auxiliary.recode import recode_table
from calimp_core.calibration.weighting import effective_spec
from calimp_core.design.sample import Sample
from calimp_core.diagnostics import merging, response, study
from calimp_core.diagnostics.domains import DOMAIN_COLUMNS, identified_domains
from calimp_core.errors import Finding, InputError, say, setting
from calimp_core.files.categories import loose
from calimp_core.files.crossing import Crossing
from calimp_core.recipe.diagnostics import DiagnosticsSpec
from calimp_core.recipe.recode import RecodeSpec

STRENGTH_COLUMNS = ["variable", "categories", "fewest_respondents", "between_groups", "share", "adjusted_share"]
EXPLAINED_COLUMNS = ["variable", "study_variable", "share", "adjusted_share"]
MERGE_COLUMNS = ["variable", "within", "merged", "category"]


class _Tables(NamedTuple):
    by_category: pd.DataFrame
    by_variable: pd.DataFrame


def response_rates(analysis: Analysis) -> pd.DataFrame:
    """The table of response_rates.csv: a row for each category of each variable that is known for the whole sample.

    It has the plain and the design-weighted rate, with the latter's interval. It is empty without nonrespondents.
    """
    return _response(analysis).by_category


def response_strength(analysis: Analysis) -> pd.DataFrame:
    """Each candidate's between-groups component (10.2.14), and the share of response that it explains."""
    return _response(analysis).by_variable


def overall_rate(analysis: Analysis) -> float:
    """The weighted response rate, with units of unknown eligibility as nonrespondents."""
    return float(analysis.cache.call(response.outcome_rates, analysis.sample, keep=1)["weighted_rate"].iloc[0])


def strongest_candidate(analysis: Analysis) -> str | None:
    """The candidate that explains most of response; None if none explains more than chance would."""
    shares = response_strength(analysis).set_index("variable")["adjusted_share"].astype(float)
    return str(shares.idxmax()) if (shares > 0).any() else None


def overview(analysis: Analysis, study_name: str | None) -> pd.DataFrame:
    """The shares of response and of one study variable that each candidate explains beyond chance, and its use."""
    names, explained = pd.Series(candidates(analysis), dtype=object), study_strength(analysis)
    of_response = response_strength(analysis).set_index("variable")
    of_study = explained[explained["study_variable"] == study_name].set_index("variable")
    columns = {
        "variable": names,
        "response_share": names.map(of_response["adjusted_share"]).astype(float),
        "study_share": names.map(of_study["adjusted_share"]).astype(float),
        "fewest_respondents": names.map(of_response["fewest_respondents"]).astype(float),
        "has_totals": np.array([analysis.has_totals((name,)) for name in names], dtype=bool),
        "in_model": _in_model(analysis, names),
    }
    return pd.DataFrame(columns)


def _in_model(analysis: Analysis, names: pd.Series) -> pd.Series:
    """Missing while the model cannot be read, since no candidate is then inside it or outside."""
    try:
        return names.isin({name for terms in _levels(analysis) for term in terms for name in term})
    except InputError:
        return pd.Series(pd.NA, names.index, dtype="boolean")


def model_variables(analysis: Analysis) -> set[str]:
    """Empty while the model cannot be read, which the calibration reports."""
    return {name for term in _readable_terms(analysis) for name in term}


def grouping_preview(analysis: Analysis, spec: RecodeSpec) -> pd.DataFrame:
    """The response rates of the variable that a further recode would make."""
    return analysis.cache.call(_recoded_rates, analysis.sample, spec, analysis.recipe.variance.level)


def category_rates(analysis: Analysis, name: str) -> pd.DataFrame:
    """The rows of `response_rates` for any one variable, also where everybody responded."""
    with at_step("auxiliary"):
        return _rates(analysis, (analysis.table.resolve(name),))


def two_way_rates(analysis: Analysis, first: str, second: str) -> pd.DataFrame:
    """A row for each cell of two variables."""
    with at_step("auxiliary"):
        names = (analysis.table.resolve(first), analysis.table.resolve(second))
        if names[0] == names[1]:
            raise InputError(f'A two-way table has "{first}" twice.', "Choose two different variables.")
        return _rates(analysis, names)


def study_means(analysis: Analysis) -> pd.DataFrame:
    """The mean or the proportions of each study variable in each category of each candidate."""
    return _study(analysis).by_category


def study_strength(analysis: Analysis) -> pd.DataFrame:
    """The share of each study variable's variance that each candidate explains."""
    return _study(analysis).by_variable


def domain_table(analysis: Analysis) -> pd.DataFrame:
    """Each domain of interest, and whether the model identifies it."""
    with at_step("auxiliary"):
        sample, levels = analysis.sample, _levels(analysis)
        tables = [analysis.cache.call(identified_domains, sample, by, *levels, keep=32) for by in domain_sets(analysis)]
        return _stacked(tables, DOMAIN_COLUMNS)


def small_cells(analysis: Analysis) -> list[Finding]:
    """The model's terms that have small cells, whether or not the calibration succeeds."""
    with at_step("auxiliary"):
        arguments = (analysis.sample, _readable_terms(analysis), settings(analysis).min_respondents)
        return list(analysis.cache.call(merging.small_cells, *arguments))


def unsampled_categories(analysis: Analysis, name: str) -> tuple[str, ...]:
    """The categories that the population has and the sample lacks. A frame is read for the model's terms only."""
    try:
        totals = analysis.totals_for(_levels(analysis)[0])
    except InputError:  # The calibration reports it.
        return ()
    found = [
        label
        for margin in (totals.margins if totals else ())
        for column, classes in margin.classes.items()
        if loose(column) == loose(name)
        for label in classes.take(margin.values != 0).to_objects()
    ]
    return tuple(label for label in dict.fromkeys(found) if analysis.table.categories(name).find(label) is None)


def merges_for(analysis: Analysis, name: str, within: Term = ()) -> dict[str, tuple[str, ...]]:
    """The suggested `merge` of a recode, for a variable alone or crossed with `within`."""
    arguments = (name, settings(analysis).min_respondents, within, unsampled_categories(analysis, name))
    return analysis.cache.call(merging.suggested_merges, analysis.sample, *arguments, keep=256)


def crossed_with(analysis: Analysis, name: str) -> list[Term]:
    """The classifications with which the model crosses a variable."""
    terms = (term for term in _readable_terms(analysis) if name in term)
    others = (
        tuple(other for other in term if other != name and analysis.sample.is_categorical(other)) for term in terms
    )
    return list(dict.fromkeys(filter(None, others)))


def suggested_merges(analysis: Analysis) -> pd.DataFrame:
    """A row for each category to merge. Merges of different variables, or with different `within`, are alternatives."""
    in_model = [name for term in _readable_terms(analysis) for name in term]
    copied = {analysis.table.find(spec.variable) for spec in analysis.recipe.recode if spec.merge and spec.name}
    names = dict.fromkeys([*in_model, *(name for name in candidates(analysis) if name not in copied)])
    rows = [
        (name, ":".join(within), merged, label)
        for name in filter(analysis.sample.is_categorical, names)
        for within in [(), *crossed_with(analysis, name)]
        for merged, labels in merges_for(analysis, name, within).items()
        for label in labels
    ]
    return pd.DataFrame(rows, columns=MERGE_COLUMNS)


def outputs(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    """Small cells always, and the tables if the recipe has [diagnostics]."""
    spec, findings = analysis.recipe.diagnostics, small_cells(analysis)
    if spec is None:
        return Outputs(findings=tuple(findings))
    tables = {
        "response_rates": response_rates(analysis),
        "response_strength": response_strength(analysis),
        "study_means": study_means(analysis),
        "study_strength": study_strength(analysis),
        "domains_identified": domain_table(analysis),
        "suggested_merges": suggested_merges(analysis),
    }
    if not study_names(analysis):
        message = "There is no study variable, so what the candidates explain of it cannot be computed."
        remedy = say("Name one", setting("diagnostics.study"), ".")
        findings.append(Finding("no_study_variable", "auxiliary", message, remedy, "note"))
    if reason := response.why_no_response_analysis(analysis.sample):
        message = f"There are no response rates and no suggested model. {reason}"
        findings.append(Finding("no_response_analysis", "auxiliary", message, "Keep nonrespondents in the file."))
    else:
        tables["outcome_rates"] = response.outcome_rates(analysis.sample, analysis.recipe.fieldwork)
        tables["response_rates_two_way"] = _stacked((two_way_rates(analysis, *pair) for pair in spec.two_way), [])
        if spec.suggest is not None:
            from calimp_core.analysis.suggestion import suggest_model

            suggestion = suggest_model(analysis, progress)
            tables["suggested_model"] = pd.DataFrame(
                [{"model": suggestion.model, "sample_model": suggestion.sample_model}]
            )
            tables |= {"suggestion_steps": suggestion.steps, "suggestion_left_out": suggestion.left_out}
            findings += suggestion.findings
    return Outputs({name: table for name, table in tables.items() if len(table)}, findings=tuple(findings))


def _levels(analysis: Analysis) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
    spec = effective_spec(analysis.sample, analysis.recipe.calibration)
    population, within = (resolve_terms(analysis.table, parse_model(text)) for text in (spec.model, spec.sample_model))
    return tuple(population), tuple(within)


def _readable_terms(analysis: Analysis) -> tuple[Term, ...]:
    try:
        return sum(_levels(analysis), ())
    except InputError:
        return ()


def _stacked(tables: Iterable[pd.DataFrame], columns: Sequence[str]) -> pd.DataFrame:
    filled = [table for table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame(columns=columns)


def _rates(analysis: Analysis, names: Term) -> pd.DataFrame:
    arguments = (analysis.sample, names, settings(analysis).groups, analysis.recipe.variance.level)
    return analysis.cache.call(_rates_table, *arguments)


def _rates_table(sample: Sample, names: Term, groups: int, level: float) -> pd.DataFrame:
    return response.response_table(sample, response.eligible_cells(sample, names, groups), level)


def _recoded_rates(sample: Sample, spec: RecodeSpec, level: float) -> pd.DataFrame:
    table, (recoding,) = recode_table(sample.table, [spec])
    return _rates_table(replace(sample, table=table), (recoding.name,), DiagnosticsSpec().groups, level)


def _cells(analysis: Analysis) -> tuple[Crossing, ...]:
    return analysis.cache.call(_classify, analysis.sample, candidates(analysis), settings(analysis).groups, keep=1)


def _classify(sample: Sample, names: tuple[str, ...], groups: int) -> tuple[Crossing, ...]:
    return tuple(response.eligible_cells(sample, [name], groups) for name in names)


def _response(analysis: Analysis) -> _Tables:
    with at_step("auxiliary"):
        cells = () if response.why_no_response_analysis(analysis.sample) else _cells(analysis)
        return analysis.cache.call(_response_tables, analysis.sample, cells, analysis.recipe.variance.level, keep=1)


def _response_tables(sample: Sample, classifications: tuple[Crossing, ...], level: float) -> _Tables:
    tables, summary, variation = [], [], response.response_variation(sample)
    for cells in classifications:
        tables.append(response.response_table(sample, cells, level))
        part, fewest = variation.between(cells.codes), np.min(tables[-1]["respondents"])
        summary.append((cells.names[0], cells.count, fewest, part.between, part.share, part.adjusted_share))
    rates = _stacked(tables, ["variable", "category", *response.RATE_COLUMNS])
    return _Tables(rates, pd.DataFrame(summary, columns=STRENGTH_COLUMNS))


def _study(analysis: Analysis) -> _Tables:
    with at_step("auxiliary"):
        arguments = (analysis.sample, _cells(analysis), study_names(analysis), coded_answers(analysis))
        return analysis.cache.call(_study_tables, *arguments, keep=1)


def _study_tables(
    sample: Sample, classifications: tuple[Crossing, ...], names: tuple[str, ...], coded: frozenset[str]
) -> _Tables:
    tables, summary = [], []
    for name in names:
        variable = study.study_variable(sample, name, name in coded)
        weights = study.expansion_weights(sample, variable.answered)
        variation = study.study_variation(variable, weights)
        for cells in classifications:
            tables.append(study.study_means(variable, weights, cells))
            part = variation.between(cells.codes)
            summary.append((cells.names[0], name, part.share, part.adjusted_share))
    return _Tables(_stacked(tables, study.MEAN_COLUMNS), pd.DataFrame(summary, columns=EXPLAINED_COLUMNS))
