"""How the estimates move from plain expansion as each term of the model enters."""

from collections.abc import Iterator

import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.judged import judged_weighting
from calimp_core.analysis.outputs import Progress
from calimp_core.auxiliary.model import Term, model_text, parse_model, term_text
from calimp_core.calibration.weighting import effective_spec
from calimp_core.design.sample import Sample
from calimp_core.diagnostics.weight_summary import kish_design_effect
from calimp_core.errors import InputError
from calimp_core.estimation.results import estimates_frame
from calimp_core.recipe.calibration import CalibrationSpec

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
    frames = []
    for step, (term, calibration) in enumerate(steps):
        if progress:
            progress(step / len(steps), f"Step {step}: {term}")
        variant = Analysis(analysis.recipe.but(calibration=calibration), analysis.source, analysis.cache.fork())
        for number, spec in enumerate(analysis.recipe.estimate, start=1):
            try:
                weights = judged_weighting(variant).weights[analysis.sample.counted]
                frame = estimates_frame(variant.estimate(spec.but(by=())))
                frame = frame.assign(design_effect=kish_design_effect(weights), note="")
            except InputError as error:
                names = [result.name for result in analysis.estimate(spec)]
                frame = pd.DataFrame({"name": names, "statistic": spec.statistic, "note": error.note})
            frames.append(frame.assign(number=number, step=step, term=term))
    table = pd.concat(frames or [pd.DataFrame()], ignore_index=True).reindex(columns=COLUMNS)
    table["order"] = table.groupby(["number", "name"], sort=False).ngroup()
    table = table.sort_values(["order", "step"], ignore_index=True)
    return table.assign(change=table.groupby("order")["estimate"].diff()).drop(columns="order")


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
