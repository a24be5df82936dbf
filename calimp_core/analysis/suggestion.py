"""A suggested model: the search, and the levels at which its terms can enter the calibration."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.candidates import candidates, coded_answers, settings, study_names
from calimp_core.analysis.editing import model_terms, with_terms
from calimp_core.analysis.outputs import Progress
from calimp_core.analysis.stages import at_step
from calimp_core.auxiliary.matching import match_totals
from calimp_core.auxiliary.matrix import model_matrix, resolve_terms
from calimp_core.auxiliary.model import Term, distinct_terms, model_text, parse_model, term_text
from calimp_core.design.sample import Sample
from calimp_core.diagnostics.response import why_no_response_analysis
from calimp_core.diagnostics.selection import MAX_CELLS, Selection, select_forward
from calimp_core.diagnostics.study import MAX_STUDY_CATEGORIES, study_variable
from calimp_core.errors import Finding, InputError, counted, say
from calimp_core.recipe import Recipe
from calimp_core.recipe.diagnostics import SuggestSpec

_Placed = tuple[list[Term], list[Term], list[Finding]]


@dataclass(frozen=True, eq=False)
class Suggestion:
    """`steps` and `terms` begin with the constant. `followed` names the study variable whose mean `steps` shows.

    `model` and `sample_model` are the texts for the recipe's [calibration].
    """

    terms: tuple[Term, ...]
    steps: pd.DataFrame
    left_out: pd.DataFrame
    followed: str | None
    model: str
    sample_model: str
    findings: tuple[Finding, ...]


def suggest_model(analysis: Analysis, progress: Progress | None = None) -> Suggestion:
    """A calibration model chosen by forward selection, as [diagnostics.suggest] says or with the defaults.

    The result has `model` and `sample_model`, which are texts for [calibration], the `terms` for `accepted`, and the
    tables `steps` and `left_out`. The analysis is not changed.
    """
    sample, spec = analysis.sample, settings(analysis)
    search = spec.suggest or SuggestSpec()
    with at_step("auxiliary"):
        if reason := why_no_response_analysis(sample):
            raise InputError(f"No model can be suggested. {reason}", "Choose terms that explain the study variables.")
        variable = _followed_name(analysis)
        variable = variable and analysis.table.resolve(variable)
        names = tuple(name for name in candidates(analysis) if name != variable)
        arguments = (
            sample,
            names,
            search.but(variable=variable),
            spec.min_respondents,
            variable in coded_answers(analysis),
        )
        selection, followed, found = analysis.cache.call(_search, *arguments, unkeyed={"progress": progress})
        population, within, notes = place_terms(analysis, selection.terms)
    texts = model_text(population), model_text(within)
    return Suggestion(selection.terms, selection.steps, selection.left_out, followed, *texts, (*found, *notes))


def followed_categories(analysis: Analysis) -> tuple[str, ...]:
    """The categories of the study variable that the search follows; none if it is numeric or unknown."""
    name = analysis.table.find(_followed_name(analysis) or "")
    if name is None or not (analysis.sample.is_categorical(name) or name in coded_answers(analysis)):
        return ()
    return analysis.table.categories(name).labels[:MAX_STUDY_CATEGORIES]


def _followed_name(analysis: Analysis) -> str | None:
    return (settings(analysis).suggest or SuggestSpec()).variable or next(iter(study_names(analysis)), None)


def accepted(analysis: Analysis, terms: Sequence[Term]) -> Recipe:
    """The analysis's recipe with `terms`, such as those of `suggest_model`, as its calibration model.

    A term enters at the population level if it has totals, and else at the sample level.
    """
    population, within, _ = place_terms(analysis, terms)
    recipe = analysis.recipe.but(calibration=analysis.recipe.calibration.but(preset=None))
    return with_terms(recipe, model=population, sample_model=within)


def totals_given_up(analysis: Analysis, terms: Sequence[Term]) -> list[Term]:
    """The terms that are calibrated to population totals now, and would no longer be under a model of `terms`."""
    population, _, _ = place_terms(analysis, terms)
    in_force = [term for term in model_terms(analysis)["model"] if analysis.has_totals(term)]
    return [term for term in in_force if not _covered(term, population, analysis.sample)]


def with_stated_totals(analysis: Analysis) -> Recipe:
    """The recipe calibrated to every stated total. A term that now has totals leaves the sample level."""
    stated, within = analysis.inputs.stated_terms(analysis.table), model_terms(analysis)["sample_model"]
    rest = [term for term in within if not _covered(term, stated, analysis.sample)]
    return with_terms(analysis.recipe, model=stated, **({} if rest == within else {"sample_model": rest}))


def place_terms(analysis: Analysis, terms: Sequence[Term]) -> _Placed:
    """The population-level and sample-level terms. A crossing without totals keeps those of its margins."""
    known = analysis.totals_for([]) if analysis.recipe.calibration.frame is None else analysis.inputs.frame()
    return analysis.cache.call(_place, tuple(terms), analysis.sample, known, unkeyed={"analysis": analysis.aside()})


def _place(terms: tuple[Term, ...], sample: Sample, _known: object, analysis: Analysis) -> _Placed:
    """`_known`, the totals or the frame, keys the cache."""
    population: list[Term] = []
    findings = []
    for term in distinct_terms(margin for whole in [*terms, ()] for margin in _margins(whole, sample)):
        if _covered(term, population, sample) or not analysis.has_totals(term):
            continue
        trial = [*population, term]
        try:
            totals = analysis.totals_for(trial)
            assert totals is not None
            match_totals(sample.table, model_matrix(sample.table, trial, sample.is_categorical), totals)
        except InputError as error:
            message = say(
                f"The totals of {term_text(term)} cannot be used, so it is at the sample level: ", error.problem
            )
            findings.append(Finding("suggestion_level", "auxiliary", message, error.remedy))
        else:
            population = trial
    within = [term for term in distinct_terms([(), *terms]) if not _covered(term, population, sample)]
    return _finest(population, sample), _finest(within, sample), findings


def _margins(term: Term, sample: Sample) -> list[Term]:
    """The term, and then the coarser terms that its columns sum to."""
    numeric = {name for name in term if not sample.is_categorical(name)}
    subsets = (part for size in range(len(term), -1, -1) for part in itertools.combinations(term, size))
    return [part for part in subsets if numeric <= set(part)]


def _covered(term: Term, others: Sequence[Term], sample: Sample) -> bool:
    return any({*term} <= {*other} and all(map(sample.is_categorical, {*other} - {*term})) for other in others)


def _finest(terms: Sequence[Term], sample: Sample) -> list[Term]:
    return [term for term in terms if not _covered(term, [other for other in terms if other != term], sample)]


def _search(
    sample: Sample,
    names: tuple[str, ...],
    spec: SuggestSpec,
    minimum: int,
    coded: bool,
    progress: Progress | None = None,
) -> tuple[Selection, str | None, list[Finding]]:
    followed, values = None, None
    if spec.variable:
        followed, values = study_variable(sample, spec.variable, coded).followed(spec.category)
    elif spec.criterion == "H1" or spec.category:
        raise InputError("H1 and a category need a study variable, but there is none.", "Name one, or select by H3.")
    constant = values is not None and np.nanmin(values) == np.nanmax(values)
    if constant and spec.criterion == "H1":
        raise InputError(f"H1 cannot be computed, since {followed} does not vary.", "Choose another variable, or H3.")
    start, findings = _start(sample, spec)
    selection = select_forward(sample, names, start, values, spec, minimum, progress)
    if values is None or constant:
        reason = f"{followed} does not vary" if constant else "there is no study variable"
        message = f"H1 cannot be computed for the suggested model, since {reason}."
        findings.append(Finding("no_h1", "auxiliary", message, "Name a study variable that varies.", "note"))
    if not selection.complete:
        message = f"The search stopped at the {counted(spec.max_terms, 'term')} allowed, and more may help."
        findings.append(Finding("suggestion_cut_short", "auxiliary", message, "Allow more terms.", "note"))
    if negative := int(selection.steps["negative_weights"].iloc[-1]):
        message = f"With the linear distance, the suggested model gives {counted(negative, 'negative weight')}."
        remedy = "Calibrate by raking or with bounds, or group its numeric variables."
        findings.append(Finding("suggestion_negative", "auxiliary", message, remedy))
    return selection, followed, findings


def _start(sample: Sample, spec: SuggestSpec) -> tuple[list[Term], list[Finding]]:
    if spec.start is not None:
        return [term for term in resolve_terms(sample.table, parse_model(spec.start)) if term], []
    strata = sample.strata
    if strata.count < 2:
        return [], []
    answering = np.bincount(strata.codes, sample.response.respondent & sample.counted, strata.count)
    if answering.all() and strata.count <= MAX_CELLS:
        return [strata.names], []
    reason = f"there are more than {MAX_CELLS:,}" if answering.all() else "some have no respondent"
    message = f"The search does not start from the strata, since {reason}."
    return [], [Finding("suggestion_start", "auxiliary", message, "Start it from a coarser classification.", "note")]
