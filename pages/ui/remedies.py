"""Where the core's messages name a key of the recipe, a page names the control."""

from calimp_core.errors.text import Part, Setting, reworded

_FILES, _TOTALS = "in the tab Files", "in the tab Population totals"
# By the key's dotted path. A key that is not here is left out, so its sentence must say what to choose.
CONTROLS = {
    "sample.single_unit_strata": "“Strata with one unit”, in the tab Design and response",
    "sample.replicate_weights.columns": "“How was the sample drawn?”, on the Data page",
    "sample.replicate_weights.method": "“Made by”, in the tab Design and response",
    "sample.replicate_weights.rho": "“Fay's coefficient”, in the tab Design and response",
    "sample.replicate_weights.scales": "“Scales”, in the tab Design and response",
    "answers.duplicates": f"“Several answers from one unit”, {_FILES}",
    "file.across": f"“Variable across the columns”, {_TOTALS}",
    "file.population_size": f"“Size of the population”, {_TOTALS}",
    "file.member": f"“File in the archive”, {_FILES}",
    "file.sheet": f"“Sheet”, {_FILES}",
    "file.encoding": f"“Encoding”, {_FILES}",
    "file.decimal": f"“Decimal mark”, {_FILES}",
    "file.numeric": f"“Codes that are quantities”, {_FILES}",
    "file.header_row": f"“Row of the names”, {_FILES}",
    "file.footer_rows": f"“Footer rows”, {_FILES}",
    "file.missing_in": f"“Its missing codes”, {_FILES}",
    "file.not_missing": f"“Markers that are categories”, {_FILES}",
    "diagnostics.study": "under “Candidates and settings”",
    "imputation.methods.using": "under “Using”",
    "imputation.methods.model": "“Model for the variance”, under the method's “Options”",
    "imputation.methods.code": "“Its code in the flag”",
    "imputation.observed_codes": "“Codes of observed values”",
    "imputation.flag": "“Values that were imputed elsewhere”, on the Imputation page",
    "treatment.impute_where": "“But impute those with”, under “For the whole survey”",
    "screen.against": "“Last period's value”",
    "multiple_imputation.variables.cluster_effect": "tick “A random effect for each cluster”",
    "calibration.coverage": "“The target population (direct estimation)”, under “Frame imperfections”",
    "release.joint": "untick “Covariances too”",
    "release.targets": "“Typed in”, under “Targets from”",
    # The keys of a study, in the Lab.
    "population": "press “Imitate the open survey”, in the tab Population and target",
    "item_response": "set “Item response” to “Everybody answers”",
    "treatment.inference": "“Interval from”",
}


def _on_a_page(part: Part) -> str:
    if isinstance(part, Setting):
        return f" ({CONTROLS[part.path]})" if part.path in CONTROLS else ""
    return part.words


def with_controls(text: str) -> str:
    return reworded(text, _on_a_page)
