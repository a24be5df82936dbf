"""The candidates, study variables and domains that a recipe's [diagnostics] names or implies."""

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.stages import at_step
from calimp_core.auxiliary.matrix import resolve_terms
from calimp_core.auxiliary.model import Term, parse_model
from calimp_core.design.sample import Sample
from calimp_core.diagnostics.candidates import data_columns, default_candidates, is_answer, is_tabular
from calimp_core.diagnostics.study import MAX_STUDY_CATEGORIES
from calimp_core.estimation.statistics import statistic_of
from calimp_core.recipe.diagnostics import DiagnosticsSpec

MAX_GUESSED_STUDY_VARIABLES = 6


def settings(analysis: Analysis) -> DiagnosticsSpec:
    return analysis.recipe.diagnostics or DiagnosticsSpec()


def variables(analysis: Analysis) -> tuple[str, ...]:
    """The columns that describe the units: first those that nonrespondents have, and then the answers."""
    return analysis.cache.call(_answers_last, analysis.sample, keep=1)


def candidates(analysis: Analysis) -> tuple[str, ...]:
    """The variables examined as auxiliary variables."""
    if named := settings(analysis).candidates:
        return _resolved(analysis, named)
    return analysis.cache.call(default_candidates, analysis.sample, study_names(analysis))


def study_names(analysis: Analysis) -> tuple[str, ...]:
    """The main study variables: those named, or else those estimated, or else the first that nonrespondents lack."""
    if named := settings(analysis).study:
        return _resolved(analysis, named)
    found = (analysis.table.find(spec.variable) for spec in analysis.recipe.estimate if spec.variable)
    estimated = tuple(dict.fromkeys(filter(None, found)))
    return analysis.cache.call(_default_study, analysis.sample, estimated, coded_answers(analysis))


def coded_answers(analysis: Analysis) -> frozenset[str]:
    """The variables of estimated proportions and counts. Their numbers are codes, of which a mean says nothing."""
    readings = (r for spec in analysis.recipe.estimate if spec.variable for r in statistic_of(spec).readings())
    return frozenset(filter(None, (analysis.table.find(r.column) for r in readings if r.categories is not None)))


def domain_sets(analysis: Analysis) -> list[Term]:
    """The classifications whose cells are domains of interest."""
    terms = [*(spec.by for spec in analysis.recipe.estimate), *parse_model(settings(analysis).domains)]
    with at_step("auxiliary"):
        return [term for term in resolve_terms(analysis.table, terms) if term]


def _answers_last(sample: Sample) -> tuple[str, ...]:
    return tuple(sorted(data_columns(sample), key=lambda name: is_answer(sample, name)))


def _resolved(analysis: Analysis, names: tuple[str, ...]) -> tuple[str, ...]:
    with at_step("auxiliary"):
        return tuple(dict.fromkeys(map(analysis.table.resolve, names)))


def _default_study(sample: Sample, estimated: tuple[str, ...], coded: frozenset[str]) -> tuple[str, ...]:
    def fits(name: str) -> bool:
        answered = not sample.table[name].missing()[sample.response.respondent].all()
        numeric = not (name in coded or sample.is_categorical(name))
        few = numeric or len(sample.table.categories(name).labels) <= MAX_STUDY_CATEGORIES
        return answered and few and is_tabular(sample, name)

    answers = (name for name in data_columns(sample) if is_answer(sample, name) and fits(name))
    return tuple(filter(fits, estimated)) or tuple(answers)[:MAX_GUESSED_STUDY_VARIABLES]
