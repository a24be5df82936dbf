"""Keeping what points to single units out of the report."""

import re
from dataclasses import replace

import pandas as pd

from calimp_core.analysis import Analysis
from calimp_core.errors import Finding
from calimp_core.files.categories import loose
from calimp_core.recipe import Recipe

FEWEST_UNITS = 3
WITHHELD = "(withheld)"
# What errors.rows_text and errors.quoted write.
_ROWS = re.compile(r"\b([Rr])ows? (\d+(?:, \d+)*)(?: and (\d[\d,]*\d|\d)( more)?)?\b")
_BRACKETED_COUNT = re.compile(r" \((?:[\d,]+ rows|one row)\)")
# A quotation ends only before punctuation or a space, since it may hold quotation marks of its own.
_QUOTATION = re.compile(r'"(.*?)"(?=[,.:;)]*(?: |$))', re.DOTALL)
_SEVERAL_WITHHELD = re.compile(r"\(withheld\)(?:(?:, | and )\(withheld\))+(?: and [\d,]+ more)?")


def without_rows(text: str) -> str:
    """`in rows 3, 8 and 9` becomes `in 3 rows`."""

    def count(match: re.Match[str]) -> str:
        rows = match[2].count(",") + 1 + (int(match[3].replace(",", "")) if match[4] else bool(match[3]))
        return f"{rows:,} rows" if rows > 1 else "one row" if match[1] == "r" else "One row"

    return _BRACKETED_COUNT.sub("", _ROWS.sub(count, text))


def _naming_columns(recipe: Recipe) -> list[str]:
    imputed_file = recipe.imputed_file and recipe.imputed_file.sample
    names = (recipe.sample.identifier, recipe.calibration.household, imputed_file and imputed_file.identifier)
    return [name for name in names if name]


def _is_common(label: str, analysis: Analysis) -> bool:
    """Whether a quotation is a column, a choice of the recipe, or a category that several units share."""
    table, naming = analysis.table, {*map(loose, _naming_columns(analysis.recipe))}
    if table.find(label) is not None or f'"{label}"' in public_recipe(analysis.recipe):
        return True
    for name in table.columns:
        if loose(name) not in naming and analysis.sample.is_categorical(name):
            categories = table.categories(name)
            code = categories.find(label)
            if code is not None and (categories.codes == code).sum() >= FEWEST_UNITS:
                return True
    return False


def public_text(text: str, analysis: Analysis, quotes_files: bool = False) -> str:
    """A sentence without row numbers or the labels of units. One about rows or files also loses what it quotes."""
    for name in _naming_columns(analysis.recipe):
        labelled = rf'(?<!\w)({re.escape(name)})(?: = "[^"]*"|=.*?(?=[,.:;](?: |$)| and | \(|$))'
        text = re.sub(labelled, rf"\1 {WITHHELD}", text, flags=re.IGNORECASE)
    if quotes_files or _ROWS.search(text):
        text = _QUOTATION.sub(lambda found: found[0] if _is_common(found[1], analysis) else WITHHELD, text)
    return without_rows(_SEVERAL_WITHHELD.sub(WITHHELD, text))


def public_finding(finding: Finding, analysis: Analysis) -> Finding:
    message = public_text(finding.message, analysis, quotes_files=finding.step == "data")
    return replace(finding, message=message, remedy=public_text(finding.remedy, analysis))


def public_notes(table: pd.DataFrame, analysis: Analysis) -> pd.DataFrame:
    """The columns that may quote a refusal, made public."""
    for name in {"note", "reason", "problem"} & {*table.columns}:
        notes = {note: public_text(str(note), analysis) for note in table[name].dropna().unique()}
        table = table.assign(**{name: table[name].map(notes)})
    return table


def thin_rows(table: pd.DataFrame, estimates: pd.DataFrame, recipe: Recipe) -> pd.Series:
    """The rows that name a unit, or describe so few that they would amount to unit records."""
    thin = pd.Series(False, index=table.index)
    # A table may also have the respondents' share or mean under that name.
    counts = [name for name in ("sampled", "respondents", "units") if name in table and table[name].dtype.kind in "iu"]
    if counts:
        thin |= table[counts[0]] < FEWEST_UNITS
    for side in {"domain", "versus"} & {*table.columns}:
        thin |= table[side].isin(estimates.loc[estimates["respondents"] < FEWEST_UNITS, "domain"])
    for naming in _naming_columns(recipe):
        label = re.compile(rf"(?:^|[,:] ){re.escape(naming)}(?:=| = |$)", re.IGNORECASE)
        for _, values in table.select_dtypes(exclude=["number", "bool"]).items():
            thin |= values.isin([value for value in values.dropna().unique() if label.search(str(value))])
    return thin


def public_recipe(recipe: Recipe) -> str:
    """The recipe's text without the values that an expert gave for named units."""
    withheld = sum(len(method.values) for spec in recipe.imputation for method in spec.methods)
    imputation = [spec.but(methods=[method.but(values={}) for method in spec.methods]) for spec in recipe.imputation]
    note = f"# Expert values for single units are withheld ({withheld:,} in all).\n" if withheld else ""
    return note + recipe.but(imputation=imputation).to_toml()
