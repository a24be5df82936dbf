"""How much bias the weights removed, and how much could remain."""

from collections.abc import Sequence
from contextlib import suppress

import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.judged import (
    about_judging,
    judged_data,
    judged_variance,
    judged_weighting,
    named_result,
    of_the_whole,
)
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.analysis.stages import at_step
from calimp_core.analysis.term_steps import term_steps
from calimp_core.auxiliary.matrix import resolve_terms
from calimp_core.auxiliary.model import Term, parse_model
from calimp_core.auxiliary.totals import Totals
from calimp_core.calibration.weighting import effective_spec
from calimp_core.design.sample import Sample
from calimp_core.diagnostics import hold_out as hold_outs
from calimp_core.diagnostics import sensitivity as sensitivities
from calimp_core.diagnostics.balance import balance_table
from calimp_core.diagnostics.candidates import data_columns, is_answer, is_tabular
from calimp_core.diagnostics.response_indicators import ResponseModel, indicator_table, partial_table
from calimp_core.diagnostics.subjects import all_responded, responded, subjects
from calimp_core.errors import Finding, InputError, quoted, suggestion
from calimp_core.estimation.statistics import Subject
from calimp_core.recipe.bias import BiasSpec
from calimp_core.recipe.estimate import EstimateSpec

MAX_DEFAULT_HOLD_OUTS = 30


