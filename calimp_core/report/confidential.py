"""Keeping what points to single units out of the report and the workbook."""

import re
from dataclasses import replace

import pandas as pd

from calimp_core.errors import Finding
from calimp_core.recipe import Recipe

FEWEST_UNITS = 3
# What errors.rows_text writes.
_ROWS = re.compile(r"\b([Rr])ows? (\d+(?:, \d+)*)(?: and (\d[\d,]*\d|\d)( more)?)?\b")
_BRACKETED_COUNT = re.compile(r" \((?:[\d,]+ rows|one row)\)")


def without_rows(text: str) -> str:
    """`in rows 3, 8 and 9` becomes `in 3 rows`."""

    def count(match: re.Match[str]) -> str:
        rows = match[2].count(",") + 1 + (int(match[3].replace(",", "")) if match[4] else bool(match[3]))
        return f"{rows:,} rows" if rows > 1 else "one row" if match[1] == "r" else "One row"

    return _BRACKETED_COUNT.sub("", _ROWS.sub(count, text))


def public_text(text: str, recipe: Recipe) -> str:
    """A sentence without row numbers, and without the labels of units in descriptions of domains and cells."""
    for name in filter(None, (recipe.sample.identifier, recipe.calibration.household)):
        labelled = rf'(?<!\w)({re.escape(name)})(?: = "[^"]*"|=.*?(?=[,.:;](?: |$)| and | \(|$))'
        text = re.sub(labelled, r"\1 (withheld)", text, flags=re.IGNORECASE)
    return without_rows(text)


def public_finding(finding: Finding, recipe: Recipe) -> Finding:
    return replace(finding, message=public_text(finding.message, recipe), remedy=public_text(finding.remedy, recipe))


def public_notes(table: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """The columns that may quote a refusal, made public."""
    columns = [column for column in ("note", "reason", "problem") if column in table]
    return table.assign(
        **{name: table[name].map(lambda note: public_text(str(note), recipe), na_action="ignore") for name in columns}
    )


def thin_rows(table: pd.DataFrame, estimates: pd.DataFrame) -> pd.Series:
    """The rows that describe so few units that they would amount to unit records."""
    thin = pd.Series(False, index=table.index)
    if count := next((column for column in ("sampled", "respondents", "units") if column in table), None):
        thin |= table[count] < FEWEST_UNITS
    if "domain" in table:
        thin |= table["domain"].isin(estimates.loc[estimates["respondents"] < FEWEST_UNITS, "domain"])
    return thin


def public_recipe(recipe: Recipe) -> str:
    """The recipe's text without the values that an expert gave for named units."""
    withheld = sum(len(method.values) for spec in recipe.imputation for method in spec.methods)
    imputation = [spec.but(methods=[method.but(values={}) for method in spec.methods]) for spec in recipe.imputation]
    note = f"# Expert values for single units are withheld ({withheld:,} in all).\n" if withheld else ""
    return note + recipe.but(imputation=imputation).to_toml()
