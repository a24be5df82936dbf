"""Somebody else's hot-deck file: its design, and what is known of each item's imputation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calimp_core.design.building import build_design
from calimp_core.design.design import Design
from calimp_core.design.file_design import require_stratified
from calimp_core.design.observed import observed_rows
from calimp_core.errors import Finding, InputError, listing, say, suggestion
from calimp_core.files.categories import Categories
from calimp_core.files.crossing import Crossing, cell_labels
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Vector
from calimp_core.recipe.release import ItemSpec
from calimp_core.recipe.sample import SampleSpec, Selection
from calimp_core.release.flag_free import HotDeck

FEW_RESPONDENTS = 10
LOW_RATE = 0.6


@dataclass(frozen=True, eq=False)
class Item:
    """rates: the response rate of each class. retained: the share that a confidentiality edit left in place."""

    classes: Crossing
    rates: Vector
    retained: float = 1.0

    @property
    def is_imputed(self) -> bool:
        return bool((self.rates * self.retained < 1).any())

    @property
    def deck(self) -> HotDeck:
        """Values that were swapped within the file count as nonresponse (Chen and Shao, section 3.4)."""
        return HotDeck(self.rates * self.retained, self.classes.codes)


@dataclass(frozen=True, eq=False)
class HotDeckFile:
    table: Table
    design: Design
    strata: tuple[str, ...]
    items: dict[str, Item]
    findings: tuple[Finding, ...]


def hot_deck_file(
    table: Table, sample: SampleSpec, specs: Sequence[ItemSpec], selection: Selection = "with_replacement"
) -> HotDeckFile:
    if table.rows == 0:
        raise InputError(f"{table.name} has no data rows.", "Provide a file with one row per unit.")
    if sample.response is not None:
        raise InputError(
            "A file without flags has no response status, but one is named.",
            "Remove it, or give the hot-deck file a design of its own in [imputed_file.sample].",
        )
    design, strata, findings = build_design(observed_rows(table, sample), sample, selection)
    require_stratified(design, "The variance of a file without flags")
    if sample.links:
        raise InputError("A file without flags cannot have links.", "Give the weights after they were divided.")
    items: dict[str, Item] = {}
    for spec in specs:
        name = table.resolve(spec.variable)
        if name in items:
            raise InputError(f'The item "{name}" is described twice.', "Remove one.")
        remedy = "The method is for a file in which every gap was filled by hot deck."
        table.require(name, table[name].missing(), "item", remedy)
        for variable in spec.classes:
            table.require(variable, table.categories(variable).missing, "class variable", "Every unit needs a class.")
        classes = table.crossing(spec.classes)
        # Values from another source with the same mean are as good as observed, so they need no correction.
        items[name] = Item(classes, _rates(spec, classes), 1 - spec.swapped * (spec.swapped_from == "same_file"))
        findings += _cautions(spec, items[name], design)
    for name, item in items.items():
        if filled := [other for other in item.classes.names if other in items and items[other].is_imputed]:
            raise InputError(
                f'The classes of "{name}" use "{filled[0]}", which is itself imputed.',
                "Classes must be made of variables that were observed for every unit.",
            )
    return HotDeckFile(table, design, strata.names, items, tuple(findings))


def _rates(spec: ItemSpec, classes: Crossing) -> Vector:
    labels = Categories(np.arange(classes.count), cell_labels(classes))
    rates = np.full(classes.count, np.nan if spec.response_rate is None else spec.response_rate)
    for label, rate in spec.class_rates.items():
        cell = labels.find(label) if spec.classes else None
        if cell is None:
            remedy = suggestion(label, labels.labels) if spec.classes else "Name the class variables."
            raise InputError(f'"{spec.variable}" has a response rate for "{label}", which is not a class.', remedy)
        if not 0 < rate <= 1:
            raise InputError(
                f'The response rate of "{spec.variable}" in "{label}" is {rate:g}.',
                "It must lie above 0 and at most at 1: write 70% as 0.7.",
            )
        rates[cell] = rate
    if unknown := [classes.describe(cell) for cell in np.flatnonzero(np.isnan(rates)).tolist()]:
        raise InputError(
            say(f'The response rate of "{spec.variable}" is not given for ', listing(unknown), "."),
            "Take it from the file's documentation, or give 1 if nothing was imputed.",
        )
    return rates


def _cautions(spec: ItemSpec, item: Item, design: Design) -> list[Finding]:
    findings, classes = [], item.classes
    few = (item.deck.rates < 1) & (np.bincount(classes.codes) * item.deck.rates < FEW_RESPONDENTS)
    if few.any():
        places = listing([classes.describe(cell) for cell in np.flatnonzero(few).tolist()])
        message = say(f'"{spec.variable}" has fewer than {FEW_RESPONDENTS} respondents for ', places, ".")
        findings.append(Finding("small_class", "variance", message, "The correction tends to be too small there."))
    if design.clusters is not None and item.deck.rates[classes.codes].mean() < LOW_RATE:
        message = f'With clusters and response below {LOW_RATE:.0%}, the correction for "{spec.variable}" is unsteady.'
        findings.append(Finding("low_response_in_clusters", "variance", message, "Intervals may be a little short."))
    if spec.swapped and spec.swapped_from == "other_source":
        message = f'Values of "{spec.variable}" from another source need no correction of the variance.'
        remedy = "The estimates are valid only if that source has the same mean, and for quantiles the same spread."
        findings.append(Finding("swapped_from_other_source", "variance", message, remedy, "note"))
    return findings
