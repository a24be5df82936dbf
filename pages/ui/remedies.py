"""The core's messages name recipe keys. A page names the control instead, or offers a button that sets the key."""

import re

from calimp_core.errors import Finding, Fix

REMEDIES = {"guard_formulas = false": Fix("Keep the text as it is", "output.guard_formulas", False)}
_OPTIONS = "under the method's “Options”, make “{}” its “Model for the variance”"
# The core's words, and the page's. A key is merely dropped where a button or the sentence itself says what to click.
CONTROLS = {
    '(single_unit_strata = "collapse", "centre" or "certain")': (
        "(“Strata with one unit”, in the tab Design and response)"
    ),
    "(across in [[file]])": "(“Variable across the columns”, in the tab Population totals)",
    "(population_size in the recipe's [[file]])": "(“Size of the population”, in the tab Population totals)",
    "(member in the recipe's [[file]])": "(“File in the archive”)",
    '(decimal = "." or "," in [[file]])': "(“Decimal mark”)",
    "(numeric in [[file]])": "(“Codes that are quantities”)",
    "(header_row)": "(“Row of the names”, in the tab Files)",
    "(footer_rows)": "(“Footer rows”, in the tab Files)",
    "(not_missing in [[file]])": "(“Markers that are categories”, in the tab Files)",
    '(duplicates = "first" or "last")': "(“Several answers from one unit”, in the tab Files)",
    "in place of take_all": "in place of the take-all strata",
    "Name one under study.": "Name one under “Candidates and settings”.",
    'variable in "using"': "variable under “Using”",
    'set model = "ratio"': _OPTIONS.format("Ratio"),
    'give the method model = "regression" for its variance': _OPTIONS.format("Regression"),
    "give the regression a random effect (cluster_effect = true)": "tick “A random effect for each cluster”",
    'Add one, or remove "compare" from [treatment]': "Add one, or untick “Include this comparison in the results”",
    'set coverage = "direct"': "choose “The target population (direct estimation)” under “Frame imperfections”",
    " ([variance] leverage = true)": "",
    ' ([variance] interval = "t")': "",
    " ([variance] include_model_bias = true)": "",
    " ([variance] robust = true)": "",
    ", or set whole_sample = true under [variance]": "",
    'use "robust" and "include_model_bias"': "use “Robust imputation variance” and “Include the model bias”",
    'use "robust"': "use “Robust imputation variance”",
    'use "include_model_bias"': "use “Include the model bias”",
    " of [variance]": "",
    " To keep it as it is, set guard_formulas = false in [output].": "",
    ", or set export = false in [multiple_imputation]": "",
    "set export = false in [replicates]": "untick “Include them in the full download” under “Replicate weights”",
    " ([release])": "",
    " (publish_factors = true, joint = false)": "",
    "as in (18) (publish_factors = true)": "for the standard error",
    "Condition (13) fails for": "No imputed values give the right standard error for",
    ' (formula = "simple")': "",
    ' (formula = "multistage")': "",
    ' (formula = "multistage_fpc")': "",
    ' (statistic = "mean")': "",
    "(joint = false)": "(untick “Covariances too”)",
    'Set targets = "typed"': "Choose “Typed in” under “Targets from”",
    'Set formula = "simple", statistic = "total" and joint = false': (
        "Choose “Weights only” and “Totals”, and untick “Covariances too”"
    ),
    "those of [calibration]": "the calibrated ones",
    "Add an [[estimate]]": "Add an estimate",
    "Add an [[imputed_file.estimate]]": "Add an estimate",
}
_CORE_WORDS = re.compile("|".join(map(re.escape, CONTROLS)))


def remedy_for(finding: Finding) -> Fix | None:
    return next(iter([*finding.fixes, *(fix for key, fix in REMEDIES.items() if key in finding.remedy)]), None)


def with_controls(text: str) -> str:
    return _CORE_WORDS.sub(lambda found: CONTROLS[found[0]], text)
