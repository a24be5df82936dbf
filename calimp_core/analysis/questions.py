"""What the data say about whom a question was put to, and which records break the edit rules."""

from collections.abc import Collection, Iterable
from contextlib import suppress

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


def about_skips(stages: Stages, names: Iterable[str]) -> list[Finding]:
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
    roles = role_columns(table, spec)
    candidates = [other for other in table.columns if other not in roles and table.relations.origin(other) != name]
    return likely_skip(table, name, sample.response.respondent & sample.counted, candidates)


def with_deductions(table: Table, name: str, methods: np.ndarray) -> np.ndarray:
    """Each row's method of imputation, or the way in which its value was deduced."""
    for way, rows in table.relations.deduced.get(name, {}).items():
        methods = np.where(rows, way, methods)
    return methods


def further_flags(table: Table, imputed: Collection[str]) -> dict[str, pd.Series]:
    """For completed.csv: the method of a variable that was only deduced, and whom a variable applies to."""
    none = np.full(table.rows, None, dtype=object)
    deduced = [name for name in table.relations.deduced if name not in imputed]
    flags = {f"{name}_method": pd.Series(with_deductions(table, name, none)) for name in deduced}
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
