"""A recipe's methods in plain sentences, with their sources: the data, the design and the weights."""

from collections.abc import Iterator, Sequence

from calimp_core.auxiliary.model import parse_model
from calimp_core.calibration.presets import DESCRIPTIONS, expand_preset
from calimp_core.errors import counted, figure, listing, quoted
from calimp_core.recipe import Recipe
from calimp_core.recipe.calibration import CalibrationSpec, PropensitySpec, TrimSpec
from calimp_core.recipe.defaults import defaults
from calimp_core.report.sources import manual

STATUSES = {
    "respondent": "respondents",
    "nonrespondent": "nonrespondents",
    "unknown_eligibility": "nonrespondents of unknown eligibility",
    "overcoverage": "responding units outside the population",
    "overcoverage_nonrespondent": "nonresponding units outside the population",
}
_DISTANCES = {
    "linear": "The linear distance is used, as in the generalised regression estimator",
    "raking": "The raking distance is used, which keeps every weight positive",
    "logit": "The logit distance is used, which approaches the bounds smoothly",
    "truncated": "The linear distance is used, truncated at the bounds",
}


def names(items: Sequence[object]) -> str:
    return listing(items, len(items))


def crossed(variables: Sequence[str]) -> str:
    return " × ".join(variables)


def model_words(model: str) -> str:
    return names([crossed(term) or "the number of units" for term in parse_model(model)])


def span(limits: tuple[float, float]) -> str:
    low, high = limits
    if high == float("inf"):
        return f"at or above {figure(low)}"
    return f"at or below {figure(high)}" if low == float("-inf") else f"between {figure(low)} and {figure(high)}"


def data_sentences(recipe: Recipe) -> Iterator[str]:
    if recipe.answers:
        yield f"The answers in {recipe.answers.file} are joined to the sample by identifier."
        if recipe.answers.duplicates != "refuse":
            yield f"Where a unit answered more than once, the {recipe.answers.duplicates} row counts."
    for file in recipe.file:
        where = [(file.missing, "every column"), *((codes, name) for name, codes in file.missing_in.items())]
        if missing := [f"{quoted(codes, 20)} in {place}" for codes, place in where if codes]:
            yield f"In {file.name}, missing values are coded {'; '.join(missing)}."
        if file.population_size:
            yield f"The shares in {file.name} are scaled to a population of {figure(file.population_size)}."
    if recipe.sample.categorical:
        yield f"The numbers in {names(recipe.sample.categorical)} are codes of categories."
    for recode in recipe.recode:
        changes = [f"grouped at {names([figure(cut) for cut in recode.cuts])}"] if recode.cuts else []
        changes += [f"cut into {recode.quantiles} groups of about equal size"] if recode.quantiles else []
        merges = [f'{quoted(old, 8)} into "{new}"' for new, old in recode.merge.items()]
        changes += [f"recoded by merging {listing(merges, 12)}"] if merges else []
        yield f"The variable {recode.variable} is {names(changes)}{f', giving {recode.name}' if recode.name else ''}."
    if recipe.treatment.missing_category:
        yield f"A missing value of {names(recipe.treatment.missing_category)} is a category of its own."


def response_sentences(recipe: Recipe) -> Iterator[str]:
    spec, treatment = recipe.sample, recipe.treatment
    if spec.response:
        classes = [f"{who} as {quoted(codes, 12)}" for key, who in STATUSES.items() if (codes := getattr(spec, key))]
        rest = " Any other code means nonresponse." if spec.nonrespondent is None else ""
        yield f"The column {spec.response} marks {'; '.join(classes)}.{rest}"
        verb = "imputed" if treatment.nonrespondents == "impute" else "compensated for by weighting"
        verb = f"imputed where the recipe's condition holds, and otherwise {verb}" if treatment.impute_where else verb
        yield f"Nonresponding units are {verb} {manual('chapter 9')}."
    elif not spec.respondents_only:
        yield "Every row of the file counts as a respondent."
    if spec.respondents_only:
        yield "The file holds the respondents only, so the variance is not split into sampling and nonresponse."
    if treatment.drop_incomplete:
        yield f"A respondent who lacks {' or '.join(treatment.drop_incomplete)} counts as a nonrespondent."
    if treatment.compare:
        yield f"The estimates are also compared under weighting and under imputation {manual('chapter 8')}."


