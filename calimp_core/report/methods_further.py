"""A recipe's methods in plain sentences, continued: imputation, variance and files for secondary users."""

from collections.abc import Iterator, Sequence

from calimp_core.design.replicates import Bootstrap, Replication
from calimp_core.errors import counted, figure, listing
from calimp_core.estimation.results import Estimates
from calimp_core.recipe import Recipe
from calimp_core.recipe.defaults import defaults
from calimp_core.recipe.imputation import ImputationSpec, MethodSpec
from calimp_core.recipe.multiple import MultipleImputationSpec, VariableModelSpec
from calimp_core.recipe.release import ImputedFileSpec, ReleaseSpec
from calimp_core.recipe.replicates import ReplicatesSpec
from calimp_core.report.methods import crossed, names, span
from calimp_core.report.numbers import percent
from calimp_core.report.sources import manual

_METHODS = {
    "mean": "the respondents' mean",
    "ratio": "the ratio to {}",
    "regression": "regression on {}",
    "greg": "regression on {}, weighted so as to agree with the calibration estimator",
    "auxiliary_value": "the unit's own value of {}",
    "nearest_neighbour": "the value of the nearest respondent in {}",
    "hot_deck": "the value of a respondent drawn at random (hot deck)",
    "expert": "values given by an expert",
    "two_part": "zero with a fitted chance, and otherwise an amount like the respondents'",
}
_FORMULAS = {
    "simple": "the weights alone",
    "multistage": "the weights, strata and clusters",
    "multistage_fpc": "the weights, strata, clusters and sampling fractions",
}
_DOMAIN_FORMS = {
    "software": "as survey software computes it",
    "separate": "with each domain as a sample of its own",
    "centred": "centred within each domain",
}
_TARGETS = {"analysis": "this analysis", "kim_rao": "Kim and Rao (2009)", "typed": "figures listed in the recipe"}


def _within(groups: Sequence[str]) -> str:
    return f" within {crossed(groups)}" if groups else ""


def _also(together_with: Sequence[str], limits: tuple[float, float] | None) -> Iterator[str]:
    if together_with:
        yield f"The same donor also fills {names(together_with)}."
    if limits:
        yield f"Imputed values are expected to lie {span(limits)}; any that do not are reported, but kept."


def imputation_sentences(specs: Sequence[ImputationSpec]) -> Iterator[str]:
    for spec in specs:
        steps = "; failing that, by ".join(_step(method, spec) for method in spec.methods)
        yield f"Missing values of {spec.variable} are filled by {steps}."
        yield from _also(spec.together_with, spec.range)
        if spec.flag:
            yield f"The values that the column {spec.flag} marks were imputed elsewhere in that way, and are kept."
        if spec.exclude:
            yield "Some units keep their own value, but are left out of the fits and are no donors."
        if spec.use_imputed_predictors:
            yield "Values that were imputed earlier serve as predictors too."
        if spec.cross_validate:
            yield "The methods are compared by cross-validation."
    if specs:
        yield f"Each method is fitted on the respondents who gave the item {manual('section 7.2')}."


def _step(method: MethodSpec, spec: ImputationSpec) -> str:
    text = _METHODS[method.method].format(names(method.using) or "the calibration variables")
    if method.method not in ("expert", "auxiliary_value"):
        text += _within(spec.groups if method.groups is None else method.groups)
    details = {
        counted(len(method.values), "unit"): method.values,
        f"by {names(method.using)}": method.method == "two_part" and method.using,
        f"weighted by {method.factor} to the power {method.factor_power:g}": method.factor,
        "without design weights": not method.weighted,
        "plus a respondent's residual drawn at random": method.random_residuals,
        f"no donor used more than {counted(method.max_donor_uses or 0, 'time')}": method.max_donor_uses,
        f"variance from a {method.model} model": method.model,
    }
    return text + (f" ({', '.join(filter(details.get, details))})" if any(details.values()) else "")


def multiple_sentences(spec: MultipleImputationSpec, models: Sequence[VariableModelSpec]) -> Iterator[str]:
    yield f"Missing items are imputed {spec.imputations} times, with the weights calibrated in each completed data set."
    for model in models:
        method = {
            "regression": "Bayesian regression",
            "matching": "predictive mean matching",
            "bootstrap": "the approximate Bayesian bootstrap",
        }
        how = method[model.method] if model.method else "Bayesian regression, or if categorical the Bayesian bootstrap,"
        using = f" on {names(model.using)}" if model.using else ""
        size = f", with a residual variance proportional to {model.size}" if model.size else ""
        yield f"Values of {model.variable} are drawn by {how}{using}{_within(model.groups)}{size}."
        if model.cluster_effect:
            yield "That regression has a random effect for each cluster."
        if model.variance_groups:
            yield f"Its residual variance differs with {names(model.variance_groups)}."
        yield from _also(model.together_with, model.range)
    prior = "single observation unbiased" if spec.prior == "soup" else "standard noninformative"
    yield f"Regressions have the {prior} prior."
    yield f"Where imputed variables predict one another, the chain runs {counted(spec.iterations, 'round')}."
    yield ("The results are pooled by Rubin's rules (Rubin 1987), with Barnard and Rubin's degrees of freedom.")


