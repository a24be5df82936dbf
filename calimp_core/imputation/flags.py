"""A file that came imputed: its flags, and the gaps that were there before."""

import re
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from typing import get_args

import numpy as np

from calimp_core.errors import Finding, Fix, InputError, cells_text, counted, quoted, rows_text, say, setting
from calimp_core.files.categories import loose
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Mask
from calimp_core.recipe.imputation import ImputationSpec, MethodName, MethodSpec

_MARK = r"(?:method|flag|flg|imp|imputed|imputation|impflag|imp_?flag|imputation_?(?:flag|method))"
_OF_ANY_VARIABLE = r"imputed|imp(?:utation)?[_. ]?(?:flag|method)"
_MOST_CODES = 12
_NOTHING_DONE = {"0", "no", "n", "false", "observed", "reported", "none"}


def code_of(method: MethodSpec) -> str:
    return method.code or method.method


def _having(table: Table, flag: str, codes: Collection[str]) -> Mask:
    flags, wanted = table.categories(flag), {*map(loose, codes)}
    # completed.csv says so where a value was then moved to keep a rule.
    marks = [loose(label.removesuffix(", adjusted")) in wanted for label in flags.labels]
    for code in codes:
        if (place := flags.find(code)) is not None:
            marks[place] = True
    return np.array([*marks, False])[flags.codes]


def flagged(table: Table, spec: ImputationSpec) -> Mask:
    """The rows whose value was imputed elsewhere."""
    if spec.flag is None:
        return np.zeros(table.rows, dtype=bool)
    return ~table[spec.flag].missing() & ~_having(table, spec.flag, spec.observed_codes)


def barred(table: Table, spec: ImputationSpec) -> list[Mask] | None:
    """For each method, the rows whose flag names another."""
    if spec.flag is None:
        return None
    return [flagged(table, spec) & ~_having(table, spec.flag, [code_of(method)]) for method in spec.methods]


def before_imputation(table: Table, specs: Sequence[tuple[int, ImputationSpec]]) -> Table:
    """The table without its flagged values. Each hierarchy comes with its place in the recipe."""
    columns = {}
    for place, spec in specs:
        rows, name = flagged(table, spec), table.resolve(spec.variable)
        _check(table, spec, rows, place)
        columns[name] = table[name].take_or_blank(np.where(rows, -1, np.arange(table.rows)))
    return table.with_columns(columns)


def _check(table: Table, spec: ImputationSpec, rows: Mask, place: int) -> None:
    assert spec.flag is not None
    if table.resolve(spec.flag) == table.resolve(spec.variable):
        raise InputError(
            f'"{spec.variable}" cannot be its own flag.', "Choose the column that says how it was imputed."
        )
    if spec.together_with:
        problem = (
            f'The flag of "{spec.variable}" does not say which values of {quoted(spec.together_with)} were imputed.'
        )
        raise InputError(problem, "Give each variable its own hierarchy, with its flag and its donor.")
    if (unknown := rows & ~_having(table, spec.flag, [code_of(method) for method in spec.methods])).any():
        flags = table.categories(spec.flag)
        labels = [flags.labels[code] for code in np.unique(flags.codes[unknown])]
        plain = [label for label in labels if loose(label) in _NOTHING_DONE]
        fix = Fix("It means an observed value", f"imputation.{place}.observed_codes", (*spec.observed_codes, *plain))
        raise InputError(
            say(
                f'The flag "{spec.flag}" has ',
                cells_text(labels),
                f', which is the code of no method of "{spec.variable}".',
            ),
            say(
                "Give each method its code",
                setting("imputation.methods.code"),
                ", and list the codes of observed values",
                setting("imputation.observed_codes"),
                ".",
            ),
            fixes=(fix,) if plain else (),
        )


def check_unflagged(spec: ImputationSpec) -> None:
    if spec.flag is None and (spec.donor or spec.observed_codes or any(method.code for method in spec.methods)):
        problem = f'"{spec.variable}" has codes or a donor column of an earlier imputation, but no flag.'
        raise InputError(problem, say("Name the column of the flags", setting("imputation.flag"), ", or remove them."))


