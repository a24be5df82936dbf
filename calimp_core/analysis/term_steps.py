"""How the estimates move from plain expansion as each term of the model enters."""

from collections.abc import Iterator

import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.judged import judged_weighting, of_the_whole
from calimp_core.analysis.outputs import Progress
from calimp_core.auxiliary.model import Term, model_text, parse_model, term_text
from calimp_core.calibration.weighting import effective_spec
from calimp_core.design.sample import Sample
from calimp_core.diagnostics.weight_summary import kish_design_effect
from calimp_core.errors import InputError
from calimp_core.recipe.calibration import CalibrationSpec
from calimp_core.recipe.estimate import EstimateSpec

COLUMNS = (
    *("number", "name", "statistic", "step", "term", "estimate", "change", "se", "ci_low", "ci_high"),
    *("design_effect", "note"),
)


def term_steps(analysis: Analysis, progress: Progress | None = None) -> pd.DataFrame:
    """A row for each estimate of the whole population and each step. The last step is the recipe's own weighting.

    `number` is the estimate's place in the recipe, and `design_effect` is Kish's.
    """
    recipe = analysis.recipe.but(bias=None, weights=None, alternative=(), diagnostics=None)
    unkeyed = {"analysis": analysis, "progress": progress}
    return analysis.cache.call(_table, recipe, judged_weighting(analysis), unkeyed=unkeyed)


def _table(*keys: object, analysis: Analysis, progress: Progress | None) -> pd.DataFrame:
    steps = list(_steps(analysis.sample, analysis.recipe.calibration))
    rows: list[dict[str, object]] = []
    specs = [_with_domains_if_possible(analysis, spec) for spec in analysis.recipe.estimate]
    names = [[result.name for result in analysis.estimate(spec)] for spec in specs]
    for step, (term, calibration) in enumerate(steps):
        if progress:
            progress(step / len(steps), f"Step {step}: {term}")
        variant = Analysis(analysis.recipe.but(calibration=calibration), analysis.source, analysis.cache.fork())
        made: dict[EstimateSpec, list[dict[str, object]]] = {}
        for number, (spec, own) in enumerate(zip(specs, names, strict=True), start=1):
            whole = of_the_whole(spec)
            try:
                # Under the recipe's own weighting the results are at hand.
                figures = made.get(whole) or _figures(variant, spec if step == len(steps) - 1 else spec.but(by=()))
                made[whole] = figures
            except InputError as error:
                figures = [{"note": error.note}] * len(own)
            shared = {"number": number, "statistic": spec.statistic, "step": step, "term": term}
            rows += [{"name": name, **shared, **each} for name, each in zip(own, figures, strict=True)]
    table = pd.DataFrame(rows).reindex(columns=COLUMNS)
    table["order"] = table.groupby(["number", "name"], sort=False).ngroup()
    table = table.sort_values(["order", "step"], ignore_index=True)
    return table.assign(change=table.groupby("order")["estimate"].diff()).drop(columns="order")


def _with_domains_if_possible(analysis: Analysis, spec: EstimateSpec) -> EstimateSpec:
    try:
        analysis.estimate(spec)
    except InputError:
        return spec.but(by=())
    return spec


def _figures(variant: Analysis, spec: EstimateSpec) -> list[dict[str, object]]:
    shared = {
        "design_effect": kish_design_effect(judged_weighting(variant).weights[variant.sample.counted]),
        "note": "",
    }
    return [
        {"estimate": each.values[0], "se": each.se[0], "ci_low": each.low[0], "ci_high": each.high[0], **shared}
        for each in variant.estimate(spec)
    ]


def _steps(sample: Sample, stated: CalibrationSpec) -> Iterator[tuple[str, CalibrationSpec]]:
    """Expansion, the response model if there is one, the population's terms, and then the sample's."""
    spec, full = effective_spec(sample, stated), sample.responding.all()
    bare = CalibrationSpec.model_validate({"totals": spec.totals, "frame": spec.frame})
    population, within_sample = parse_model(spec.model), parse_model(spec.sample_model)
    steps = [("Design weights", bare) if full else ("Plain expansion", bare.but(sample_model="1"))]
    if spec.propensity is not None:
        steps.append(("Response model", bare.but(propensity=spec.propensity)))
    for count, term in enumerate([*population, *within_sample], start=1):
        partial = _partial(sample, spec, population[:count], within_sample[: max(count - len(population), 0)])
        if term or count <= len(population):
            steps.append((f"With {term_text(term) if term else 'population size'}", partial))
    yield from steps[:-1]
    yield steps[-1][0], stated


def _partial(
    sample: Sample, spec: CalibrationSpec, population: tuple[Term, ...], within_sample: tuple[Term, ...]
) -> CalibrationSpec:
    terms = (*population, *within_sample)
    expands = not sample.responding.all() and spec.coverage != "direct"  # Direct estimation has no sample level.
    if expands and not any(all(map(sample.is_categorical, term)) for term in terms):
        within_sample = (*within_sample, ())  # Numeric terms alone would undo the expansion.
    ridge = spec.ridge
    if ridge is not None:
        entered = {frozenset(map(sample.table.resolve, term)) for term in terms}
        soft = [term for term in parse_model(ridge.terms) if frozenset(map(sample.table.resolve, term)) in entered]
        ridge = ridge.but(terms=model_text(soft)) if soft else None if ridge.terms.strip() else ridge
    return spec.but(model=model_text(population), sample_model=model_text(within_sample), ridge=ridge)
