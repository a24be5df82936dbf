"""Principle (i): how response varies between categories (Lundström and Särndal 2001, sections 3.2 and 10.2.3)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from calimp_core.design.design import Design
from calimp_core.design.sample import Sample
from calimp_core.diagnostics.candidates import nonrespondents, table_categories
from calimp_core.diagnostics.outcomes import outcomes
from calimp_core.files.crossing import Crossing, cross
from calimp_core.linalg.arrays import Indices, Mask, Vector, divide, from_entries, group_sums
from calimp_core.linalg.residuals import Residuals
from calimp_core.recipe.waves import FieldworkSpec

RATE_COLUMNS = ["sampled", "respondents", "rate", "weighted_rate", "se", "ci_low", "ci_high", "population"]


@dataclass(frozen=True)
class Explained:
    """A weighted sum of squares and its part between groups. `chance` is the share that random groups would take."""

    between: float
    total: float
    chance: float

    @property
    def share(self) -> float:
        return self.between / self.total if self.total > 0 else np.nan

    @property
    def adjusted_share(self) -> float:
        """With equal weights this is the adjusted R², cut off at 0."""
        return (
            float(np.maximum((self.share - self.chance) / (1 - self.chance), 0)) if self.chance < 1 - 1e-9 else np.nan
        )


class Variation:
    """The weighted sum of squares of some variables over `rows`, ready to be split by one grouping after another."""

    def __init__(self, variables: Iterable[Vector], weights: Vector, rows: Mask) -> None:
        self._rows = np.flatnonzero(rows)
        self._weights = weights = weights[self._rows]
        self._squared, self._size = weights**2, weights.sum()
        shifted = [values[self._rows] - values[self._rows[0]] for values in variables]  # A constant is then exactly 0.
        deviations = [values - weights @ values / self._size for values in shifted]
        self._weighted = [weights * values for values in deviations]
        self._total = float(sum(weights @ values**2 for values in deviations))

    def between(self, codes: Indices) -> Explained:
        """Σ_p N_p (mean_p − mean)², with N_p = Σ_p weights. For the response indicator this is eq. 10.2.14."""
        groups = codes[self._rows]
        sizes = np.bincount(groups, self._weights)
        between = divide(sum(np.bincount(groups, values) ** 2 for values in self._weighted), sizes, otherwise=0.0).sum()
        taken_by_mean = self._squared.sum() / self._size
        taken_by_groups = divide(np.bincount(groups, self._squared), sizes, otherwise=0.0).sum()
        chance = divide(taken_by_groups - taken_by_mean, self._size - taken_by_mean, otherwise=1.0)
        return Explained(float(between), self._total, float(chance))


def why_no_response_analysis(sample: Sample) -> str | None:
    if nonrespondents(sample).any():
        return None
    if sample.spec.respondents_only:
        return "The file holds respondents only, so there is nobody to compare them with."
    if not sample.spec.response:
        return "No response column is named, so there is no variation in response to explain."
    return "Every eligible unit in the file is a respondent, so there is no variation in response to explain."


def rates_by_cell(design: Design, responded: Mask, cells: Crossing, level: float) -> pd.DataFrame:
    """Response rates, with Wilson intervals at the effective sample size. Rows outside `cells` do not count."""
    inside, codes = cells.codes >= 0, np.maximum(cells.codes, 0)
    weights = design.weights * inside
    squared, halves = weights**2, 2 * codes + responded
    counts, sizes = (group_sums(values, halves, 2 * cells.count).reshape(-1, 2) for values in (inside, weights))
    sampled, respondents, population = counts.sum(axis=1), counts[:, 1], sizes.sum(axis=1)
    rate = sizes[:, 1] / population
    linearised = (np.column_stack([-rate, 1 - rate]) / population[:, None]).ravel()[halves]
    by_cell = Residuals(from_entries(codes[:, None], linearised[:, None], cells.count))
    # Response is random in a census too, so what the finite population correction takes off is put back.
    variance = np.maximum(design.residual_variance(by_cell, weights, (design.diagonal - 1) * squared), 0)
    kish = population**2 / group_sums(squared, codes, cells.count)
    effective = np.minimum(np.where(variance > 1e-18, divide(rate * (1 - rate), variance), kish), sampled)
    low, high = wilson_interval(rate, effective, level)
    columns = [sampled.astype(int), respondents.astype(int), respondents / sampled, rate, np.sqrt(variance), low, high]
    return pd.DataFrame(dict(zip(RATE_COLUMNS, [*columns, population], strict=True)))


def wilson_interval(share: Vector, size: Vector, level: float) -> tuple[Vector, Vector]:
    pull = NormalDist().inv_cdf((1 + level) / 2) ** 2 / size
    centre, half = share + pull / 2, np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return np.clip((centre - half) / (1 + pull), 0, share), np.clip((centre + half) / (1 + pull), share, 1)


def eligible_cells(sample: Sample, names: Sequence[str], groups: int) -> Crossing:
    """The cells of the units that are not known to be outside the population."""
    return cross(names, [table_categories(sample, name, groups) for name in names], ~sample.response.out_of_scope)


def response_table(sample: Sample, cells: Crossing, level: float) -> pd.DataFrame:
    """The rates of a one-way or two-way classification, after `variable`, `category`, `variable_2` and so on."""
    labels: dict[str, object] = {}
    for suffix, name, variable in zip(("", "_2"), cells.names, cells.variables, strict=False):
        labels |= {f"variable{suffix}": name, f"category{suffix}": variable.to_objects()}
    rates = rates_by_cell(sample.design, sample.response.respondent, cells, level)
    return pd.DataFrame({**labels, **rates})


def response_variation(sample: Sample) -> Variation:
    return Variation([sample.response.respondent.astype(float)], sample.design.weights, ~sample.response.out_of_scope)


def outcome_rates(sample: Sample, fieldwork: FieldworkSpec | None = None) -> pd.DataFrame:
    """Response rates in the manner of AAPOR's Standard Definitions, by how unknown eligibility is counted.

    They have the even numbers where partial interviews are among the respondents.
    """
    with_partial = fieldwork is not None and (outcomes(sample, fieldwork).partial & sample.response.respondent).any()
    response = sample.response
    classes = (response.respondent, response.nonrespondent, response.unknown_eligibility, response.out_of_scope)
    table = {
        "measure": [*(f"RR{number + with_partial}" for number in (1, 3, 5)), "e"],
        "definition": [
            "Response rate if all units of unknown eligibility are eligible",
            "Response rate if the share e of them is eligible",
            "Response rate if none of them is eligible",
            "Eligible share of the units whose eligibility is known",
        ],
    }
    figures = {}
    for column, weights in (("rate", np.ones(sample.table.rows)), ("weighted_rate", sample.design.weights)):
        responded, silent, unknown, ineligible = (weights[rows].sum() for rows in classes)
        eligible = responded + silent
        share = eligible / (eligible + ineligible)
        figures[column] = [*(responded / (eligible + counted * unknown) for counted in (1, share, 0)), share]
    return pd.DataFrame({**table, **figures})
