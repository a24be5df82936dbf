"""Variables of a public-use file that apply to some units only."""

from collections.abc import Sequence
from dataclasses import replace

from calimp_core.errors import InputError, quoted
from calimp_core.files.categories import Categories
from calimp_core.files.columns import CategoryColumn, Column
from calimp_core.imputation.result import Completed
from calimp_core.recipe.release import ReleaseSpec
from calimp_core.variables.asked import not_applicable, with_not_applicable


def for_everybody(
    data: Completed, spec: ReleaseSpec, names: Sequence[str]
) -> tuple[Completed, ReleaseSpec, str | None]:
    """The data with 0 where a calibrated variable does not apply, which leaves its total as it is.

    A mean is over those asked, so they become a domain; the third result is the name of its variable.
    """
    table, applies = data.table, data.table.relations.applies
    if not applies:
        return data, spec, None
    columns: dict[str, Column] = {name: with_not_applicable(table, name, False) for name in names}
    columns |= {name: with_not_applicable(table, name, True) for name in map(table.resolve, spec.by)}
    asked = None
    if spec.statistic == "mean" and any(name in applies for name in names):
        if len({applies.get(name) for name in names}) > 1:
            raise InputError(
                f"{quoted(names)} do not apply to the same units, so one file cannot serve all their means.",
                "Calibrate for totals, or only for variables that apply to the same units.",
            )
        asked = f"{names[0]} applies"
        columns[asked] = CategoryColumn(Categories(not_applicable(table, names[0]).astype(int), ("yes", "no")))
        spec = spec.but(by=(*spec.by, asked))
    table = replace(table.with_columns(columns), relations=replace(table.relations, applies={}))
    return replace(data, table=table), spec, asked
