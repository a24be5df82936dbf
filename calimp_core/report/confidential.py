"""Keeping what points to single units out of the report."""

import re
from collections import Counter
from dataclasses import replace

import pandas as pd

from calimp_core.analysis import Analysis
from calimp_core.analysis.mentions import mentions
from calimp_core.errors import WITHHELD, Finding, anonymous
from calimp_core.errors.text import Cells, Label, Part, reworded
from calimp_core.files.categories import loose
from calimp_core.grammar.conditions import comparisons_in, parse_condition
from calimp_core.recipe import Recipe

FEWEST_UNITS = 3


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


def _names_a_unit(label: str, recipe: Recipe) -> bool:
    """Whether a label such as `region=north, id=7` or `id = "7"` is by a column that names units."""
    names = "|".join(map(re.escape, _naming_columns(recipe)))
    return bool(names and re.search(rf"(?:^\(?|[,:] | and )(?:{names})(?:=| = |$)", label, re.IGNORECASE))


def public_text(text: str, analysis: Analysis) -> str:
    """A sentence without row numbers, the labels of units, or what single cells of a file hold."""

    def public(part: Part) -> str:
        if isinstance(part, Label) and _names_a_unit(part.words, analysis.recipe):
            return WITHHELD
        if isinstance(part, Cells) and all(_is_common(value, analysis) for value in part.values):
            return part.words
        return anonymous(part)

    return reworded(text, public)


def public_finding(finding: Finding, analysis: Analysis) -> Finding:
    message, remedy = (public_text(text, analysis) for text in (finding.message, finding.remedy))
    return replace(finding, message=message, remedy=remedy)


def public_notes(table: pd.DataFrame, analysis: Analysis) -> pd.DataFrame:
    """A refusal in a table has no rows or cells, but keeps the labels of groups. Those may name units."""
    if not _groups_by_unit(analysis.recipe):
        return table
    for name in {"note", "reason", "problem"} & {*table.columns}:
        table = table.assign(**{name: table[name].mask(table[name].fillna("") != "", WITHHELD)})
    return table


def _groups_by_unit(recipe: Recipe) -> bool:
    """Whether a column that names units is used for something else too, such as a domain or a term of a model."""
    naming = [*map(loose, _naming_columns(recipe))]
    in_own_role = (recipe.sample.identifier, recipe.sample.cluster, recipe.calibration.household)
    uses = Counter(loose(mention.column) for mention in mentions(recipe) if not mention.categories)
    return any(uses[name] > sum(loose(own or "") == name for own in in_own_role) for name in naming)


def thin_rows(table: pd.DataFrame, estimates: pd.DataFrame, recipe: Recipe) -> pd.Series:
    """The rows that name a unit, or describe so few that they would amount to unit records."""
    thin = pd.Series(False, index=table.index)
    # A table may also have the respondents' share or mean under that name.
    counts = [name for name in ("sampled", "respondents", "units") if name in table and table[name].dtype.kind in "iu"]
    if counts:
        thin |= table[counts[0]] < FEWEST_UNITS
    for side in {"domain", "versus"} & {*table.columns}:
        thin |= table[side].isin(estimates.loc[estimates["respondents"] < FEWEST_UNITS, "domain"])
    for _, values in table.select_dtypes(exclude=["number", "bool"]).items() if _naming_columns(recipe) else ():
        thin |= values.isin([value for value in values.dropna().unique() if _names_a_unit(str(value), recipe)])
    return thin


def public_recipe(recipe: Recipe) -> str:
    """The recipe's text without the values that an expert gave for named units, or conditions that name units."""
    withheld = sum(len(method.values) for spec in recipe.imputation for method in spec.methods)
    imputation = [spec.but(methods=[method.but(values={}) for method in spec.methods]) for spec in recipe.imputation]
    note = f"# Expert values for single units are withheld ({withheld:,} in all).\n" if withheld else ""
    recipe, naming = recipe.but(imputation=imputation), {*map(loose, _naming_columns(recipe))}
    paths = [
        "calibration.fixed",
        "treatment.impute_where",
        *(f"imputation.{n}.exclude" for n in range(len(imputation))),
    ]
    for path in paths:
        if (text := recipe.at(path)) and naming & {loose(c.variable) for c in comparisons_in(parse_condition(text))}:
            recipe = recipe.with_value(path, WITHHELD)
    return note + recipe.to_toml()
