"""Telling a table what the recipe knows of its variables, and filling the gaps that need no imputation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from calimp_core.errors import Finding, InputError, counted, listing, quoted, rows_aside, say
from calimp_core.files.columns import Column
from calimp_core.files.relations import Derivation, Relations
from calimp_core.files.table import Table
from calimp_core.grammar.conditions import applicability, comparisons_in, parse_condition
from calimp_core.linalg.arrays import Mask
from calimp_core.recipe.variable import RuleSpec, VariableSpec
from calimp_core.variables import rules
from calimp_core.variables.asked import item_missing, not_applicable
from calimp_core.variables.filling import copied, with_recodes_following
from calimp_core.variables.households import about_disagreement, answers_of_the_household

FROM_HOUSEHOLD, FROM_RULE = "household", "deduction"


def prepared(
    table: Table, variables: Sequence[VariableSpec], checks: Sequence[RuleSpec], derived: Mapping[str, Derivation]
) -> Table:
    table = replace(table, relations=_relations(table, variables, checks, derived))
    for name in table.relations.applies:
        applicability(table, name)  # A condition that does not fit the file is refused here, and not at its first use.
    ways: dict[str, dict[str, Mask]] = {}

    def filled(table: Table, columns: Mapping[str, Column], way: str) -> Table:
        for name, column in columns.items():
            if (new := table[name].missing() & ~column.missing()).any():
                ways.setdefault(name, {})[way] = new | ways.get(name, {}).get(way, False)
        return with_recodes_following(table.with_columns(columns), table, columns)

    findings: list[Finding] = []

    def shared(table: Table) -> Table:
        findings.clear()
        for name in table.relations.same_within:
            sources, differing = answers_of_the_household(table, name)
            findings.extend(about_disagreement(table, name, sources, differing) if name not in derived else ())
            column = copied(table[name], np.where(item_missing(table, name), sources, -1))
            table = filled(table, {name: column}, FROM_HOUSEHOLD)
        return table

    table = shared(table)
    # What a rule tells of one member's household item holds for the others, and may settle their gaps in turn.
    while columns := rules.deduced(table):
        table = shared(filled(table, columns, FROM_RULE))
    findings += _about_deductions(table, ways)
    findings += rules.about_observed(table, np.ones(table.rows, dtype=bool))
    findings += (found for name in table.relations.applies if name not in derived for found in _strays(table, name))
    return replace(table, relations=replace(table.relations, deduced=ways), findings=(*table.findings, *findings))


def _relations(
    table: Table, variables: Sequence[VariableSpec], checks: Sequence[RuleSpec], derived: Mapping[str, Derivation]
) -> Relations:
    names = [table.resolve(spec.name) for spec in variables]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f'The variable "{repeated[0]}" is described twice.', "Put all its keys into one table.")
    applies = {name: spec.applies for name, spec in zip(names, variables, strict=True) if spec.applies}
    within = {name: table.resolve(v.same_within) for name, v in zip(names, variables, strict=True) if v.same_within}
    for name, (source, _) in derived.items():
        for known in (applies, within):
            known.update({name: known[source]} if source in known and name not in known else {})
    tests = {name: list(comparisons_in(parse_condition(text))) for name, text in applies.items()}
    try:
        TopologicalSorter({name: [table.resolve(t.variable) for t in tests[name]] for name in tests}).prepare()
    except CycleError as error:
        raise InputError(
            f"Whom {quoted(dict.fromkeys(error.args[1]))} applies to is defined in a circle.",
            "Let each condition test only questions that come before it.",
        ) from None
    absent = {table.resolve(t.variable) for parts in tests.values() for t in parts if t.relation == "missing"}
    texts = tuple(dict.fromkeys(spec.check for spec in checks))
    return Relations(applies, within, derived, texts, {name: table[name].missing() for name in absent})


def _about_deductions(table: Table, ways: Mapping[str, Mapping[str, Mask]]) -> Iterator[Finding]:
    for way, how in ((FROM_HOUSEHOLD, "Taken from another member of the household"), (FROM_RULE, "Deduced by a rule")):
        counts = {name: int(found[way].sum()) for name, found in ways.items() if way in found}
        if parts := [f'{counted(count, "value")} of "{name}"' for name, count in counts.items()]:
            yield Finding("deduced", "imputation", f"{how}: {listing(parts)}. They count as observed.", severity="note")
    for name in (name for name, found in ways.items() if FROM_RULE in found):
        negative = table.numbers(name) < 0
        if negative.any() and not (negative & ~ways[name][FROM_RULE]).any():
            message = say(
                f'"{name}" is never observed below 0, but a rule leaves it negative', rows_aside(negative), "."
            )
            yield Finding("deduced_negative", "imputation", message, "Check the other values of those records.")


def _strays(table: Table, name: str) -> Iterator[Finding]:
    """Answers from units that were not to be asked. A 0 there is the usual way to write "not applicable"."""
    categories = table.categories(name)
    harmless = [code for code in map(categories.find, ("0", "(missing)")) if code is not None]
    if (rows := not_applicable(table, name) & ~np.isin(categories.codes, [-1, *harmless])).any():
        message = say(
            f'"{name}" has {counted(int(rows.sum()), "answer")} where it does not apply',
            rows_aside(rows),
            ". No estimate counts them.",
        )
        remedy = f"If they are real answers, widen the condition {table.relations.applies[name]}."
        yield Finding("answers_outside_condition", "imputation", message, remedy)