def variance_sentences(recipe: Recipe, results: Sequence[Estimates], has_nonresponse: bool) -> Iterator[str]:
    spec, single = defaults(recipe).variance, recipe.multiple_imputation is None
    for estimate in recipe.estimate:
        if estimate.compensation is not None:
            yield (
                f"The whole population's {estimate.title} includes {figure(estimate.compensation)} for units that the "
                f"frame lacks, taken as exact {manual('chapter 11')}."
            )
    yield from dict.fromkeys(estimator.description for result in results for estimator in result.estimators)
    if has_nonresponse:
        yield "The variance is split into a sampling part and a nonresponse part."
    if recipe.imputation and single and spec.include_model_bias:
        yield "The intervals allow for the model bias: they rest on the adjusted mean squared error."
    basis = "the normal distribution" if single and spec.interval == "normal" else "the t distribution"
    freedom = ", with first-stage units less strata as degrees of freedom" * (single and spec.interval == "t")
    yield f"Intervals have the level {100 * spec.level:g}% and rest on {basis}{freedom}."
    if has_nonresponse or recipe.sample.respondents_only or recipe.imputation or not single:
        yield f"No interval allows for nonresponse bias, which the sample cannot measure {manual('section 5.2')}."


def replicate_sentences(spec: ReplicatesSpec, made: Replication, imputed: bool) -> Iterator[str]:
    yield f"Standard errors are also estimated from {made.count:,} replicates by the {made.name}, each calibrated anew."
    if imputed and spec.reimpute:
        source = "(Shao and Sitter 1996)" if isinstance(made, Bootstrap) else "(Rao and Shao 1992)"
        yield f"A second set of replicates also repeats the imputation {source}."
    if spec.export:
        yield "The replicate weights are delivered with their scale factors."


def release_sentences(spec: ReleaseSpec, columns: Sequence[str]) -> Iterator[str]:
    domains = f" in each domain of {crossed(spec.by)} ({_DOMAIN_FORMS[spec.domain_form]})" if spec.by else ""
    covariances = " and covariances" if spec.joint and len(spec.variables) != 1 else ""
    yield (
        f"In the public-use file, the imputed values of {names(spec.variables) or 'the numeric variables'} are "
        f"adjusted so that the usual formula with {_FORMULAS[spec.formula]} returns the {spec.statistic}s, standard "
        f"errors{covariances} of {_TARGETS[spec.targets]}{domains} (Da Silva and Zhang 2019)."
    )
    for variable, limits in spec.bounds.items():
        yield f"Imputed values of {variable} are kept {span(limits)}."
    if spec.publish_factors:
        yield "A variance that cannot be reached gets a published correction factor."
    yield f"The file has the columns {listing(columns, len(columns))}."
    if spec.identifiers:
        yield "It keeps identifiers."
    else:
        yield "Declared identifiers are left out, and so are columns whose names and values look like an identifier's."
    if spec.keep:
        yield f"On request it keeps {names(spec.keep)}."
    yield f"It {'marks' if spec.flags else 'does not mark'} the imputed values."
    yield "Whether units can be recognised by the other columns has not been checked."
    if spec.drop:
        yield f"It leaves out {names(spec.drop)}."


def imputed_file_sentences(spec: ImputedFileSpec) -> Iterator[str]:
    yield (
        f"{'The file ' + spec.sample.file if spec.sample else 'The sample file'} was imputed by hot deck without "
        "flags, and its variances are corrected from the response rates alone (Chen and Shao)."
    )
    for item in spec.item:
        rates = ["those listed by class in the recipe"] if item.class_rates else []
        rates += [percent(item.response_rate, 1)] if item.response_rate else []
        yield f"The item {item.variable} was imputed{_within(item.classes)}; response rate: {', else '.join(rates)}."
        if item.swapped:
            origin = item.swapped_from.replace("same_", "the same ").replace("other_", "another ")
            yield f"A confidentiality edit replaced {percent(item.swapped, 1)} of its values, from {origin}."
