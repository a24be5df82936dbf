"""What can be done about an influential unit, as changes to the recipe, and what each would do to an estimate."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.judged import named_result
from calimp_core.errors import InputError, say, setting
from calimp_core.estimation.statistics import statistic_of
from calimp_core.files.table import Table
from calimp_core.grammar.conditions import Comparison, Condition, Junction, condition_text, parse_condition
from calimp_core.linalg.arrays import Mask
from calimp_core.recipe import Recipe


class Action(NamedTuple):
    """`switched` is the recipe with the action taken, or taken back if it `is_taken`."""

    label: str
    is_taken: bool
    switched: Recipe


def unit_condition(analysis: Analysis, row: int) -> Condition:
    """What one unit meets and no other, by its `row` in the file, from 1. Without an identifier, its values serve."""
    place = int(np.searchsorted(analysis.observed.positions, row - 1))
    return analysis.cache.call(_condition, analysis.sample.table, analysis.recipe.sample.identifier, place)


def _condition(table: Table, identifier: str | None, place: int) -> Condition:
    names = [identifier] if identifier else [name for name in table.columns if not table[name].missing()[place]]
    same = {name: _same_or_missing(table, name, place) for name in names}
    parts, alike = list[Condition](), np.ones(table.rows, dtype=bool)
    for name in sorted(names, key=lambda name: (table[name].missing().any(), same[name].sum())):
        if (narrower := alike & same[name]).sum() < alike.sum():
            parts.append(Comparison(name, "in", (table[name].take(np.array([place])).categories().to_objects()[0],)))
            alike = narrower
    if alike.sum() > 1:
        remedy = say("Name an identifier", setting("sample.identifier"), ".")
        raise InputError("This unit cannot be told from another with the same values.", remedy, "data")
    return parse_condition(condition_text(Junction("and", tuple(parts)) if parts[1:] else parts[0]))


def _same_or_missing(table: Table, name: str, place: int) -> Mask:
    values = table.numbers(name) if table[name].kind == "number" else table.categories(name).codes
    return np.asarray((values == values[place]) | table[name].missing())


def _alternatives(text: str | None) -> tuple[Condition, ...]:
    condition = parse_condition(text) if text else Junction("or", ())
    return condition.parts if isinstance(condition, Junction) and condition.word == "or" else (condition,)


def _with_unit(text: str | None, unit: Condition, wanted: bool) -> str | None:
    parts = (*(part for part in _alternatives(text) if part != unit), *([unit] if wanted else []))
    return condition_text(Junction("or", parts) if parts[1:] else parts[0]) if parts else None


def actions(analysis: Analysis, index: int, row: int) -> list[Action]:
    """Those that can matter to the recipe's estimate number `index`, for the unit in this `row` of the file."""
    recipe, unit, spec = analysis.recipe, unit_condition(analysis, row), analysis.recipe.estimate[index]
    used, found = statistic_of(spec).columns(analysis.table).all, []
    filling = {
        place: each
        for place, each in enumerate(recipe.imputation)
        if used & {*map(analysis.table.find, (each.variable, *each.together_with))}
    }
    if filling and not analysis.completion.is_multiple:
        is_taken, switched = all(unit in _alternatives(each.exclude) for each in filling.values()), recipe
        for place, each in filling.items():
            switched = switched.with_value(f"imputation.{place}.exclude", _with_unit(each.exclude, unit, not is_taken))
        found.append(Action("Keep it out of fits and donors", is_taken, switched))
    is_taken = unit in _alternatives(fixed := recipe.calibration.fixed)
    if is_taken or (analysis.completion.weightings()[0].ratio != 1).any():
        switched = recipe.with_value("calibration.fixed", _with_unit(fixed, unit, not is_taken))
        found.append(Action("Keep its design weight", is_taken, switched))
    switched = recipe.with_value(f"estimate.{index}.outliers", None if spec.outliers else "conditional_bias")
    return [*found, Action("Take the conditional-bias estimate", bool(spec.outliers), switched)]


def effects(analysis: Analysis, index: int, row: int, name: str | None = None, domain: str = "") -> pd.DataFrame:
    """The estimate as it is, and with each action taken or taken back by itself. `note` says why one cannot be."""
    keys = (analysis.recipe, analysis.completion.weightings()[0], index, row, name, domain)
    return analysis.cache.call(_effects, *keys, unkeyed={"analysis": analysis})


def _effects(
    stated: Recipe, weighting: object, index: int, row: int, name: str | None, domain: str, analysis: Analysis
) -> pd.DataFrame:
    """The first two arguments say, for the cache, all that the `analysis` brings to the result."""
    options = {"As it is now": stated}
    options |= {"Undo: " * each.is_taken + each.label: each.switched for each in actions(analysis, index, row)}
    rows, cache = list[dict[str, object]](), analysis.cache.fork()
    for label, recipe in options.items():
        try:
            spec = recipe.estimate[index] if domain else recipe.estimate[index].but(by=(), compare=False)
            result = named_result(Analysis(recipe, analysis.source, cache), spec, name)
            place = list(result.domains).index(domain)
            error = np.sqrt(result.extra.get("mse_robust", result.se**2)[place])
            rows.append({"action": label, "estimate": result.values[place], "error": error, "note": ""})
        except InputError as refusal:
            rows.append({"action": label, "note": refusal.note})
    table = pd.DataFrame(rows, columns=["action", "estimate", "error", "note"])
    return table.assign(change=table["estimate"] - table["estimate"][0])
