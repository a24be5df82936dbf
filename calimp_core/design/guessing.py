"""A first guess at the role of each column, from its name and from how the columns agree with one another."""

import itertools
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calimp_core.design.replicate_columns import notice_replicates
from calimp_core.errors import InputError
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Vector, representatives
from calimp_core.recipe.sample import ReplicateWeightsSpec

MAX_STATUS_CODES = 40
MAX_CANDIDATES = 40
MIN_PLACES = 20  # Fewer are more likely a classification than sampled clusters.

# Patterns for column names in lower case, with "_" between words; the likeliest first.
WEIGHT = (
    r"(design|base|sampl\w*|selection)_?(weight|wt|wgt)s?|d_?(weight|wt|wgt)|designvikt|urvalsvikt",
    r"d|dk|d_k|pw|w|wt|wgt|pweight",
    r"\w*(weight|wgt|vikt|vekt|gewicht|poids|peso)\w*|wt\w+|\w+_?wt",
)
PROBABILITY = (r"pi|pik|pi_k|p|prob\w*|\w*_prob\w*|incl\w*",)
SIZE = (r"n|nh|n_h|fpc1?|big_?n|n_?pop\w*|pop(ulation)?(_?(size|n|count))?|strat\w*_?(size|n|pop\w*)",)
STRATUM = (r"strat(um|a|e|o)?|schicht|estrato|h", r"\w*strat\w*|\w+stra")
CLUSTER = (r"psu|cluster|upm|kluster", r"\w*(psu|clust)\w*")
PLACE = (r"(\w+_)?(area|ea|village|block|segment|school|district)(_?(id|no|nr|code))?",)
IDENTIFIER = (
    r"id|\w+_id|id_\w+|identifier",
    r"\w*(id|nr|no|num|number|key|serial)|person|unit|household|business|enterprise",
)
STATUS = (
    r"status|response|respon(se|dent|ded)\w*|resp\w{0,2}|r|outcome|disposition\w*|result\w*|svar\w*",
    r"(resp\w*|interview|final|survey|contact)_?(status|code|outcome|result)",
)
CODES = (
    r"(\w+_)?(sex|gender|kön|race|ethnic\w*|region|county|municipality|province|state|industry|nace|sni|educ(ation)?"
    r"|marital\w*|\w*(group|grp|class|cat|category|code|type))",
)
# Patterns for status codes, tried in this order.
STATUS_WORDS = {
    "unknown_eligibility": r"unknown.?elig|eligibility.?unknown",
    "overcoverage_nonrespondent": r"over.?coverage.*non|non.*over.?coverage",
    "overcoverage": r"over.?cov|inelig|not.?elig|out.?of.?scope|övertäck|closed|ceased|deceased|dead|emigr",
    "nonrespondent": r"^(no|non|not|un|in(?!terview)|ej|icke)|refus|bortfall|^(n|f|false|nr)$",
    "respondent": r"respon|complet|interview|answer|partial|svar|^(yes|y|ja|true|t|r|ok)$",
}


@dataclass(frozen=True)
class Guess:
    """A value for a key of the recipe's [sample] table, and the reason in a few words."""

    value: Any
    reason: str


def guess_roles(table: Table) -> dict[str, Guess]:
    """Guesses by key of [sample]. A role for which nothing speaks is left out."""
    if table.rows == 0:
        return {}
    guesses = _guess_design(table)
    weight = guesses["weight"].value if "weight" in guesses else None
    if noticed := notice_replicates(table, weight):
        guesses = {key: guess for key, guess in guesses.items() if key == "weight"}
        spec = ReplicateWeightsSpec(columns=(noticed.pattern,))
        guesses["replicate_weights"] = Guess(spec, "numbered columns that vary around the weight")
        table = replace(table, columns={n: c for n, c in table.columns.items() if n not in noticed.columns})
    guesses |= _guess_response(table, _free_columns(table, guesses))
    free = _free_columns(table, guesses)
    unique = (name for name in _named(free, IDENTIFIER) if _distinct(table, name) == table.rows)
    if identifier := next(unique, None):
        guesses["identifier"] = Guess(identifier, "by its name, and no value repeats")
    if codes := tuple(name for name in _named(free, CODES) if _looks_coded(table, name)):
        guesses["categorical"] = Guess(codes, "by their names, and few whole numbers")
    return guesses


