"""A synthetic business survey: skewed, with a take-all stratum, item nonresponse and overcoverage."""

import numpy as np
import pandas as pd

from calimp_core.files.table import Table
from calimp_core.recipe import Recipe
from calimp_core.simulation.examples.example import Example, margins, rounded_csv

SEED = 2011
FRAME_SIZE = 12_000
# Turnover per employee in millions, and growth since last year.
INDUSTRIES = {"construction": (1.6, 1.02), "manufacturing": (2.4, 1.06), "services": (1.1, 1.09), "trade": (3.6, 1.04)}
# The least number of employees, the sampling fraction and the response probability.
SIZE_CLASSES = {"1-9": (1, 0.05, 0.72), "10-49": (10, 0.15, 0.8), "50-199": (50, 0.45, 0.87), "200-": (200, 1.0, 0.95)}
RECIPE = """
version = 2

[sample]
file = "business.csv"
identifier = "enterprise"
weight = "design_weight"
strata = ["industry", "size_class"]
population_size = "stratum_size"
response = "status"
respondent = ["respondent"]
nonrespondent = ["nonrespondent"]
overcoverage = ["closed"]

[calibration]
model = "industry:size_class + industry:employees"
totals = "business_totals.csv"

[[imputation]]
variable = "turnover"
groups = ["industry"]
methods = [{ method = "ratio", using = ["last_year"] }, { method = "ratio", using = ["employees"] }]
range = [0, inf]

[[imputation]]
variable = "exporter"
groups = ["industry", "size_class"]
methods = [{ method = "nearest_neighbour", using = ["employees"] }]

[[estimate]]
statistic = "total"
variable = "turnover"
by = ["industry"]

[[estimate]]
name = "turnover per employee"
statistic = "ratio"
variable = "turnover"
denominator = "employees"
by = ["industry"]

[[estimate]]
statistic = "proportion"
variable = "exporter"
category = "yes"
by = ["industry"]

[variance]
include_model_bias = true
"""


def build() -> Example:
    rng = np.random.default_rng(SEED)
    frame, closed = _frame(rng)
    strata = frame.groupby(["industry", "size_class"]).indices
    taken = {key: round(len(members) * SIZE_CLASSES[key[1]][1]) for key, members in strata.items()}
    rows = np.concatenate([np.sort(rng.choice(strata[key], size, replace=False)) for key, size in taken.items()])
    sample = frame.iloc[rows].reset_index(drop=True)
    sizes = np.repeat([len(members) for members in strata.values()], list(taken.values()))
    responds = rng.random(len(rows)) < sample["size_class"].map({k: v[2] for k, v in SIZE_CLASSES.items()})
    status = np.where(responds, np.where(closed[rows], "closed", "respondent"), "nonrespondent")
    for name, share_missing in (("turnover", 0.25), ("exporter", 0.1)):
        sample.loc[(status != "respondent") | (rng.random(len(rows)) < share_missing), name] = None
    sample.insert(0, "enterprise", [f"E{row:05d}" for row in rows])
    sample.insert(3, "stratum_size", sizes)
    sample.insert(4, "design_weight", sizes / np.repeat(list(taken.values()), list(taken.values())))
    sample.insert(5, "status", status)
    employees = frame.groupby("industry")["employees"].sum().rename("total").reset_index().assign(of="employees")
    totals = pd.concat([margins(frame, [["industry", "size_class"]], []), employees])
    files = {"business.csv": rounded_csv(sample), "business_totals.csv": rounded_csv(totals)}
    return Example(Recipe.from_toml(RECIPE), files, Table.from_frame(frame[~closed], "the synthetic population"))


def _frame(rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """The frame, and which of its enterprises have closed."""
    industry = rng.choice(len(INDUSTRIES), FRAME_SIZE, p=[0.2, 0.2, 0.35, 0.25])
    productivity, growth = np.array(list(INDUSTRIES.values()))[industry].T
    employees = np.ceil(rng.lognormal(1.7, 1.45, FRAME_SIZE))
    size_class = np.searchsorted([least for least, _, _ in SIZE_CLASSES.values()], employees, "right") - 1
    # Gamma variables whose variance is proportional to their mean, as ratio imputation assumes.
    last_year = rng.gamma(employees * productivity / 1.5, 1.5) + 0.1
    turnover = rng.gamma(last_year * growth / 0.6, 0.6)
    exports = rng.random(FRAME_SIZE) < 1 / (1 + np.exp(2.6 - 0.6 * np.log(employees) - 0.9 * (industry == 1)))
    frame = {
        "industry": np.array(list(INDUSTRIES))[industry],
        "size_class": np.array(list(SIZE_CLASSES))[size_class],
        "employees": employees,
        "last_year": np.where(rng.random(FRAME_SIZE) < 0.3, np.nan, last_year.round(2)),
        "turnover": turnover.round(2),
        "exporter": np.where(exports, "yes", "no"),
    }
    return pd.DataFrame(frame), rng.random(FRAME_SIZE) < np.array([0.07, 0.03, 0.01, 0.0])[size_class]
