"""Default models for multiple imputation, and findings about what a model leaves out."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from calimp_core.auxiliary.matrix import model_matrix
from calimp_core.design.sample import Sample
from calimp_core.errors import Finding, counted, quoted, say, setting
from calimp_core.imputation.checks import MUCH_IMPUTED, range_text
from calimp_core.imputation.methods import Unusable
from calimp_core.imputation.multiple import MultipleImputation, default_method, filled_by, gaps, resolved
from calimp_core.imputation.multiple_draws import MIN_CLASS
from calimp_core.imputation.multiple_fits import check_fit
from calimp_core.imputation.proposal import first_proposal
from calimp_core.imputation.regression import Predictors
from calimp_core.imputation.scope import among_those_asked, as_predictors, is_category, is_coded
from calimp_core.linalg.arrays import Indices, representatives, rows_by_group
from calimp_core.recipe.defaults import AS_RELEASED, ImputationOptions
from calimp_core.recipe.imputation import ImputationSpec
from calimp_core.recipe.multiple import DrawMethod, VariableModelSpec
from calimp_core.variables.asked import depending_on
from calimp_core.variables.rules import about_unmended

_DONOR_METHODS = ("hot_deck", "nearest_neighbour", "two_part")
_MIN_DONORS_PER_STRATUM = 2


def default_models(
    sample: Sample,
    hierarchies: Sequence[ImputationSpec],
    related: Sequence[Sequence[str]] = (),
    options: ImputationOptions = AS_RELEASED,
) -> tuple[VariableModelSpec, ...]:
    """One model for each hierarchy, with all its predictors, and one for each predictor that has gaps itself.

    The variables of each of the `related` sets, such as the two of a ratio, predict one another.
    """
    models = [_from_hierarchy(among_those_asked(sample, h.variable), h, options) for h in hierarchies]
    imputed = {name for model in models for name in filled_by(model)}
    for model in list(models):
        for name in (*model.using, *model.groups):
            if name not in imputed and (gaps(sample, name) & sample.counted).any():
                imputed.add(name)
                models.append(VariableModelSpec(variable=name, using=(*model.using, *model.groups), size=model.size))
    usable = {
        name
        for names in related
        for name in names
        if name in imputed or not (gaps(sample, name) & sample.counted).any()
    }
    for place, model in enumerate(models):
        partners = [name for names in related if {*names} & {*filled_by(model)} for name in names if name in usable]
        models[place] = model.but(using=(*model.using, *partners_left_out(model, partners)))
    # A variable must be predicted by those that it predicts, or their relation fades in the completed data.
    whole = (_with_strata(sample, _with_dependants(sample, model, models, options)) for model in models)
    return tuple(_matching_on_numbers(sample, model) if options.matches_amounts else model for model in whole)


def proposed_models(
    sample: Sample,
    names: Sequence[str],
    related: Sequence[Sequence[str]] = (),
    options: ImputationOptions = AS_RELEASED,
) -> tuple[VariableModelSpec, ...]:
    models = default_models(
        sample, [first_proposal(among_those_asked(sample, name), name) for name in names], related, options
    )
    return tuple(with_predictors(sample, model.but(using=()), model.using) for model in models)


def partners_left_out(model: VariableModelSpec, names: Sequence[str]) -> list[str]:
    return [name for name in dict.fromkeys(names) if name not in (*filled_by(model), *model.using, *model.groups)]


def _from_hierarchy(sample: Sample, hierarchy: ImputationSpec, options: ImputationOptions) -> VariableModelSpec:
    table, methods = sample.table, hierarchy.methods
    by_donor = hierarchy.together_with or (methods and methods[0].method in _DONOR_METHODS)
    method: DrawMethod = "bootstrap" if by_donor else default_method(sample, hierarchy.variable, options)
    using = [name for step in methods for name in step.using]
    groups = hierarchy.groups if not methods or methods[0].groups is None else methods[0].groups
    cells = table.crossing(groups, sample.counted)
    donors = np.bincount(cells.codes[(cells.codes >= 0) & ~gaps(sample, hierarchy.variable)], minlength=cells.count)
    if donors.min(initial=table.rows) < MIN_CLASS + len(using) and all(map(sample.is_categorical, groups)):
        using, groups = [*using, *groups], ()
    ratios = [name for step in methods if step.method == "ratio" and method != "bootstrap" for name in step.using]
    size = next((name for name in ratios if (table.numbers(name)[sample.counted] > 0).all()), None)
    kept = hierarchy.model_dump(include={"variable", "together_with", "range"})
    return resolved(sample, VariableModelSpec(method=method, using=tuple(using), groups=groups, size=size, **kept))


def _with_dependants(
    sample: Sample, model: VariableModelSpec, models: list[VariableModelSpec], options: ImputationOptions
) -> VariableModelSpec:
    dependants = [other.variable for other in models if model.variable in (*other.using, *other.groups)]
    unusable = {*filled_by(model), *model.groups, *depending_on(sample.table, filled_by(model))}
    using = [name for name in (*model.using, *dependants) if name not in unusable]
    size = model.size if (model.method or default_method(sample, model.variable)) != "bootstrap" else None
    return resolved(sample, model.but(using=using, size=size), options)


def _matching_on_numbers(sample: Sample, model: VariableModelSpec) -> VariableModelSpec:
    """Matching takes observed values too, and keeps an amount's slope, which the bootstrap's classes would weaken."""
    if model.method != "bootstrap" or all(is_coded(sample, name) for name in model.using):
        return model
    asked, matched = among_those_asked(sample, model.variable), model.but(method="matching")
    return matched if not is_coded(asked, model.variable) and _can_be_fitted(sample, matched) else model


def _with_strata(sample: Sample, model: VariableModelSpec) -> VariableModelSpec:
    """The strata as further predictors, where the donors can carry them."""
    sample = among_those_asked(sample, model.variable)
    lacking = gaps(sample, model.variable)
    for name in left_out(sample, model, sample.spec.strata):
        cells = sample.table.crossing([name, *model.groups], sample.counted)
        donors = np.bincount(cells.codes[(cells.codes >= 0) & ~lacking], minlength=cells.count)
        if donors.min() >= _MIN_DONORS_PER_STRATUM and donors.mean() >= MIN_CLASS:
            model = model.but(using=(*model.using, name))
    return model


def with_predictors(sample: Sample, model: VariableModelSpec, names: Sequence[str]) -> VariableModelSpec:
    """The model with those of `names` as further predictors with which it can still be fitted."""
    names = [name for name in names if name not in depending_on(sample.table, filled_by(model))]
    whole = model.but(using=tuple(dict.fromkeys([*model.using, *names])))
    if whole.using == model.using or _can_be_fitted(sample, whole):
        return whole
    for name in whole.using[len(model.using) :]:
        wider = model.but(using=(*model.using, name))
        model = wider if _can_be_fitted(sample, wider) else model
    return model


def _can_be_fitted(sample: Sample, model: VariableModelSpec) -> bool:
    """A numeric predictor that is yet to be imputed counts as 0 where it is missing, and a category as none."""
    if model.method == "bootstrap":
        return True
    sample = among_those_asked(sample, model.variable)
    table, lacking = as_predictors(sample, sample.table, model.using, model.groups), gaps(sample, model.variable)
    matrix = model_matrix(table, [(), *((name,) for name in model.using)], partial(is_category, sample), sample.counted)
    predictors = Predictors(matrix.x, np.ones(table.rows), np.ones(table.rows))
    groups = table.crossing(model.groups, sample.counted)
    rows = np.flatnonzero(groups.codes >= 0)
    try:
        for members in (rows[places] for places in rows_by_group(groups.codes[rows], groups.count)):
            if lacking[members].any():
                known = members[lacking[members] & ~matrix.missing[members]]
                check_fit(matrix, predictors, members[~lacking[members]], known)
    except Unusable:
        return False
    return True


def with_design(sample: Sample, model: VariableModelSpec, domains: Sequence[str]) -> VariableModelSpec:
    """A default model with the weights and the domains as predictors, where it lacks them and has the donors."""
    weight = sample.table.find(sample.spec.weight or sample.spec.probability or "")
    weights = [name for name in design_left_out(sample, model) if name == weight]
    sample = among_those_asked(sample, model.variable)
    donors = np.count_nonzero(sample.counted & ~gaps(sample, model.variable))
    modest = [
        name
        for name in left_out(sample, model, domains)
        if not (gaps(sample, name) & sample.counted).any()
        and sample.table.crossing([name, *model.groups], sample.counted).count * MIN_CLASS <= donors
    ]
    return with_predictors(sample, model, [*modest, *weights])


def allowing_for_design(sample: Sample, model: VariableModelSpec, domains: Sequence[str]) -> VariableModelSpec:
    """A resolved model with a cluster effect and unequal residual variances, unless it says otherwise."""
    if model.cluster_effect is None:
        model = model.but(cluster_effect=bool(sample.spec.cluster))
    if model.variance_groups is None and model.method != "bootstrap":
        names = dict.fromkeys(map(sample.table.resolve, (*domains, *sample.spec.strata)))
        complete = [name for name in names if not (gaps(sample, name) & sample.counted).any()]
        model = model.but(variance_groups=[n for n in complete if n not in (*model.groups, *filled_by(model))])
    return model


def left_out(sample: Sample, model: VariableModelSpec, names: Sequence[str]) -> list[str]:
    """The classifying variables that are not in the model, neither themselves nor through a finer classification."""
    table = sample.table
    inside = {*filled_by(model), *model.using, *model.groups, *depending_on(table, filled_by(model))}
    outside = [name for name in map(table.resolve, names) if name not in inside]
    classifiers = [model.groups, *((name,) for name in model.using if sample.is_categorical(name))] if outside else []
    return [
        name for name in outside if not any(_determines(sample, by, table.categories(name).codes) for by in classifiers)
    ]


def design_left_out(sample: Sample, model: VariableModelSpec) -> list[str]:
    """The strata, the clusters, and weights that vary beyond these and the model's categories."""
    spec = sample.spec
    design = [*spec.strata, *filter(None, [spec.cluster])]
    missing = left_out(sample, model, spec.strata if model.cluster_effect else design)
    weight = spec.weight or spec.probability
    if weight and sample.table.resolve(weight) not in model.using:
        classes = (*design, *model.groups, *filter(sample.is_categorical, model.using))
        if not _determines(sample, classes, sample.design.weights):
            missing.append(sample.table.resolve(weight))
    return missing