def _likely_flag(table: Table, name: str, columns: Sequence[str]) -> str | None:
    """The one of the `columns` whose name and contents suggest that it marks the imputed values of a variable.

    A name that says less, such as "flag" or "i_sales", counts only if the column marks a minority, and no gap.
    """
    own = re.escape(name.casefold())
    telling = rf"{own}[_. ]?{_MARK}_*|{_MARK}[_. ]?{own}|{_OF_ANY_VARIABLE}"
    for named in (telling, rf"flag|{own}_(?:i|if)|i_{own}"):
        for column in (column for column in columns if column != name and re.fullmatch(named, column.casefold())):
            flags, given = table.categories(column), ~table[name].missing()
            marked = np.array([*(loose(label) not in _NOTHING_DONE for label in flags.labels), False])[flags.codes]
            is_plausible = named == telling or (2 * marked.sum() <= given.sum() and given[marked].all())
            if is_plausible and len(flags.labels) <= _MOST_CODES and 0 < (marked & given).sum() < given.sum():
                return column
    return None


def likely_flags(table: Table, names: Collection[str]) -> dict[str, str]:
    columns = named_like_flags(tuple(table.columns))
    return {name: column for name in names if columns and (column := _likely_flag(table, name, columns))}


@lru_cache(maxsize=8)
def named_like_flags(columns: tuple[str, ...]) -> list[str]:
    return [column for column in columns if re.search(rf"{_MARK}|_if?$|^i_", column.casefold())]


def stated_hierarchy(table: Table, name: str, flag: str, earlier: ImputationSpec | None = None) -> ImputationSpec:
    """A start for a variable that came imputed: a method for each code of its flag, still to be described.

    An `earlier` hierarchy keeps its groups, and those of its methods that the codes name.
    """
    labels = dict.fromkeys(label.removesuffix(", adjusted") for label in table.categories(flag).labels)
    observed = tuple(label for label in labels if loose(label) in _NOTHING_DONE)
    if not 0 < len(codes := [label for label in labels if label not in observed]) <= _MOST_CODES:
        problem = f'"{flag}" has {counted(len(codes), "code")} of imputation, so it is hardly a flag.'
        raise InputError(problem, "Choose the column with a code for each method, which is blank or 0 if observed.")
    spec = earlier or ImputationSpec(variable=name)
    kept = [method for method in spec.methods if code_of(method) in codes]
    plain: MethodName = "hot_deck" if table.is_categorical(name) else "mean"
    known: dict[str, MethodName] = {name: name for name in get_args(MethodName)}
    added = [MethodSpec(method=known.get(code, plain), code=code) for code in codes if code not in map(code_of, kept)]
    donor = table.find(f"{name}_donor") if {"hot_deck", "nearest_neighbour"} & {*codes} else None
    return spec.but(flag=flag, observed_codes=observed, donor=donor, methods=(*kept, *added), together_with=())


def about_flags(
    table: Table, counted_rows: Mask, used: Collection[str], specs: Sequence[ImputationSpec]
) -> Iterator[Finding]:
    """Flags that the recipe overlooks among the `used` variables, and flagged values that enter no estimate."""
    declared = {table.resolve(spec.variable): spec for spec in specs if spec.flag}
    for name, column in likely_flags(table, used).items():
        if name not in declared and column not in used:
            message = (
                f'"{column}" seems to mark values of "{name}" that were imputed before. The variance takes them as '
                "observed, and so is too small."
            )
            remedy = say(
                "State how they were imputed, and name that column as the flag", setting("imputation.flag"), "."
            )
            places = [place for place, spec in enumerate(specs) if table.find(spec.variable) == name]
            fixes = (Fix("Its methods made them", f"imputation.{place}.flag", column) for place in places)
            yield Finding("unused_flags", "imputation", message, remedy, fixes=tuple(fixes))
    for name, spec in declared.items():
        if (idle := flagged(table, spec) & ~counted_rows).any():
            message = say(
                f'{counted(int(idle.sum()), "imputed value")} of "{name}", in ',
                rows_text(idle),
                ", will not be used: those units are reweighted for, or outside the population.",
            )
            fix = Fix("Impute the nonrespondents", "treatment.nonrespondents", "impute")
            yield Finding(
                "flags_not_counted", "imputation", message, "To keep them, impute nonrespondents.", fixes=(fix,)
            )
