"""A synthetic survey modelled on the Survey on Life and Health (Lundström and Särndal 2001, Example 3.2.4).

Response and the four dichotomous study variables follow logistic models fitted to Lundström and Särndal's Tables
3.2.1-3.2.12. `birth_quarter` and `postcode_digit` are noise: they are unrelated to everything else.
"""

import numpy as np
import pandas as pd

from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Vector
from calimp_core.recipe import Recipe
from calimp_core.simulation.examples.example import Example, margins, rounded_csv

SEED = 2001
SIZES = dict(zip("ABCDEFGHI", (18000, 11000, 7500, 6500, 4000, 3500, 3500, 3000, 3000), strict=True))
PER_STRATUM = 500
LABELS = {
    "sex": ("male", "female"),
    "age_group": ("18-34", "35-49", "50-64", "65-79"),
    "birth": ("Nordic", "other"),
    "income_group": ("0-149", "150-299", "300-"),
    "civil_status": ("married", "other"),
    "education": ("level 1", "level 2", "level 3"),
}
# Per cent, for the categories of LABELS in order.
RESPONSE_RATES = (60.1, 71.2, 54.9, 61.0, 72.5, 78.2, 66.7, 50.8, 60.8, 70.0, 70.2, 72.7, 58.7, 63.7, 65.4, 75.6)
PREVALENCES = {
    "poor_health": (7.5, 8.9, 4.3, 6.6, 10.6, 10.9, 8.0, 11.7, 10.0, 7.2, 4.0, 8.2, 8.2, 10.5, 7.3, 4.6),
    "afraid_after_dark": (7.8, 21.1, 11.8, 11.4, 14.3, 23.4, 14.7, 18.3, 18.6, 12.6, 8.1, 13.8, 16.3, 19.1, 12.6, 12.9),
    "housing_problems": (2.6, 2.4, 5.9, 2.8, 1.0, 0.8, 2.4, 4.2, 3.8, 1.5, 1.0, 1.1, 4.3, 1.7, 3.2, 1.8),
    "poor_finances": (19.6, 19.8, 31.0, 26.6, 12.5, 9.6, 19.2, 28.5, 25.3, 16.5, 6.9, 14.1, 26.5, 17.5, 21.6, 16.8),
}
RECIPE = """
version = 2

[sample]
file = "life_and_health.csv"
identifier = "person"
weight = "design_weight"
strata = ["municipality"]
population_size = "municipality_size"
response = "status"
respondent = ["respondent"]
nonrespondent = ["no contact", "refusal"]

[calibration]
model = "municipality:sex:age_group + birth + education + civil_status"
totals = "life_and_health_totals.csv"

[[imputation]]
variable = "sitting_hours"
methods = [{ method = "regression", using = ["municipality", "sex", "age_group", "education"] }]

[[estimate]]
statistic = "mean"
variable = "poor_finances"
by = ["municipality"]

[[estimate]]
statistic = "mean"
variable = "sitting_hours"
by = ["sex"]

[[estimate]]
statistic = "total"
variable = "afraid_after_dark"
by = ["age_group"]
"""


def build() -> Example:
    rng = np.random.default_rng(SEED)
    population, propensity = _population(rng)
    strata = population.groupby("municipality").indices.values()
    rows = np.concatenate([np.sort(rng.choice(members, PER_STRATUM, replace=False)) for members in strata])
    sample = population.iloc[rows].reset_index(drop=True)
    responds = rng.random(len(rows)) < propensity[rows]
    sample.loc[~responds, [*PREVALENCES, "sitting_hours"]] = np.nan
    sample.loc[rng.random(len(rows)) < 0.15, "sitting_hours"] = np.nan
    size = sample["municipality"].map(SIZES)
    sample.insert(0, "person", rows + 100_001)
    sample.insert(2, "municipality_size", size)
    sample.insert(3, "design_weight", size / PER_STRATUM)
    sample.insert(4, "status", np.where(responds, "respondent", rng.choice(["no contact", "refusal"], len(rows))))
    others = ["birth", "income_group", "civil_status", "education", "birth_quarter", "postcode_digit"]
    totals = margins(population, [["municipality", "sex", "age_group"], *([name] for name in others)], ["income"])
    files = {"life_and_health.csv": rounded_csv(sample), "life_and_health_totals.csv": rounded_csv(totals)}
    return Example(Recipe.from_toml(RECIPE), files, Table.from_frame(population, "the synthetic population"))


def _population(rng: np.random.Generator) -> tuple[pd.DataFrame, Vector]:
    size = sum(SIZES.values())
    sex, birth = rng.integers(0, 2, size), (rng.random(size) < 0.07).astype(int)
    age = rng.choice(4, size, p=[0.28, 0.27, 0.26, 0.19])
    education = np.searchsorted([-0.44, 1.4], rng.normal(0.25 - 0.18 * age, 0.98))
    unmarried = (rng.random(size) < np.array([0.78, 0.46, 0.35, 0.38])[age]).astype(int)
    log_income = 4.92 + np.array([-0.2, 0.2, 0.2, -0.2])[age] - 0.15 * sex + 0.22 * education - 0.15 * birth
    income = np.exp(rng.normal(log_income, 0.42)).round()
    codes = [sex, age, birth, np.searchsorted([150, 300], income, "right"), unmarried, education]

    columns = {"municipality": np.repeat(list(SIZES), list(SIZES.values()))}
    columns |= {name: np.array(labels)[code] for (name, labels), code in zip(LABELS.items(), codes, strict=True)}
    columns["income"] = income
    columns["birth_quarter"] = rng.choice(["Q1", "Q2", "Q3", "Q4"], size)
    columns["postcode_digit"] = rng.choice(["even", "odd"], size)
    for name, rates in PREVALENCES.items():
        columns[name] = (rng.random(size) < _fitted_probabilities(codes, rates)).astype(float)
    sitting = 6.2 - 0.5 * sex + np.array([0.9, 0.2, -0.2, -0.6])[age] + 0.7 * education
    columns["sitting_hours"] = (sitting + rng.gamma(9, 0.6, size) - 5.4).clip(0.5).round(1)
    return pd.DataFrame(columns), _fitted_probabilities(codes, RESPONSE_RATES)


def _fitted_probabilities(codes: list[Indices], per_cent: tuple[float, ...]) -> Vector:
    """Main-effects logistic probabilities whose category means come near `per_cent`, by iterative fitting."""
    shape = [len(labels) for labels in LABELS.values()]
    cell = np.ravel_multi_index(codes, shape)
    counts = np.bincount(cell, minlength=np.prod(shape))
    targets = np.split(np.array(per_cent) / 100, np.cumsum(shape)[:-1])
    odds = np.ones(len(counts))
    for _ in range(40):
        for category, target in zip(np.unravel_index(np.arange(len(counts)), shape), targets, strict=True):
            mean = np.bincount(category, counts * odds / (1 + odds)) / np.bincount(category, counts)
            odds *= (target / (1 - target) * (1 - mean) / mean)[category]
    return (odds / (1 + odds))[cell]