def _determines(sample: Sample, by: Sequence[str], values: np.ndarray) -> bool:
    cells = sample.table.crossing(by, sample.counted)
    rows = (cells.codes >= 0) & (values >= 0)
    codes: Indices = cells.codes[rows]
    return bool(np.allclose(values[rows], values[rows][representatives(codes, cells.count)][codes], 1e-9, 0))


def about_design(sample: Sample, model: VariableModelSpec) -> Iterator[Finding]:
    if missing := design_left_out(sample, model):
        message = (
            f'The multiple imputation of "{model.variable}" leaves out {quoted(missing)} of the sampling design, '
            "which can bias the estimate and Rubin's variance."
        )
        remedy = "Add the design variables to the predictors or the groups."
        if sample.table.find(sample.spec.cluster or "") in missing:
            key = setting("multiple_imputation.variables.cluster_effect", True)
            remedy = say(remedy, " For small clusters, give the model a random effect", key, ".")
        yield Finding("design_not_in_imputation", "imputation", message, remedy)


def about_domains(sample: Sample, model: VariableModelSpec, by: Sequence[str]) -> Iterator[Finding]:
    if missing := left_out(sample, model, by):
        message = (
            f'The multiple imputation of "{model.variable}" leaves out the domain variable {quoted(missing)}, so the '
            "domain estimates are pulled toward one another and Rubin's variance is biased."
        )
        yield Finding("domain_not_in_imputation", "imputation", message, "Add it to the predictors or the groups.")
    elif by and not _has_term_for_each_cell(sample, model, by):
        message = (
            f'The multiple imputation of "{model.variable}" has no term for each domain of {quoted(by)}. What its '
            "main effects or slopes do not explain is shared among the domains."
        )
        remedy = "Impute separately within the domains, if they have donors enough."
        yield Finding("domain_cells_not_in_imputation", "imputation", message, remedy, "note")
    elif by and _shares_a_variance(sample, model, by):
        message = (
            f'Domains of {quoted(by)} share one residual variance for "{model.variable}". If theirs differ, Rubin\'s '
            "variance is too large in some and too small in others."
        )
        remedy = "Impute separately within the domains, if they have donors enough."
        yield Finding("shared_domain_variance", "imputation", message, remedy, "note")