def guess_status_classes(table: Table, column: str) -> dict[str, tuple[str, ...]]:
    """The codes of a status column by class: from their words, or else from which of them have answers."""
    status = table.categories(column)
    if len(status.labels) > MAX_STATUS_CODES:
        return {}
    answered = _answered_share(table, column)
    classes: dict[str, tuple[str, ...]] = {}
    for code, label in enumerate(status.labels):
        by_word = next((name for name, words in STATUS_WORDS.items() if re.search(words, label.casefold())), None)
        has_answers = label == "1" if answered is None else answered[code] > 0.25 * answered.max()
        name = by_word or ("respondent" if has_answers else "nonrespondent")
        classes[name] = (*classes.get(name, ()), label)
    return classes


def _free_columns(table: Table, guesses: dict[str, Guess]) -> list[str]:
    taken = [guess.value for guess in guesses.values()]
    return [name for name in table.columns if name not in taken and (name,) not in taken]


def _named(names: list[str], patterns: tuple[str, ...]) -> list[str]:
    words = {name: re.sub(r"\W+", "_", name.casefold()).strip("_") for name in names}
    return list(dict.fromkeys(n for pattern in patterns for n in names if re.fullmatch(pattern, words[n])))


def _positive(table: Table, name: str) -> Vector | None:
    try:
        values = table.numbers(name) if table[name].kind == "number" else None
    except InputError:
        return None
    return values if values is not None and (values > 0).all() else None


def _distinct(table: Table, name: str) -> int:
    """The number of categories, or 0 if a row lacks one."""
    return 0 if table[name].missing().any() else len(table.categories(name).labels)


def _looks_coded(table: Table, name: str) -> bool:
    if table[name].kind != "number" or not 2 <= _distinct(table, name) <= min(500, table.rows / 4):
        return False
    labels = table.categories(name).labels
    return labels != ("0", "1") and all(label.isdigit() for label in labels)


def _guess_design(table: Table) -> dict[str, Guess]:
    names, guesses, weights = list(table.columns), {}, None
    # The last of the candidates are numbered series, as replicate weights are.
    for name in sorted(_named(names, WEIGHT), key=lambda name: _is_one_of_many(name, names)):
        # A body weight is often missing, and a faulty design weight should still be found and then refused.
        if table[name].kind != "text" and table[name].missing().mean() < 0.1:
            guesses["weight"], weights = Guess(name, "by its name"), _positive(table, name)
            break
    for name in [] if guesses else _named(names, PROBABILITY):
        if (values := _positive(table, name)) is not None and values.max() <= 1 and values.min() < 1:
            guesses["probability"], weights = Guess(name, "by its name, and values between 0 and 1"), 1 / values
            break

    free = _free_columns(table, guesses)
    sizes = [name for name in _named(free, SIZE) if _positive(table, name) is not None]
    groupings = [name for name in free if name not in sizes and 2 <= _distinct(table, name) <= table.rows / 1.5]
    strata = tuple(_named(groupings, STRATUM)[:1])
    if strata:
        guesses["strata"] = Guess(strata, "by its name")
    if clusters := _named([name for name in groupings if name not in strata], CLUSTER):
        guesses["cluster"] = Guess(clusters[0], "by its name")
    groupings.sort(key=lambda name: table[name].kind == "number")
    if weights is not None and (found := _sizes_that_weights_sum_to(table, weights, strata, groupings, sizes)):
        guesses["population_size"] = Guess(found[1], "the weights sum to it")
        if found[0] and not strata:
            guesses["strata"] = Guess(found[0], "weights sum to the size in each")
        return guesses

    sizes.sort(key=lambda name: -table.numbers(name).mean())
    if not strata and (sizes or weights is not None):
        design_values = table.numbers(sizes[0]) if weights is None else weights
        levels = len(np.unique(design_values))
        alike = (n for n in groupings if _distinct(table, n) == levels and _constant(table, (n,), design_values))
        for name in itertools.islice(alike, 1):
            if levels >= MIN_PLACES and np.bincount(table.categories(name).codes).min() < 2:
                guesses.setdefault("cluster", Guess(name, "many small groups, whose members share a weight"))
            else:
                guesses["strata"] = Guess(strata := (name,), "each has its own weight or population size")
    if size := next((name for name in sizes if _constant(table, strata, table.numbers(name))), None):
        guesses["population_size"] = Guess(size, "by its name")
        numbered = _named([name for name in groupings if name not in strata], IDENTIFIER)
        if weights is not None and numbered and "cluster" not in guesses:
            guesses["cluster"] = Guess(numbered[0], "it repeats, and the weights do not sum to the population size")
    places = (name for name in _named(groupings, PLACE) if name not in strata and _distinct(table, name) >= MIN_PLACES)
    if weights is not None and "cluster" not in guesses and (place := next(places, None)):
        guesses["cluster"] = Guess(place, "by its name, and it has many groups")
    return guesses


