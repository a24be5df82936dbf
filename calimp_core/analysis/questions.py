"""What the data say about whom a question was put to, and which records break the edit rules."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import chain

import numpy as np
import pandas as pd

from calimp_core.analysis.stages import Stages
from calimp_core.design.columns import role_columns
from calimp_core.design.sample import Sample
from calimp_core.errors import Finding, Fix, InputError, counted
from calimp_core.estimation.statistics import statistic_of
from calimp_core.files.table import Table
from calimp_core.grammar.conditions import applicability
from calimp_core.imputation.proposal import propose
from calimp_core.recipe.imputation import ImputationSpec
from calimp_core.recipe.variable import VariableSpec
from calimp_core.variables.asked import depending_on
from calimp_core.variables.filling import remainders
from calimp_core.variables.households import likely_household, numbers_households
from calimp_core.variables.rules import failures
from calimp_core.variables.skips import Skip, likely_skip


def described(stages: Stages, name: str) -> tuple[int, VariableSpec]:
    """A variable's table in the recipe with its position, or a new one with the position that it would get."""
    specs, find = stages.recipe.variable, stages.table.find
    found = (
        (index, spec) for index, spec in enumerate(specs) if (find(spec.name) or spec.name) == (find(name) or name)
    )
    return next(found, (len(specs), VariableSpec(name=name)))


def used_as_categories(stages: Stages) -> set[str]:
    """The variables whose values the estimates count or classify by. One that cannot be read yet names none."""
    names: set[str] = set()
    for spec in stages.recipe.estimate:
        with suppress(InputError):
            names |= statistic_of(spec).columns(stages.table).categorical
    return names


def proposed_hierarchy(stages: Stages, name: str) -> ImputationSpec:
    return propose(stages.sample, name, stages.table.resolve(name) in used_as_categories(stages))


def about_questions(stages: Stages, names: Collection[str]) -> list[Finding]:
    """What the data say of the variables that are to be imputed, and the recipe does not."""
    return [*_about_skips(stages, names), *_about_households(stages, names)]


def _about_households(stages: Stages, names: Iterable[str]) -> Iterator[Finding]:
    table = stages.sample.table
    for name in (name for name in map(table.resolve, names) if name not in table.relations.same_within):
        if home := stages.cache.call(_household, stages.sample, name, keep=50):
            message = (
                f'"{name}" is the same for all who share "{home}", as an item of a household is. Imputing it unit by '
                "unit can give the members different values, and too small a variance."
            )
            index, spec = described(stages, name)
            fix = Fix(f"Impute it once for each {home}", f"variable.{index}", spec.but(same_within=home))
            yield Finding("likely_household_item", "imputation", message, "Say that they share it.", fixes=(fix,))


def _household(sample: Sample, name: str) -> str | None:
    table, cluster = sample.table, sample.table.find(sample.spec.cluster or "")
    # The file's first columns name the units, if any do.
    numbered = (other for other in list(table.columns)[:10] if other != name and numbers_households(table, other))
    candidates = chain([cluster] if cluster and cluster != name else [], numbered)
    return likely_household(table, name, sample.response.respondent & sample.counted, candidates)


def _about_skips(stages: Stages, names: Iterable[str]) -> list[Finding]:
    """For each of the variables whose blanks look like a skip in the questionnaire, a warning with its condition."""
    findings, table = [], stages.sample.table
    # The gaps of a variable that came imputed follow its flag, which is no filter.
    known = {*table.relations.applies, *(table.find(spec.variable) for spec in stages.recipe.imputation if spec.flag)}
    for name in (name for name in map(table.resolve, names) if name not in known):
        if skip := stages.cache.call(_skip, stages.sample, name, keep=50):
            message = (
                f'"{name}" seems to apply only where {skip.condition}: it is blank for all or nearly all the other '
                f"units. Imputing it gives a value to {counted(skip.skipped, 'unit')} that may never have been asked."
            )
            index, spec = described(stages, name)
            fix = Fix("Ask it of those units only", f"variable.{index}", spec.but(applies=skip.condition))
            findings.append(Finding("likely_skip", "imputation", message, "Say whom it applies to.", fixes=(fix,)))
    return findings


def _skip(sample: Sample, name: str) -> Skip | None:
    table, spec = sample.table, sample.spec
    unfit = role_columns(table, spec) | depending_on(table, [name])
    candidates = [other for other in table.columns if other not in unfit and other != name]
    return likely_skip(table, name, sample.response.respondent & sample.counted, candidates)


def with_deductions(table: Table, name: str, methods: pd.Series) -> pd.Series:
    """Each row's method of imputation, or the way in which its value was deduced."""
    for way, rows in table.relations.deduced.get(name, {}).items():
        methods = methods.mask(rows, way)
    return methods


def further_flags(table: Table, collected: Table, imputed: Collection[str]) -> dict[str, pd.Series]:
    """For completed.csv: the method of a variable that was only deduced, and whom a variable applies to."""
    flags, derived = {}, table.relations.derived
    for name in dict.fromkeys([*table.relations.deduced, *remainders(table, collected, imputed)]):
        if name not in imputed and name not in derived:
            later = np.where(collected[name].missing() & ~table[name].missing(), "remainder", np.array(None))
            flags[f"{name}_method"] = with_deductions(table, name, pd.Series(later, dtype="str"))
    for name in (name for name in table.relations.applies if name not in table.relations.derived):
        values = pd.Series(applicability(table, name))
        flags[f"{name}_applies"] = values.where(values.isin([0, 1])).astype("Int64")
    return flags


def rule_failures(stages: Stages, completed: Table | None = None) -> pd.DataFrame:
    """The table of rule_failures.csv: a line for each rule that a record breaks, as collected or once `completed`."""
    sample, identifier = stages.sample, stages.recipe.sample.identifier
    found = failures(completed or sample.table, sample.counted)
    positions = found.pop("position").to_numpy()
    leading = {"row": stages.observed.positions[positions] + 1}
    if identifier:
        leading["identifier"] = sample.table.categories(identifier).to_objects()[positions]
    return pd.concat([pd.DataFrame(leading), found], axis=1)