def weighting_sentences(recipe: Recipe, has_nonresponse: bool) -> Iterator[str]:
    stated, spec = recipe.calibration, expand_preset(recipe.calibration)
    if spec.propensity:
        yield _propensity(spec.propensity)
    if not (spec.model.strip() or spec.sample_model.strip()):
        if not has_nonresponse:
            yield "The design weights are used as they are."
        elif not spec.propensity:
            within = " within strata" if recipe.sample.strata else ""
            yield f"No auxiliary variable is used: the respondents are expanded to the whole sample{within}."
        return
    if stated.preset:
        name = stated.preset.name
        yield f"The estimator is {name}: {DESCRIPTIONS[name].lower()} {manual('Table 10.2.1')}."
    yield from _targets(spec)
    yield from _constraints(spec)
    yield from _coverage(recipe)


def _propensity(spec: PropensitySpec) -> str:
    variables = list(dict.fromkeys(name for term in parse_model(spec.model) for name in term))
    logistic = f"logistic regression on {model_words(spec.model) or 'a constant'}"
    estimate = {
        "groups": f"the response rate within {crossed(variables) or 'the whole sample'}",
        "logistic": f"the response propensity from a {logistic}",
        "classes": f"the response rate within {counted(spec.classes, 'class', 'classes')} formed from a {logistic}",
    }[spec.method]
    weights = "with" if spec.weighted else "without"
    return f"Each design weight is first divided by {estimate}, fitted {weights} weights {manual('section 6.1')}."


def _targets(spec: CalibrationSpec) -> Iterator[str]:
    targets = []
    if spec.model.strip():
        origin = f"from {spec.totals}" if isinstance(spec.totals, str) else "as listed in the recipe"
        origin = f"summed from the frame {spec.frame}" if spec.frame else origin
        targets.append(f"the population totals of {model_words(spec.model)}, {origin}")
    if spec.sample_model.strip():
        targets.append(f"the whole sample's estimates of {model_words(spec.sample_model)}")
    yield f"The weights are calibrated to {', and to '.join(targets)} {manual('section 6.3')}."
    yield f"{_DISTANCES[spec.distance]} (Deville and Särndal 1992)."


def _constraints(spec: CalibrationSpec) -> Iterator[str]:
    if spec.fixed:
        yield f"The respondents with {spec.fixed} keep their design weights, and the others meet what is left."
    if spec.bounds:
        yield f"The ratio of final to design weight is kept {span(spec.bounds)}."
    if spec.centre is not None:
        yield f"The adjustment is centred at a ratio of {figure(spec.centre)}."
    if spec.weight_bounds:
        yield f"The final weight is kept {span(spec.weight_bounds)}."
    if spec.factor:
        power = "" if spec.factor_power == 1 else f" to the power {figure(spec.factor_power)}"
        yield f"Each unit's adjustment is scaled by the factor c, which is {spec.factor}{power}."
    if spec.household:
        yield f"The responding members of a household ({spec.household}) get one and the same weight."
    if spec.ridge:
        yield (
            f"The totals of {model_words(spec.ridge.terms)} may be missed in return for steadier weights "
            f"(ridge calibration, with strength {figure(spec.ridge.strength)})."
        )
    if spec.trim:
        yield _trimming(spec.trim)


def _trimming(spec: TrimSpec) -> str:
    form = {"weight": "{}", "median": "{} times their median", "quantile": "their {} quantile"}[spec.unit]
    limits = {"below": spec.lower, "above": spec.upper}
    cuts = [f"from {side} at {form.format(figure(at))}" for side, at in limits.items() if at is not None]
    return f"The calibrated weights are trimmed {names(cuts)}, and the other weights restore the totals."


def _coverage(recipe: Recipe) -> Iterator[str]:
    spec, sample = recipe.calibration, recipe.sample
    if spec.coverage == "direct":
        where = "the whole sample" if spec.coverage_alternative == 1 else "the sampled units within the population"
        yield (
            "The totals describe the target population, which is estimated directly, with response modelled in "
            f"{where}{' and g = 1 in the variance' if spec.coverage_simplified else ''} {manual('section 11.3')}."
        )
    elif sample.overcoverage or sample.overcoverage_nonrespondent:
        yield (
            "The totals describe the frame, so responding units outside the population take part in the calibration "
            f"but count for nothing in the estimates {manual('section 11.2')}."
        )
        if sample.overcoverage_nonrespondent and defaults(recipe).treatment.known_overcoverage == "own_share":
            yield "Nonrespondents known to be outside the population keep their own share of the frame."