def _shares_a_variance(sample: Sample, model: VariableModelSpec, by: Sequence[str]) -> bool:
    """Whether much is imputed, by a regression that serves several domains."""
    if model.method != "regression" or gaps(sample, model.variable)[sample.counted].mean() < MUCH_IMPUTED:
        return False
    by = [name for name in by if name not in (model.variance_groups or ())]
    return not _determines(sample, model.groups, sample.table.crossing(by, sample.counted).codes)


def _has_term_for_each_cell(sample: Sample, model: VariableModelSpec, by: Sequence[str]) -> bool:
    """A predictor is crossed with the groups, but not with other predictors. A slope tells two values apart."""
    table = sample.table
    discrete = [
        n for n in model.using if sample.is_categorical(n) or (n in by and len(table.categories(n).labels) <= 2)
    ]
    discrete += [n for n in model.using if n in (model.variance_groups or ()) and is_coded(sample, n)]
    domains = table.crossing([name for name in by if name not in filled_by(model)], sample.counted).codes
    return any(_determines(sample, (*model.groups, *more), domains) for more in [(), *zip(discrete)])


def about_partners(model: VariableModelSpec, names: Sequence[str], title: str) -> Iterator[Finding]:
    if missing := partners_left_out(model, names):
        message = (
            f'"{title}" relates "{model.variable}" to {quoted(missing)}, which its multiple imputation leaves out, so '
            "the relation is weakened and Rubin's variance is biased."
        )
        yield Finding("partner_not_in_imputation", "imputation", message, "Add it to the predictors.")


