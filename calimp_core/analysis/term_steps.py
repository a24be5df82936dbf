"""How the estimates move from plain expansion as each term of the model enters."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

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
# By what an estimate is for the whole population: the columns of each result, or the note that stands for them all.
Figures = dict[EstimateSpec, list[dict[str, object]] | dict[str, object]]


def term_steps(analysis: Analysis, progress: Progress | None = None) -> pd.DataFrame:
    """A row for each estimate of the whole population and each step. The last step is the recipe's own weighting.

    `number` is the estimate's place in the recipe, and `design_effect` is Kish's.
    """
    recipe = analysis.recipe.but(bias=None, weights=None, alternative=(), diagnostics=None)
    unkeyed = {"analysis": analysis, "progress": progress}
    return analysis.cache.call(_table, recipe, judged_weighting(analysis), unkeyed=unkeyed)


def _table(*keys: object, analysis: Analysis, progress: Progress | None) -> pd.DataFrame:
    steps, by_step = list(_steps(analysis.sample, analysis.recipe.calibration)), []
    specs = [_with_domains_if_possible(analysis, spec) for spec in analysis.recipe.estimate]
    works: list[Callable[[], Figures]] = [*earlier_steps(analysis), partial(_figures, analysis, specs)]
    for step, ((term, _), work) in enumerate(zip(steps, works, strict=True)):
        if progress:
            progress(step / len(steps), f"Step {step}: {term}")
        by_step.append((term, work()))
    rows = [
        {"number": number, "name": result.name, "statistic": spec.statistic, "step": step, "term": term}
        | (own if isinstance(own := figures[whole], dict) else own[place])
        for number, (spec, whole) in enumerate(zip(specs, map(of_the_whole, specs), strict=True), start=1)
        for place, result in enumerate(analysis.estimate(spec))
        for step, (term, figures) in enumerate(by_step)
    ]
    table = pd.DataFrame(rows).reindex(columns=COLUMNS)
    return table.assign(change=table["estimate"].diff().where(table["step"] > 0))


def earlier_steps(analysis: Analysis) -> list[Callable[[], Figures]]:
    """The work of each step before the recipe's own weighting. The analysis keeps what it gives."""

    def figures(calibration: CalibrationSpec) -> Figures:
        variant = Analysis(analysis.recipe.but(calibration=calibration), analysis.source, analysis.cache.fork())
        return _figures(variant, [spec.model_copy(update={"by": ()}) for spec in analysis.recipe.estimate])

    *steps, _ = _steps(analysis.sample, analysis.recipe.calibration)
    return [partial(analysis.once, ("step", each), partial(figures, each)) for _, each in steps]


def _with_domains_if_possible(analysis: Analysis, spec: EstimateSpec) -> EstimateSpec:
    try:
        analysis.estimate(spec)
    except InputError:
        return spec.but(by=())
    return spec


def _figures(variant: Analysis, specs: Sequence[EstimateSpec]) -> Figures:
    found: Figures = {}
    for spec in specs:
        if isinstance(found.get(whole := of_the_whole(spec)), list):
            continue
        try:
            design_effect = kish_design_effect(judged_weighting(variant).weights[variant.sample.counted])
            found[whole] = [
                {"estimate": each.values[0], "se": each.se[0], "ci_low": each.low[0], "ci_high": each.high[0]}
                | {"design_effect": design_effect, "note": ""}
                for each in variant.estimate(spec)
            ]
        except InputError as error:
            found[whole] = {"note": error.note}
    return found


def _steps(sample: Sample, stated: CalibrationSpec) -> Iterator[tuple[str, CalibrationSpec]]:
    """Expansion, the response model if there is one, the population's terms, and then the sample's."""
    spec, full = effective_spec(sample, stated), sample.responding.all()
    bare = CalibrationSpec.model_validate({"totals": spec.totals, "frame": spec.frame})
    population, within_sample = parse_model(spec.model), parse_model(spec.sample_model)
    steps = [("Design weights", bare) if full else ("Plain expansion", bare.but(sample_model="1"))]
    if spec.propensity is not None:
        steps.append(("Response model", bare.but(propensity=spec.propensity)))
    for count, term in enumerate([*population, *within_sample], start=1):
        partly = _partly(sample, spec, population[:count], within_sample[: max(count - len(population), 0)])
        if term or count <= len(population):
            steps.append((f"With {term_text(term) if term else 'population size'}", partly))
    yield from steps[:-1]
    yield steps[-1][0], stated


def _partly(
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
