"""The Imputation page under multiple imputation."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from calimp_core.analysis import multiple, multiple_stages
from calimp_core.analysis.workable import workable_estimates
from calimp_core.diagnostics.imputation import item_gaps
from calimp_core.errors import InputError, counted, listing
from calimp_core.imputation.multiple import MultipleImputation, filled_by
from calimp_core.recipe.multiple import VariableModelSpec
from calimp_core.report.estimates import subject_of
from calimp_core.report.figures.multiple import draws_figure, trace_figure
from calimp_core.report.figures.variance import domain_names
from pages.ui import bound, show
from pages.ui.columns import IN_ITS_UNIT, without_blank
from pages.ui.imputation import questions
from pages.ui.state import Workspace
from pages.ui.variables import data_columns, numeric_columns

Models = tuple[VariableModelSpec, ...]
METHODS = {
    "regression": "Bayesian regression",
    "matching": "Predictive mean matching",
    "bootstrap": "Approximate Bayesian bootstrap",
}
PRIORS = {"standard": "Standard: r − p", "soup": "Single observation unbiased: r − p + 2"}
POOLED = {
    "domain": "Domain",
    "estimate": "Estimate",
    "se": "Standard error",
    "ci_low": "Lower limit",
    "ci_high": "Upper limit",
    "df": "Degrees of freedom",
    "fmi": "Missing information",
}
MODELS = {
    "variable": "Variable",
    "method": "Method",
    "using": "Predictors",
    "groups": "Groups",
    "observed": "Observed",
    "imputed": "Imputed",
    "observed_mean": "Mean observed",
    "imputed_mean": "Mean imputed",
}
METHOD = r"""
A regression is drawn from its posterior, given the $r$ units that answered: $\sigma^2 = SSE/\chi^2_{df}$, then
$\beta \sim N(\hat\beta, \sigma^2 (X'X)^{-1})$, then $y^* \sim N(x'\beta, \sigma^2)$. Predictive mean matching instead
gives a unit the value of one of ten donors whose $x'\hat\beta$ lie around its own $x'\beta$, so an amount stays in
range. The bootstrap resamples the donors of a class and draws from the resample. A cluster's random effect is drawn
with $\beta$, under every method. Variables that predict one another are drawn in turn, round after round.

Each of the $M$ completed data sets is calibrated and estimated from. With $\bar U$ the mean variance within them and
$B$ the variance between their estimates (Rubin 1987; Barnard and Rubin 1999):

$$T = \bar U + \left(1 + \tfrac1M\right) B \qquad \lambda = 1 - \frac{\bar U}{T} \qquad
\frac1\nu = \frac{\lambda^2}{M - 1} + \frac{\nu_0 + 3}{(1 - \lambda)\,\nu_0\,(\nu_0 + 1)}$$

Intervals use $t$ with $\nu$ degrees of freedom, where $\nu_0$ are the design's. The fraction of missing information is
$\lambda + 2 (1 - \lambda)/(\nu + 3)$.
"""


def multiple_section(work: Workspace, top: DeltaGenerator) -> None:
    """The Imputation page's body when multiple imputation is chosen."""
    analysis = work.analysis()
    gaps = work.cache.call(item_gaps, analysis.sample, tuple(data_columns(analysis)))
    models: Models = ()
    with suppress(InputError):  # The imputation below shows the refusal.
        models = multiple_stages.models(analysis)
    name = None
    if gaps or models:
        with st.container(border=True):
            name = _edit_models(work, models, gaps)
    with show.refusals():
        with show.progress() as progress:
            imputation = multiple_stages.imputations(analysis, progress)
        with top:
            show.headline(_sentence(imputation))
        _findings(work)
        if imputation.variables:
            _results(work, imputation, name)
    _options()


def _findings(work: Workspace) -> None:
    analysis = work.analysis()
    of_sample = (finding for finding in analysis.sample.findings if finding.step == "imputation")
    found = (*multiple_stages.findings(analysis, work.recipe.estimate), *of_sample)
    if (amended := multiple_stages.with_design_and_domains(analysis)) is None:
        show.findings_in_brief(found)
        return
    messages, action = st.columns([5, 1], vertical_alignment="center")
    with messages:
        show.findings_in_brief(found)
    action.button("Add what is left out to the models", on_click=_store, args=(work, amended), wrap=True)


def _sentence(imputation: MultipleImputation) -> str:
    if not imputation.variables:
        return "Nothing is imputed: the estimates and the calibration use no variable with missing items."
    values = counted(sum(len(draws.rows) for draws in imputation.variables.values()), "missing value")
    return f"Imputed {imputation.count} times: {values} of {listing(list(imputation.variables))}."


def _store(work: Workspace, models: Models) -> None:
    work.set("multiple_imputation.variables", models)


def _add(work: Workspace, models: Models, name: str) -> None:
    work.extras["imputed"] = name
    with show.refusals():
        taken = {other for model in models for other in filled_by(model)}
        new = [model for model in multiple_stages.proposal(work.analysis(), (name,)) if model.variable not in taken]
        _store(work, (*models, *new))


def _edit_models(work: Workspace, models: Models, gaps: dict[str, int]) -> str:
    """A picker among the variables with gaps, and the chosen one's model."""
    table = work.analysis().table
    place = {table.find(name) or name: index for index, model in enumerate(models) for name in filled_by(model)}
    labels = {
        name: f"{name}: {gaps.get(name, 0):,} missing, {'' if name in place else 'not '}imputed"
        for name in [*place, *gaps, *questions.asked_of_some(work)]
    }
    row = st.container(horizontal=True, vertical_alignment="bottom")
    with row:
        name: str = bound.select("Variable", bound.kept("imputed", next(iter(labels)), list(labels)), labels, width=290)
        questions.applies_picker(work, name)
    if name not in place and name not in gaps:
        return name
    if name not in place:
        questions.warn_before_imputing(work, name)
        # Below the row, where a second click can neither undo this nor remove a group.
        st.button("Impute this variable", type="primary", on_click=_add, args=(work, models, name))
        return name
    index = place[name]

    def change(**changes: Any) -> None:
        _store(work, (*models[:index], models[index].but(**changes), *models[index + 1 :]))

    _edit_model(work, models[index], change, list(gaps), row)
    if others := (*models[:index], *models[index + 1 :]):
        row.button("Do not impute", icon=":material/close:", on_click=_store, args=(work, others))
    elif work.get("multiple_imputation.variables"):
        row.button("Back to the default", icon=":material/undo:", on_click=_store, args=(work, ()))
    return name


def _edit_model(
    work: Workspace, model: VariableModelSpec, change: Callable[..., None], incomplete: list[str], row: DeltaGenerator
) -> None:
    """The groups go into `row`, as under single imputation, and the method gets a row below."""
    analysis = work.analysis()

    def field(key: str) -> bound.Binding:
        return bound.Binding(f"model:{model.variable}:{key}", getattr(model, key), lambda new: change(**{key: new}))

    def switch(method: str | None) -> None:
        change(
            method=method,
            together_with=(),
            **({"size": None, "variance_groups": None} if method in (None, "bootstrap") else {}),
        )

    weight = work.recipe.sample.weight or work.recipe.sample.probability
    columns = [name for name in data_columns(analysis) if name not in filled_by(model)]
    with row:
        groups = [name for name in columns if analysis.sample.is_categorical(name)]
        bound.multiselect("Within groups of", field("groups"), groups, placeholder="The whole sample")
    with st.container(horizontal=True):
        method = bound.Binding(f"model:{model.variable}:method", model.method, switch)
        bound.select("Method", method, METHODS, None if model.method else "By the variable's type", width=250)
        bound.multiselect("Predictors", field("using"), [*columns, *filter(None, [weight])], placeholder="None")
        if model.method == "bootstrap":
            partners = [name for name in incomplete if name != model.variable]
            bound.multiselect(
                "From the same donor", field("together_with"), partners, placeholder="No other", width=210
            )
        else:
            sizes = [name for name in numeric_columns(analysis) if name in columns]
            bound.select(
                "Residual variance proportional to", field("size"), sizes, "Nothing: it is constant", width=210
            )
    if model.cluster_effect or work.recipe.sample.cluster:
        explanation = "Units of one cluster are alike. Drawn independently, they give too small a variance."
        has_effect = (
            analysis.defaults.imputation.allows_for_design if model.cluster_effect is None else model.cluster_effect
        )
        effect = bound.Binding(f"model:{model.variable}:cluster", has_effect, lambda on: change(cluster_effect=on))
        bound.checkbox("A random effect for each cluster", effect, help=explanation)


def _options() -> None:
    with (
        st.expander("Number of imputations, prior and variance", icon=":material/tune:"),
        st.container(horizontal=True),
    ):
        bound.number("Imputations", "multiple_imputation.imputations", min_value=2, max_value=1000, step=5)
        bound.select("Prior, with its degrees of freedom", "multiple_imputation.prior", PRIORS)
        bound.number("Rounds of the chain", "multiple_imputation.iterations", min_value=1, max_value=1000, step=5)
        within = {"linearised": "Linearised", "jackknife": "Jackknife"}
        bound.select("Variance within", "multiple_imputation.within", within)


def _results(work: Workspace, imputation: MultipleImputation, chosen: str | None) -> None:
    analysis = work.analysis()
    name = chosen if chosen and chosen in imputation.variables else next(iter(imputation.variables))
    distribution, pooled, chain = show.tabs("multiple", ["Distribution", "Pooled estimates", "Chain"])
    if distribution.open:
        with distribution:
            show.chart(draws_figure(imputation, name), "draws")
            st.caption("The imputed values may rightly differ from the observed. The outer bars take in the tails.")
            table = multiple.model_table(analysis)
            show.table(table, "multiple_imputation", without_blank(table, MODELS))
    if pooled.open:
        with pooled, show.refusals():
            _pooled(work, name)
    if chain.open:
        with chain:
            if imputation.variables[name].trace.shape[1] == 1:
                st.info("No variable is predicted by one that is imputed later, so one round is exact.")
            elif analysis.sample.is_categorical(name):
                st.info("Choose a numeric variable to see its chain.")
            else:
                show.chart(trace_figure(imputation, name), "trace")
                st.caption("A settled chain wanders without a trend. If the lines still drift, ask for more rounds.")


def _pooled(work: Workspace, variable: str) -> None:
    """One estimate at a time, at first one that is named after the chosen variable."""
    if not work.recipe.estimate:
        show.link("variance", "Choose what to estimate")
        return
    analysis = work.analysis()
    with show.progress() as progress:
        working = workable_estimates(analysis, progress)
    show.findings(working.left_out)
    if not (results := working.analysis.results):
        return
    labels = {index: subject_of(result.to_frame().iloc[0]) for index, result in enumerate(results)}
    first = next((index for index, result in enumerate(results) if variable in result.name), 0)
    rows = results[bound.select("Estimate", bound.kept(f"pooled:{variable}", first, list(labels)), labels)].to_frame()
    show.table(rows.assign(domain=domain_names(rows)), "pooled_estimates", POOLED, ["fmi"], 3, IN_ITS_UNIT)
