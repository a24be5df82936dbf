"""The outputs of single imputation, and its comparison with reweighting."""

import numpy as np
import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.diagnostics.imputation import cross_validation, method_counts
from calimp_core.errors import Finding, InputError
from calimp_core.estimation.expression import parse_expression, totals_in
from calimp_core.estimation.results import estimates_frame
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.recipe.imputation import ImputationSpec


def outputs(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    recipe = analysis.recipe
    if not recipe.imputation or recipe.multiple_imputation is not None:
        message = "Reweighting and imputation are not compared, since the recipe has no single imputation."
        unused = Finding("unused_compare", "imputation", message, 'Add one, or remove "compare" from [treatment].')
        return Outputs(findings=(unused,) if recipe.treatment.compare else ())
    variables = analysis.completed.variables.values()
    tables = {"imputation_methods": pd.concat([method_counts(variable) for variable in variables], ignore_index=True)}
    if validated := [cross_validated(analysis, spec, progress) for spec in recipe.imputation if spec.cross_validate]:
        tables["imputation_cross_validation"] = pd.concat(validated, ignore_index=True)
    if recipe.treatment.compare and recipe.estimate:
        tables["strategies"] = pd.concat([compare_strategies(analysis, spec) for spec in recipe.estimate])
    anything = any(variable.imputed.any() for variable in variables)
    return Outputs(tables, {"completed": completed_data(analysis)} if anything else {})


def completed_data(analysis: Analysis) -> pd.DataFrame:
    """The table of completed.csv: every input row and column, with each imputed value's method and donor."""
    completed, identifier = analysis.completed, analysis.recipe.sample.identifier
    table = completed.table
    units = table.categories(identifier).to_objects() if identifier else np.arange(1, table.rows + 1)
    frame = table.to_frame()
    for name, variable in completed.variables.items():
        donor = variable.operator.donor
        flags = {"method": pd.Series(np.array([*variable.methods, None], dtype=object)[variable.step])}
        flags["donor"] = pd.Series(units[donor], dtype=object if identifier else "Int64").where(donor >= 0)
        for suffix, values in flags.items():
            frame[_unused(f"{name}_{suffix}", frame)] = values
    frame.insert(0, _unused("row", frame), np.arange(1, table.rows + 1))
    return frame


def _unused(name: str, frame: pd.DataFrame) -> str:
    return _unused(f"{name}_", frame) if name in frame else name


def cross_validated(analysis: Analysis, spec: ImputationSpec, progress: Progress | None = None) -> pd.DataFrame:
    weighting = analysis.weighting if any(method.method == "greg" for method in spec.methods) else None
    arguments = (analysis.sample, spec, analysis.recipe.seed, weighting)
    return analysis.cache.call(cross_validation, *arguments, keep=8, unkeyed={"progress": progress})


def compare_strategies(analysis: Analysis, spec: EstimateSpec) -> pd.DataFrame:
    """One estimate under each way to treat nonresponse (Lundström and Särndal 2001, chapters 8 and 9).

    A strategy that cannot be carried out gets one row that says why.
    """
    treatment = analysis.recipe.treatment
    imputed = [name for item in analysis.recipe.imputation for name in (item.variable, *item.together_with)]
    totals = totals_in(parse_expression(spec.expression)) if spec.expression else []
    used = [name for total in totals for name in (total.variable, *dict(total.conditions))]
    columns_used = {analysis.table.find(name) for name in (spec.variable, spec.denominator, *spec.by, *used) if name}
    needed = [name for name in imputed if analysis.table.find(name) in columns_used]
    reweight = treatment.but(nonrespondents="reweight")
    strategies = {
        "Reweight only": analysis.but(
            treatment=reweight.but(drop_incomplete=(*treatment.drop_incomplete, *needed)), imputation=()
        ),
        "Impute items, reweight units": analysis.but(treatment=reweight),
        "Impute items and units": analysis.but(treatment=treatment.but(nonrespondents="impute", drop_incomplete=())),
    }
    frames = []
    for strategy, variant in strategies.items():
        try:
            frame = estimates_frame(variant.estimate(spec)).assign(note="")
        except InputError as error:
            frame = pd.DataFrame({"name": [spec.title], "domain": [""], "note": [str(error)]})
        frames.append(frame.assign(strategy=strategy, statistic=spec.statistic))
    columns = ["name", "domain", "statistic", "strategy", "estimate", "se", "ci_low", "ci_high", "note"]
    return pd.concat(frames, ignore_index=True).reindex(columns=columns)
