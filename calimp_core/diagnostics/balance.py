"""Respondents against the sample and the population, before and after weighting."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calimp_core.auxiliary.matching import match_totals
from calimp_core.auxiliary.matrix import Block, ModelMatrix, model_matrix, require_values
from calimp_core.auxiliary.totals import Totals
from calimp_core.calibration.weighting import Weighting
from calimp_core.design.sample import Sample
from calimp_core.diagnostics.subjects import responded
from calimp_core.errors import InputError, joined
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Mask, Vector, divide, group_sums

MAX_CATEGORIES = 5000
COLUMNS = (
    *("variable", "category", "respondents", "sample", "weighted", "population"),
    *("gap_before", "gap_sample", "gap_after", "note"),
)


@dataclass(frozen=True, eq=False)
class Profile:
    """One variable's mean, or the shares of its categories, under any weights. `rows` are the units that count."""

    sample: Sample
    name: str
    rows: Mask

    @cached_property
    def block(self) -> Block:
        table = self.sample.table
        block = model_matrix(table, [(self.name,)], self.sample.is_categorical, self.rows).blocks[0]
        require_values(table, block, self.sample.responding & self.rows, "variable", "All respondents need it.")
        if block.cells.count > MAX_CATEGORIES:
            raise InputError(f'"{self.name}" has {block.cells.count:,} categories.', "Merge or group them.")
        return block

    @property
    def categories(self) -> list[str]:
        cells = self.block.cells
        return [cells.values(cell)[0] for cell in range(cells.count)] if cells.names else [""]

    @property
    def known_for_sample(self) -> bool:
        return not (self.sample.spec.respondents_only or (self.block.missing & self.rows).any())

    def sums(self, weights: Vector) -> Vector:
        """Σ weights in each category, over the units that have a value."""
        cells = self.block.cells
        return group_sums(weights * ~self.block.missing, np.maximum(cells.codes, 0), cells.count)

    def means(self, weights: Vector, about: float = 0.0, power: int = 1) -> Vector:
        values = 1.0 if self.block.values is None else (np.nan_to_num(self.block.values) - about) ** power
        return divide(self.sums(weights * values), weights @ ~self.block.missing)

    def deviations(self) -> Vector:
        """The design-weighted standard deviation of the variable, or of each category's indicator."""
        d = self.sample.design.weights
        means = self.means(d)
        return np.sqrt(np.abs(means * (1 - means)) if self.block.values is None else self.means(d, means[0], 2))

    def population_means(self, totals: Totals) -> Vector:
        table = self.sample.table
        figures, _ = match_totals(table, ModelMatrix((self.block,), table.rows), totals)
        if self.block.values is None:
            return divide(figures, figures.sum())
        return divide(figures, match_totals(table, model_matrix(table, [()], self.sample.is_categorical), totals)[0])


def represented_rows(weighting: Weighting) -> Mask:
    """The units of the population that the weights stand for: the frame, or under direct estimation the target."""
    sample = weighting.sample
    return ~sample.response.out_of_scope | (weighting.spec.coverage != "direct")


def balance_table(
    weighting: Weighting, names: tuple[str, ...], totals: Totals | None, with_totals: frozenset[str]
) -> pd.DataFrame:
    """Means and shares. The gaps are from the population, or else from the sample, in standard deviations."""
    frames = []
    for name in names:
        profile = Profile(weighting.sample, name, represented_rows(weighting))
        try:
            frames.append(_balance(profile, weighting, totals if name in with_totals else None))
        except InputError as error:
            frames.append(pd.DataFrame({"variable": [name], "category": "", "note": error.note}))
    return pd.concat(frames or [pd.DataFrame()], ignore_index=True).reindex(columns=COLUMNS)


def _balance(profile: Profile, weighting: Weighting, totals: Totals | None) -> pd.DataFrame:
    d = weighting.sample.design.weights
    respondents, weighted = profile.means(d * responded(weighting.sample)), profile.means(weighting.weights)
    unknown = np.full(len(weighted), np.nan)
    sample, population = profile.means(d) if profile.known_for_sample else unknown, unknown
    note = "" if profile.known_for_sample else "Not known for nonrespondents."
    if totals is not None:
        try:
            population = profile.population_means(totals)
        except InputError as error:
            note = joined(" ", [note, error.note])
    reference, deviations = np.where(np.isnan(population), sample, population), profile.deviations()
    gaps = (divide(means - reference, deviations).round(9) + 0.0 for means in (respondents, sample, weighted))
    columns = (profile.name, profile.categories, respondents, sample, weighted, population, *gaps, note)
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
