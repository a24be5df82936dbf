"""Cells with few respondents, and merges of categories that would mend them."""

import re
from collections.abc import Sequence

import numpy as np

from calimp_core.auxiliary.model import Term, term_text
from calimp_core.auxiliary.recode import MISSING_LABEL
from calimp_core.design.sample import Sample
from calimp_core.errors import Finding, Severity, counted, listing, say
from calimp_core.files.categories import natural_order
from calimp_core.files.crossing import Crossing
from calimp_core.linalg.arrays import Dense, Mask, Vector, divide, group_sums

MAX_CATEGORIES_MERGED = 2000
_ORDERED = re.compile(r"\d")


def is_small(respondents: Vector, represented: Vector, minimum: int) -> Mask:
    """A cell whose respondents stand for nobody but themselves is never small."""
    return (respondents < minimum) & (represented > respondents + 1e-9)


def _counts(sample: Sample, cells: Crossing) -> tuple[Vector, Vector]:
    """Each cell's respondents, and the units that it stands for."""
    rows = cells.codes >= 0
    codes, represented = cells.codes[rows], np.maximum(sample.design.weights[rows], 1)
    return group_sums(sample.responding[rows], codes, cells.count), group_sums(represented, codes, cells.count)


def small_cells(sample: Sample, terms: tuple[Term, ...], minimum: int) -> list[Finding]:
    """One finding for each term with small cells: a warning below half the minimum, and else a note."""
    findings = []
    for names in dict.fromkeys(tuple(filter(sample.is_categorical, term)) for term in terms):
        cells = sample.table.crossing(names)
        respondents, represented = _counts(sample, cells)
        small = np.flatnonzero(is_small(respondents, represented, minimum))
        if not names or not len(small):
            continue
        small = small[np.argsort(respondents[small], kind="stable")]
        worst = listing(
            [say(cells.describe(cell), f" ({respondents[cell]:.0f})") for cell in small[:3]], total=len(small)
        )
        message = say(
            f"{term_text(names)} has {counted(len(small), 'cell')} with fewer than {minimum} respondents: ",
            worst,
            ". Small cells make the weights unstable and the standard errors too small.",
        )
        remedy = "Merge categories" + (", or use the variables without crossing them." if len(names) > 1 else ".")
        severity: Severity = "warning" if respondents[small[0]] < minimum / 2 else "note"
        findings.append(Finding("small_cell", "auxiliary", message, remedy, severity))
    return findings


def suggested_merges(
    sample: Sample, name: str, minimum: int, within: Sequence[str] = (), unsampled: Sequence[str] = ()
) -> dict[str, tuple[str, ...]]:
    """Merges, as in a recode, after which no cell of `name` crossed with `within` is small.

    The smallest category joins the one with the nearest response rate, which loses the least of what the
    variable says about response. Categories that all hold numbers are ordered, and join a neighbour.
    `unsampled` are categories that only the totals have. Empty if nothing is small, or if only merging all
    categories into one would do.
    """
    variable, others = sample.table.categories(name), sample.table.crossing(within)
    labels, rows = [*variable.labels, *unsampled], ~variable.missing & (others.codes >= 0)
    if len(labels) > MAX_CATEGORIES_MERGED:
        return {}
    cell = variable.codes[rows].astype(np.intp) * others.count + others.codes[rows]

    def sums(values: Vector | Mask) -> Dense:
        return group_sums(values[rows], cell, len(labels) * others.count).reshape(len(labels), others.count)

    weights = np.maximum(sample.design.weights, 1)
    counts = np.stack([sums(sample.responding), sums(weights), sums(weights * sample.responding)], axis=1)
    counts[len(variable.labels) :, 1, :1] = 1e-6
    ordered = all(_ORDERED.search(label) for label in labels if label != MISSING_LABEL)
    order = [code for code in _places(labels, len(variable.labels)) if counts[code, 1].any()]
    groups = _merged_groups(counts[order], minimum, ordered)
    members = [tuple(labels[order[place]] for place in group) for group in groups if len(group) > 1]
    return {merged_label(group): group for group in members} if len(groups) > 1 else {}


def merged_label(labels: Sequence[str]) -> str:
    return " + ".join(labels) if len(labels) <= 4 else f"{labels[0]} + … + {labels[-1]} ({len(labels)} categories)"


def _places(labels: Sequence[str], sampled: int) -> list[int]:
    """The sample's order, with each further label before the first that follows it in natural order."""
    order = list(range(sampled))
    for code in range(sampled, len(labels)):
        later = (
            place for place, other in enumerate(order) if natural_order(labels[other]) > natural_order(labels[code])
        )
        order.insert(next(later, len(order)), code)
    return order


def _merged_groups(counts: Dense, minimum: int, ordered: bool) -> list[list[int]]:
    """`counts` is (categories, 3, other cells): respondents, Σ d over the sample and Σ d over respondents."""
    groups = [[place] for place in range(len(counts))]
    while len(groups) > 1:
        small = is_small(counts[:, 0], counts[:, 1], minimum)
        if not small.any():
            break
        worst = int(np.where(small, counts[:, 0], np.inf).min(axis=1).argmin())
        respondents, represented, responded = counts.sum(axis=2).T
        rates = divide(responded, represented, otherwise=0.0)
        # Without respondents the rate says nothing, and the smallest partner hides the least.
        distance = np.abs(rates - rates[worst]) if respondents[worst] else respondents.copy()
        if ordered:
            distance[np.abs(np.arange(len(groups)) - worst) > 1] = np.inf
        distance[worst] = np.inf
        partner = int(distance.argmin())
        counts[partner] += counts[worst]
        groups[partner] = sorted(groups[partner] + groups[worst])
        counts = np.delete(counts, worst, axis=0)
        del groups[worst]
    return groups
