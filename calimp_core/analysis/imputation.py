"""The outputs of imputation, and single imputation's comparison with reweighting."""

import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.analysis.questions import rule_failures
from calimp_core.diagnostics.imputation import cross_validation
from calimp_core.errors import Finding, Fix, InputError
from calimp_core.estimation.results import estimates_frame
from calimp_core.estimation.statistics import statistic_of
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.recipe.imputation import ImputationSpec


def outputs(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    recipe, completion = analysis.recipe, analysis.completion
    result = completion.tables(progress)
    if recipe.rule:
        result |= Outputs(unit_tables={"rule_failures": rule_failures(analysis, completion.first_data().table)})
    if completion.writes_completed():
        result |= completion.completed_output()
    if not recipe.imputation or completion.is_multiple:
        message = "Reweighting and imputation are not compared, since the recipe has no single imputation."
        fix = Fix("Do not compare them", "treatment.compare", False)
        unused = Finding("unused_compare", "imputation", message, "Add one, or do not compare them.", fixes=(fix,))
        return result | Outputs(findings=(unused,) if recipe.treatment.compare else ())
    tables = {}
    if validated := [cross_validated(analysis, spec, progress) for spec in recipe.imputation if spec.cross_validate]:
        tables["imputation_cross_validation"] = pd.concat(validated, ignore_index=True)
    if recipe.treatment.compare and recipe.estimate:
        tables["strategies"] = pd.concat([compare_strategies(analysis, spec) for spec in recipe.estimate])
    return result | Outputs(tables)


def cross_validated(analysis: Analysis, spec: ImputationSpec, progress: Progress | None = None) -> pd.DataFrame:
    weighting = analysis.weighting if any(method.method == "greg" for method in spec.methods) else None
    arguments = (analysis.sample, spec, analysis.recipe.seed, weighting, analysis.defaults.imputation.by_identifier)
    return analysis.cache.call(cross_validation, *arguments, keep=8, unkeyed={"progress": progress})


def compare_strategies(analysis: Analysis, spec: EstimateSpec) -> pd.DataFrame:
    """One estimate under each way to treat nonresponse (Lundström and Särndal 2001, chapters 8 and 9).

    A strategy that cannot be carried out gets one row that says why.
    """
    treatment = analysis.recipe.treatment.but(impute_where=None)
    imputed = [name for item in analysis.recipe.imputation for name in (item.variable, *item.together_with)]
    columns_used = statistic_of(spec).columns(analysis.table).all
    needed = [name for name in imputed if analysis.table.find(name) in columns_used]
    reweight = treatment.but(nonrespondents="reweight")
    strategies = {
        "Reweight only": analysis.but(
            treatment=reweight.but(drop_incomplete=(*treatment.drop_incomplete, *needed)), imputation=()
        ),
        "Impute items, reweight units": analysis.but(treatment=reweight),
        "Impute items and units": analysis.but(treatment=treatment.but(nonrespondents="impute", drop_incomplete=())),
    }
    if analysis.recipe.treatment.impute_where:
        strategies["Impute items and some units"] = analysis
    frames = []
    for strategy, variant in strategies.items():
        try:
            frame = estimates_frame(variant.estimate(spec)).assign(note="")
        except InputError as error:
            frame = pd.DataFrame({"name": [spec.title], "domain": [""], "note": [error.note]})
        frames.append(frame.assign(strategy=strategy, statistic=spec.statistic))
    columns = ["name", "domain", "statistic", "strategy", "estimate", "se", "ci_low", "ci_high", "note"]
    return pd.concat(frames, ignore_index=True).reindex(columns=columns)