def about_draws(imputation: MultipleImputation) -> Iterator[Finding]:
    yield from about_unmended(imputation.sample.table, imputation.table(0), imputation.sample.counted)
    for name, draws in imputation.variables.items():
        limits = draws.model.range if name == draws.model.variable else None
        if limits and (outside := int(((draws.values < limits[0]) | (draws.values > limits[1])).sum())):
            message = (
                f'{outside:,} of the {counted(draws.values.size, "imputed value")} of "{name}" fell outside its '
                f"range, {range_text(*limits)}."
            )
            is_copied = draws.model.method != "regression" and not draws.model.size
            remedy = (
                "Check the observed values." if is_copied else "Matching without a size gives only values that occur."
            )
            yield Finding("out_of_range", "imputation", message, remedy)
        if not imputation.sample.is_categorical(name) and _drifts(draws.trace):
            message = f'The imputed values of "{name}" were still drifting when the chain ended.'
            yield Finding("chain_not_settled", "imputation", message, "Raise the number of iterations.")


def _drifts(trace: np.ndarray) -> bool:
    """Whether the independent chains moved the same way over their second half, by more than chance allows."""
    from scipy.special import stdtrit

    chains, rounds = trace.shape
    change = trace[:, -1] - trace[:, (rounds - 1) // 2]
    return bool(abs(change.mean()) > stdtrit(chains - 1, 0.9995) * change.std(ddof=1) / np.sqrt(chains))