def _is_one_of_many(name: str, names: list[str]) -> bool:
    stem = name.rstrip("0123456789")
    return stem != name and sum(other.rstrip("0123456789") == stem for other in names) > 3


def _constant(table: Table, names: tuple[str, ...], values: Vector) -> bool:
    cells = table.crossing(names)
    return bool(np.allclose(values, values[representatives(cells.codes, cells.count)][cells.codes]))


def _sizes_that_weights_sum_to(
    table: Table, weights: Vector, strata: tuple[str, ...], groupings: list[str], sizes: list[str]
) -> tuple[tuple[str, ...], str] | None:
    """Strata, and a column that holds the sum of the weights in each row's stratum."""
    singles = [(name,) for name in groupings[:MAX_CANDIDATES]]
    pairs = itertools.combinations(groupings[:8], 2)
    numeric = {name: _positive(table, name) for name in [*sizes, *list(table.columns)[:MAX_CANDIDATES]]}
    for names in [strata] if strata else [(), *singles, *pairs]:
        cells = table.crossing(names)
        sums = np.bincount(cells.codes, weights)[cells.codes]
        for name, values in numeric.items():
            fits = values is not None and abs(values[0] / sums[0] - 1) < 2e-3 and np.allclose(values, sums, rtol=2e-3)
            if fits and name not in names:
                return names, name
    return None


def _answered_share(table: Table, column: str) -> Vector | None:
    """For each code, the share filled in of the columns that some code lacks wholly; None if there are none."""
    status = table.categories(column)
    codes, count = status.codes + 1, len(status.labels) + 1
    sizes = np.bincount(codes, minlength=count)[1:]
    filled = [np.bincount(codes, ~table[name].missing(), count)[1:] / np.maximum(sizes, 1) for name in table.columns]
    items = [shares for shares in filled if shares[sizes > 0].min(initial=1) < 0.02 and shares.max() > 0.3]
    return np.mean(items, axis=0) if items else None


def _guess_response(table: Table, names: list[str]) -> dict[str, Guess]:
    few = [name for name in names[: 5 * MAX_CANDIDATES] if 2 <= _distinct(table, name) <= MAX_STATUS_CODES]
    worded = [n for n in few if any(re.match("(non.?)?respon", x.casefold()) for x in table.categories(n).labels)]
    for name in [*_named(worded, STATUS), *_named(few, STATUS), *worded]:
        classes = guess_status_classes(table, name)
        if "respondent" in classes:
            reason = "by their words, or by who has answers"
            guesses = {key: Guess(codes, reason) for key, codes in {"nonrespondent": (), **classes}.items()}
            return {"response": Guess(name, "by its name or its codes"), **guesses}
    return {}
