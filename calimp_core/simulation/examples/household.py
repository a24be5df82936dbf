"""A synthetic two-stage household survey, and a second sample of its population as a hot-deck file without flags."""

import numpy as np
import pandas as pd

from calimp_core.files.table import Table
from calimp_core.recipe import Recipe
from calimp_core.simulation.examples.example import Example, margins, rounded_csv
from calimp_core.variables.preparing import prepared

SEED = 2019
# Areas in the population, areas in the sample, and the level of log income.
REGIONS = {"east": (260, 40, 0.08), "north": (140, 28, -0.08), "south": (220, 36, 0.0), "west": (180, 32, 0.02)}
PER_AREA = 18
HOT_DECK_RATES = {"income": {"owner": 0.75, "tenant": 0.6}, "spending": {"owner": 0.8, "tenant": 0.7}}
RECIPE = """
version = 2

[sample]
file = "household.csv"
identifier = "household"
weight = "design_weight"
strata = ["region"]
cluster = "area"
subsampled = true
response = "status"
respondent = ["respondent"]
nonrespondent = ["nonrespondent"]

[[variable]]
name = "rent"
applies = 'tenure = "tenant"'

[calibration]
model = "region + tenure + household_size"
totals = "household_totals.csv"

[[imputation]]
variable = "income"
groups = ["region"]
methods = [{ method = "ratio", using = ["taxed_income"] }]

[[imputation]]
variable = "spending"
groups = ["region"]
methods = [{ method = "regression", using = ["taxed_income", "household_size", "tenure"] }]

[[imputation]]
variable = "rent"
methods = [{ method = "regression", using = ["taxed_income", "household_size", "region"] }]

[[estimate]]
statistic = "mean"
variable = "income"
by = ["region"]

[[estimate]]
statistic = "total"
variable = "spending"
by = ["region"]

[[estimate]]
name = "spending per income"
statistic = "ratio"
variable = "spending"
denominator = "income"

[[estimate]]
statistic = "mean"
variable = "rent"
by = ["region"]

[release]
variables = ["income", "spending"]
statistic = "mean"
by = ["region"]
bounds = { income = [0, inf], spending = [0, inf] }

[imputed_file.sample]
file = "household_hot_deck.csv"
weight = "weight"
strata = ["region"]
cluster = "area"
subsampled = true

[[imputed_file.item]]
variable = "income"
classes = ["tenure"]
class_rates = { owner = 0.75, tenant = 0.6 }

[[imputed_file.item]]
variable = "spending"
classes = ["tenure"]
class_rates = { owner = 0.8, tenant = 0.7 }

[[imputed_file.estimate]]
statistic = "mean"
variable = "income"
by = ["tenure"]

[[imputed_file.estimate]]
statistic = "median"
variable = "income"

[[imputed_file.estimate]]
name = "spending per income"
statistic = "ratio"
variable = "spending"
denominator = "income"
"""


def build() -> Example:
    rng = np.random.default_rng(SEED)
    population = _population(rng)
    totals = margins(population, [["region"], ["tenure"], ["household_size"]], ["taxed_income"])
    files = {
        "household.csv": _with_nonresponse(_two_stage_sample(population, rng), rng),
        "household_totals.csv": totals,
        "household_hot_deck.csv": _hot_deck_file(_two_stage_sample(population, rng), rng),
    }
    contents = {name: rounded_csv(frame) for name, frame in files.items()}
    recipe = Recipe.from_toml(RECIPE)
    return Example(
        recipe, contents, prepared(Table.from_frame(population, "the synthetic population"), recipe.variable, (), {})
    )


def _population(rng: np.random.Generator) -> pd.DataFrame:
    """Amounts are in thousands a year."""
    areas, _, levels = np.array(list(REGIONS.values())).T
    area_region = np.repeat(np.arange(len(REGIONS)), areas.astype(int))
    area = np.repeat(np.arange(len(area_region)), rng.integers(50, 150, len(area_region)))
    size, wealth = len(area), rng.normal(levels[area_region], 0.09)[area]
    persons = rng.choice(4, size, p=[0.38, 0.32, 0.13, 0.17])
    owns = rng.random(size) < 1 / (1 + np.exp(0.2 - 0.45 * persons - 3 * wealth))
    taxed = np.exp(rng.normal(5.6 + wealth + 0.16 * persons + 0.15 * owns, 0.35))
    # A gamma variable whose variance is proportional to its mean, as ratio imputation assumes.
    income = rng.gamma(1.08 * taxed / 25, 25)
    spending = (70 + 0.5 * income + 25 * persons) * rng.gamma(30, 1 / 30, size)
    rent = (35 + 0.08 * taxed + 9 * persons) * np.random.default_rng([SEED, 1]).gamma(25, 1 / 25, size)
    return pd.DataFrame(
        {
            "region": np.array(list(REGIONS))[area_region[area]],
            "area": area + 1001,
            "tenure": np.where(owns, "owner", "tenant"),
            "household_size": np.array(["1 person", "2 persons", "3 persons", "4 or more"])[persons],
            "taxed_income": taxed.round(1),
            "income": income.round(1),
            "spending": spending.round(1),
            "rent": np.where(owns, np.nan, rent.round(1)),
        }
    )


def _two_stage_sample(population: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Areas with probability proportional to size, then a fixed number of households in each."""
    rows, weights = [], []
    for region, (_, taken, _) in REGIONS.items():
        members = np.flatnonzero(population["region"] == region)
        area = population["area"].to_numpy()[members]
        step = len(members) / taken
        for chosen in area[(rng.uniform(0, step) + step * np.arange(taken)).astype(int)]:
            rows.append(np.sort(rng.choice(members[area == chosen], PER_AREA, replace=False)))
            weights.append(step / PER_AREA)
    sample = population.iloc[np.concatenate(rows)]
    sample.insert(2, "design_weight", np.repeat(weights, PER_AREA))
    return sample


def _with_nonresponse(sample: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    propensity = 0.74 + 0.12 * (sample["tenure"] == "owner") - 0.1 * (sample["household_size"] == "1 person")
    responds = rng.random(len(sample)) < propensity
    silent_on_money = rng.random(len(sample)) < 0.2
    for name, share_missing in (("income", 0.12), ("spending", 0.08)):
        sample.loc[~responds | silent_on_money | (rng.random(len(sample)) < share_missing), name] = np.nan
    sample.loc[~responds | silent_on_money, "rent"] = np.nan
    sample.insert(0, "household", [f"H{row:05d}" for row in sample.index])
    sample.insert(4, "status", np.where(responds, "respondent", "nonrespondent"))
    return sample


def _hot_deck_file(sample: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Each item is filled on its own within tenure, from donors drawn in proportion to their weights."""
    weights = sample["design_weight"].to_numpy()
    for name, rates in HOT_DECK_RATES.items():
        values = sample[name].to_numpy(copy=True)
        for tenure, rate in rates.items():
            members = rng.permutation(np.flatnonzero(sample["tenure"] == tenure))
            donors, recipients = np.split(members, [round(rate * len(members))])
            values[recipients] = rng.choice(values[donors], len(recipients), p=weights[donors] / weights[donors].sum())
        sample[name] = values
    return sample.drop(columns=["taxed_income", "rent"]).rename(columns={"design_weight": "weight"})