def outputs(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    """The findings always; the tables if the recipe has [bias]."""
    if analysis.recipe.bias is not None:
        return bias_outputs(analysis, progress)
    return Outputs(findings=bias_findings(analysis))


def bias_outputs(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    """Every table of the Bias page, with default choices where the recipe has none."""
    with at_step("bias"):
        tables = {"bias_balance": balance(analysis), "bias_indicators": indicators(analysis)}
        if has_propensities(analysis):
            tables["bias_partial_indicators"] = partial_indicators(analysis)
        if analysis.recipe.estimate:
            tables["bias_steps"] = term_steps(analysis, progress)
            tables["bias_sensitivity"] = _sensitivity_table(analysis)
        if hold_out_names(analysis):
            tables["bias_hold_out"] = hold_out(analysis)
        tables = {name: table for name, table in tables.items() if len(table)}
        return Outputs(tables, findings=(*bias_findings(analysis), *about_judging(analysis)))


def bias_spec(analysis: Analysis) -> BiasSpec:
    return analysis.recipe.bias or BiasSpec()


def bias_findings(analysis: Analysis) -> tuple[Finding, ...]:
    large = hold_outs.hold_out_findings(hold_out(analysis)) if hold_out_names(analysis) else ()
    return (*large, *_hold_outs_left_out(analysis), *_unused_differences(analysis))


def model_terms(analysis: Analysis) -> list[Term]:
    """The terms of the weighting: those of both levels, and of the response model."""
    spec = effective_spec(analysis.sample, analysis.recipe.calibration)
    texts = (spec.model, spec.sample_model, spec.propensity.model if spec.propensity else "")
    return resolve_terms(analysis.table, [term for text in texts for term in parse_model(text)])


def register_variables(analysis: Analysis, without: frozenset[str] = frozenset()) -> list[str]:
    """The variables, other than the study variables, that are known for the nonrespondents or for the population."""
    recipe, sample = analysis.recipe, analysis.sample
    study = {sample.table.find(name) for spec in recipe.estimate for name in [spec.variable] if name}
    study.add(sample.table.find(recipe.calibration.household or ""))
    usable = analysis.cache.call(_complete_columns, sample, without | study)
    return [name for name, for_all in usable.items() if for_all or _has_mean(analysis, name)]


def _complete_columns(sample: Sample, without: frozenset[str | None]) -> dict[str, bool]:
    """The columns that all respondents have and that are coarse enough, with whether nonrespondents have them."""
    columns = {}
    for name in (name for name in data_columns(sample) if name not in without):
        missing = sample.table[name].missing()
        if missing[sample.responding].any() or not is_tabular(sample, name):
            continue
        if not sample.is_categorical(name) or len(sample.table.categories(name).labels) <= hold_outs.MAX_CATEGORIES:
            columns[name] = not (sample.responding.all() or missing.any() or is_answer(sample, name))
    return columns


def _has_mean(analysis: Analysis, name: str) -> bool:
    return analysis.has_totals((name,)) and (analysis.sample.is_categorical(name) or analysis.has_totals(()))


def _population(analysis: Analysis, names: Sequence[str]) -> tuple[Totals | None, frozenset[str]]:
    """The totals for those of `names` that have them, and which those are."""

    def totals(known: list[str]) -> tuple[Totals | None, frozenset[str]]:
        return analysis.totals_for([(), *((name,) for name in known)]) if known else None, frozenset(known)

    listed = [name for name in names if _has_mean(analysis, name)]
    try:
        return totals(listed)
    except InputError:
        # A frame's column with gaps gives no total. That must not stop a run whose model does not use it.
        keys = (tuple(listed), analysis.inputs.frame(), analysis.sample)
        return totals(analysis.cache.call(_summable_in_frame, *keys, unkeyed={"analysis": analysis}))


def _summable_in_frame(names: tuple[str, ...], *keys: object, analysis: Analysis) -> list[str]:
    aside, summable = analysis.aside(), []
    for name in names:
        with suppress(InputError):
            aside.totals_for([(name,)])
            summable.append(name)
    return summable


def balance(analysis: Analysis) -> pd.DataFrame:
    """Respondents, sample and population on the variables of the model and on the register variables."""
    in_model = (name for term in model_terms(analysis) for name in term)
    chosen = map(analysis.table.resolve, bias_spec(analysis).hold_out)
    names = tuple(dict.fromkeys([*in_model, *chosen, *register_variables(analysis)[:MAX_DEFAULT_HOLD_OUTS]]))
    return analysis.cache.call(balance_table, judged_weighting(analysis), names, *_population(analysis, names))


def indicator_terms(analysis: Analysis) -> tuple[Term, ...]:
    stated = parse_model(bias_spec(analysis).model)
    return tuple(resolve_terms(analysis.table, stated)) if stated else default_indicator_terms(analysis)


def default_indicator_terms(analysis: Analysis) -> tuple[Term, ...]:
    """The terms of the weighting that are known for the whole sample."""
    return tuple(term for term in model_terms(analysis) if not any(analysis.table[n].missing().any() for n in term))


def response_model(analysis: Analysis) -> ResponseModel:
    return analysis.cache.call(ResponseModel, analysis.sample, indicator_terms(analysis))


def indicators(analysis: Analysis) -> pd.DataFrame:
    """The R-indicator, H3, the imbalance, and H1 for each study variable."""
    table = judged_data(analysis).table
    return analysis.cache.call(indicator_table, response_model(analysis), table, _subjects(analysis))


def has_propensities(analysis: Analysis) -> bool:
    """Whether there are partial indicators. If not, the table of indicators says why."""
    return not indicators(analysis).set_index("indicator").at["r_indicator_unadjusted", "note"]


def partial_indicators(analysis: Analysis) -> pd.DataFrame:
    return analysis.cache.call(partial_table, response_model(analysis))


def _subjects(analysis: Analysis) -> tuple[Subject, ...]:
    data, rows = judged_data(analysis), analysis.sample.counted
    with at_step("variance"):
        distinct = {of_the_whole(spec): spec for spec in analysis.recipe.estimate}
        named = [subjects(spec, data, rows).values() for spec in distinct.values()]
    return tuple(dict.fromkeys(variable for variables in named for variable in variables if variable))


def hold_out_names(analysis: Analysis) -> tuple[str, ...]:
    """The variables of [bias], or else the register variables outside the model, if there is reweighting."""
    if stated := bias_spec(analysis).hold_out:
        with at_step("bias"):
            return tuple(dict.fromkeys(map(analysis.table.resolve, stated)))
    return _outside_the_model(analysis)[:MAX_DEFAULT_HOLD_OUTS]


def _outside_the_model(analysis: Analysis) -> tuple[str, ...]:
    if analysis.sample.responding.all() and not analysis.recipe.sample.respondents_only:
        return ()
    return tuple(register_variables(analysis, frozenset(name for term in model_terms(analysis) for name in term)))


def _hold_outs_left_out(analysis: Analysis) -> list[Finding]:
    rest = () if bias_spec(analysis).hold_out else _outside_the_model(analysis)[MAX_DEFAULT_HOLD_OUTS:]
    if not rest:
        return []
    message = f"The hold-out check takes the first {MAX_DEFAULT_HOLD_OUTS} variables, and leaves out {quoted(rest)}."
    return [Finding("hold_outs_left_out", "bias", message, "Choose the hold-out variables.", "note")]


def why_no_hold_out(analysis: Analysis) -> str:
    if analysis.recipe.sample.respondents_only:
        return "No variable outside the model has a population total. Give the total of one that the model leaves out."
    if responded(analysis.sample).all():
        return f"{all_responded(analysis.sample)}, so there is no nonresponse bias to look for."
    if analysis.sample.responding.all():
        return "The nonrespondents are imputed, and this check judges reweighting. Cross-validate the imputation."
    return "No variable outside the model is known for every unit, or for every respondent and the population."


def hold_out(analysis: Analysis) -> pd.DataFrame:
    """The bias that the weights leave in register variables, with its standard error."""
    names, sample = hold_out_names(analysis), analysis.sample
    variance = judged_variance(analysis)
    no_reference = sample.responding.all() or hold_outs.scope_is_unknown(variance.weighting)
    lacking = [name for name in names if no_reference or sample.table[name].missing().any()]
    return analysis.cache.call(hold_outs.hold_out_table, variance, names, *_population(analysis, lacking))


def sensitivity(analysis: Analysis, spec: EstimateSpec, name: str | None = None) -> sensitivities.Sensitivity:
    """An estimate of the whole population as a function of how nonrespondents differ from like respondents."""
    result = named_result(analysis, spec, name)
    arguments = (judged_weighting(analysis), judged_data(analysis), analysis.table, spec, result)
    return analysis.cache.call(sensitivities.sensitivity, *arguments, keep=16)


def sensitivity_row(analysis: Analysis, spec: EstimateSpec, name: str | None = None) -> pd.DataFrame:
    """The tipping points, and the value at the recipe's difference."""
    return pd.DataFrame([_tipping(analysis, spec, name)])


def sensitivity_rows(analysis: Analysis, spec: EstimateSpec) -> list[dict[str, object]]:
    """For each result, its row or the reason why it has none. Estimates that differ in their domains share them."""

    def row(name: str) -> dict[str, object]:
        try:
            return _tipping(analysis, spec, name) | {"note": ""}
        except InputError as error:
            return {"note": error.note}

    return analysis.once(("sensitivity", of_the_whole(spec)), lambda: [row(r.name) for r in analysis.estimate(spec)])


def _sensitivity_table(analysis: Analysis) -> pd.DataFrame:
    table = pd.DataFrame(
        {"name": result.name, "statistic": result.statistic, **row}
        for spec in analysis.recipe.estimate
        for result, row in zip(analysis.estimate(spec), sensitivity_rows(analysis, spec), strict=True)
    )
    return table[[*table.columns.drop("note"), "note"]]


def _tipping(analysis: Analysis, spec: EstimateSpec, name: str | None) -> dict[str, object]:
    found = sensitivity(analysis, spec, name)
    difference = bias_spec(analysis).differences.get(str(found.variable), 0.0)
    return {
        **{"variable": str(found.variable), "sd": found.sd, "missing_share": found.missing_share},
        **{"estimate": found.estimate, "ci_low": found.low, "ci_high": found.high},
        **dict(zip(("tipping_below", "tipping_above"), found.tipping_points, strict=True)),
        **{"difference": difference, "value": found.value(difference), "covered": found.covers(difference)},
    }


def _unused_differences(analysis: Analysis) -> list[Finding]:
    """A warning and no refusal, since removing an estimate leaves its difference behind."""
    differences = bias_spec(analysis).differences
    known = [str(variable) for variable in _subjects(analysis)] if differences else []
    return [
        Finding("unused_difference", "bias", f'No estimate uses the difference for "{key}".', suggestion(key, known))
        for key in differences
        if key not in known
    ]
