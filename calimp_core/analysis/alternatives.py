"""Saved weightings, side by side with the current one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.cache import Cache
from calimp_core.analysis.inputs import named_tables
from calimp_core.analysis.judged import judged_weighting
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.calibration.weighting import Weighting
from calimp_core.diagnostics.weight_summary import ZERO, summarise
from calimp_core.errors import Finding, InputError, say
from calimp_core.estimation.results import estimates_frame
from calimp_core.linalg.arrays import divide
from calimp_core.recipe import Recipe
from calimp_core.recipe.alternatives import AlternativeSpec
from calimp_core.recipe.calibration import CalibrationSpec

CURRENT = "Current"
MAX_ALTERNATIVES = 12
WEIGHT_COLUMNS = (
    *("alternative", "model", "sample_model", "distance", "options"),
    *("units", "min", "p1", "p25", "median", "p75", "p99", "max"),
    *("mean", "cv", "design_effect", "effective_size", "min_ratio", "max_ratio", "negative", "note"),
)
ESTIMATE_COLUMNS = ("name", "statistic", "domain", "alternative", "estimate", "se", "ci_low", "ci_high")


@dataclass(frozen=True, eq=False)
class Comparison:
    """weights: a row for each alternative. estimates: a row for each estimate, domain and alternative."""

    weights: pd.DataFrame
    estimates: pd.DataFrame
    weightings: dict[str, Weighting]
    findings: tuple[Finding, ...]


def alternative_outputs(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    if not analysis.recipe.alternative:
        return Outputs()
    comparison = compare(analysis, progress)
    return Outputs(
        {"alternative_summary": comparison.weights, "alternative_estimates": comparison.estimates},
        {"alternative_weights": weights_side_by_side(analysis, comparison)},
        findings=comparison.findings,
    )


def saved(recipe: Recipe, name: str) -> AlternativeSpec:
    """The recipe's weighting as an alternative. It goes on following the recipe's totals."""
    return AlternativeSpec(name=name, calibration=recipe.calibration.but(totals=None, frame=None), recode=recipe.recode)


def applied(recipe: Recipe, alternative: AlternativeSpec) -> Recipe:
    """The recipe with an alternative as its weighting. Variables that only the recipe's recodes make are kept."""
    calibration, recode = _with_totals(alternative, recipe), recipe.recode
    if alternative.recode is not None:
        new = {spec.name for spec in recode if spec.name not in (None, spec.variable)}
        new -= {spec.name for spec in alternative.recode}
        recode = (*alternative.recode, *(spec for spec in recode if (spec.name or spec.variable) in new))
    changed = recipe.but(calibration=calibration, recode=recode)
    replaced = named_tables(recipe).keys() - named_tables(changed).keys()
    return changed.but(file=[spec for spec in recipe.file if spec.name not in replaced])


def adopted(recipe: Recipe, alternative: AlternativeSpec) -> Recipe:
    """As `applied`, for good. If the totals change, the alternatives that followed the old ones keep them."""
    old, new = recipe.calibration, _with_totals(alternative, recipe)
    if (old.totals, old.frame) != (new.totals, new.frame):
        recipe = recipe.but(
            alternative=[each.but(calibration=_with_totals(each, recipe)) for each in recipe.alternative]
        )
    return applied(recipe, alternative)


def _with_totals(alternative: AlternativeSpec, recipe: Recipe) -> CalibrationSpec:
    own = alternative.calibration
    if own.totals or own.frame is not None:
        return own
    return own.but(totals=recipe.calibration.totals, frame=recipe.calibration.frame)


def check_names(names: list[str]) -> None:
    if len(names) > MAX_ALTERNATIVES:
        raise InputError(f"At most {MAX_ALTERNATIVES} alternatives can be compared.", "Remove one.", "weights")
    for place, name in enumerate(names):
        if not name.strip() or name in (CURRENT, *names[:place]):
            problem = f'The name "{name}" is taken.' if name.strip() else "An alternative has no name."
            raise InputError(problem, "Give each alternative a name of its own.", "weights")


def compare(analysis: Analysis, progress: Progress | None = None) -> Comparison:
    """A weighting or an estimate that is refused keeps its row, and gives a finding that says why."""
    variants = _variants(analysis)
    weights, estimates, weightings, findings = [], [], {}, []
    for place, (label, variant) in enumerate(variants.items()):
        if progress:
            progress(place / len(variants), f"Weighting with {label}")
        row: dict[str, object] = {"alternative": label, "note": ""}
        refusals = []
        try:
            weightings[label] = judged_weighting(variant)
            row |= variant.cache.call(_weight_row, weightings[label])
        except InputError as error:
            refusals.append(error)
        for number, spec in enumerate(variant.recipe.estimate if label in weightings else ()):
            try:
                estimates.append(estimates_frame(variant.estimate(spec)).assign(alternative=label, number=number))
            except InputError as error:
                refusals.append(error)
        weights.append(row)
        if refusals:
            row["note"] = refusals[0].note
            message = say(f'The weighting "{label}" cannot be compared in full: ', refusals[0].sentences)
            findings.append(Finding("alternative_refused", "weights", message))
    table = pd.DataFrame(weights).reindex(columns=WEIGHT_COLUMNS)
    return Comparison(table, _against_current(estimates), weightings, tuple(findings))


def weights_side_by_side(analysis: Analysis, comparison: Comparison) -> pd.DataFrame:
    """Every input row, with its weight under each alternative."""
    weights = {f"weight {label}": each.estimation_weights + 0.0 for label, each in comparison.weightings.items()}
    return analysis.unit_table(weights)


def _variants(analysis: Analysis) -> dict[str, Analysis]:
    alternatives = analysis.recipe.alternative
    check_names([alternative.name for alternative in alternatives])
    return {CURRENT: analysis} | {
        alternative.name: Analysis(
            applied(analysis.recipe, alternative),
            analysis.source,
            analysis.cache.call(_own_cache, alternative.name, keep=MAX_ALTERNATIVES, unkeyed={"start": analysis.cache}),
        )
        for alternative in alternatives
    }


def _own_cache(name: str, start: Cache) -> Cache:
    """Each alternative keeps its results apart, so that they crowd out neither one another nor the current ones."""
    return start.fork()


def _weight_row(weighting: Weighting) -> dict[str, object]:
    rows, spec = weighting.sample.counted, weighting.spec
    shown = {"model", "sample_model", "distance"}
    weights, ratios = weighting.weights[rows], weighting.ratio[rows]
    return {
        **spec.model_dump(include=shown),
        "options": ", ".join(spec.model_dump(exclude_defaults=True, exclude=shown | {"totals", "frame"})),
        **summarise(weights, np.zeros(len(weights), dtype=np.intp), 1).to_dict("records")[0],
        "min_ratio": ratios.min(),
        "max_ratio": ratios.max(),
        "negative": int((ratios < -ZERO).sum()),
    }


def _against_current(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Each estimate's rows together, with the change from the current weighting."""
    if not frames:
        return pd.DataFrame(columns=["number", *ESTIMATE_COLUMNS, "change", "se_ratio"])
    table, keys = pd.concat(frames, ignore_index=True), ["number", "name", "domain"]
    table = table.iloc[np.argsort(table.groupby(keys, sort=False).ngroup().to_numpy(), kind="stable")]
    current = table[keys].merge(table[table["alternative"] == CURRENT], on=keys, how="left")
    table = table[["number", *ESTIMATE_COLUMNS]].reset_index(drop=True)
    return table.assign(
        number=table["number"] + 1,
        change=table["estimate"] - current["estimate"],
        se_ratio=divide(table["se"], current["se"]),
    )
