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
    frame, closed, sample = _first_wave()
    files = {"business.csv": rounded_csv(sample), "business_totals.csv": _totals(frame)}
    return Example(Recipe.from_toml(RECIPE), files, Table.from_frame(frame[~closed], "the synthetic population"))


def next_wave() -> tuple[bytes, bytes]:
    """The sample and the totals a year later, with the week of each answer.

    A quarter of each sampled stratum is replaced, most nonrespondents refuse again, and one small firm has grown
    two hundredfold.
    """
    rng, (frame, closed, first) = np.random.default_rng(SEED + 1), _first_wave()
    old = first["enterprise"].str[1:].astype(int).to_numpy()
    growth = frame["industry"].map({name: growth for name, (_, growth) in INDUSTRIES.items()})
    frame["last_year"] = frame["turnover"].where(frame["last_year"].notna() & (frame["turnover"] > 0))
    frame["turnover"] = (frame["turnover"] * growth * rng.gamma(60, 1 / 60, FRAME_SIZE)).round(2)
    closed = closed | (rng.random(FRAME_SIZE) < 0.01 * (frame["size_class"] != "200-").to_numpy())
    drawn = []
    for members in frame.groupby(["industry", "size_class"]).indices.values():
        panel, others = np.intersect1d(members, old), np.setdiff1d(members, old)
        new = rng.choice(others, min(len(panel) // 4, len(others)), replace=False)
        drawn.append(np.sort([*rng.choice(panel, len(panel) - len(new), replace=False), *new]))
    rows = np.concatenate(drawn)
    responded = pd.Series((first["status"] != "nonrespondent").to_numpy(dtype=float), old).reindex(rows).to_numpy()
    sample = _sample(frame, closed, drawn, rng, np.where(rng.random(len(rows)) < 0.7, responded, np.nan))
    small = (sample["size_class"] == "1-9") & (sample["industry"] == "services")
    answered = sample["turnover"].notna() & sample["enterprise"].isin(first["enterprise"][first["turnover"].notna()])
    jumper = (sample["last_year"].where(small & answered) - 4).abs().idxmin()
    sample.loc[jumper, "turnover"] = round(200 * sample.loc[jumper, "last_year"], 2)
    weeks = 1 + rng.binomial(7, np.where(sample["size_class"] == "1-9", 0.2, 0.35))
    return rounded_csv(sample.assign(week=np.where(sample["status"] == "nonrespondent", np.nan, weeks))), _totals(frame)


def _first_wave() -> tuple[pd.DataFrame, np.ndarray, pd.DataFrame]:
    rng = np.random.default_rng(SEED)
    frame, closed = _frame(rng)
    strata = frame.groupby(["industry", "size_class"]).indices
    taken = {key: round(len(members) * SIZE_CLASSES[key[1]][1]) for key, members in strata.items()}
    drawn = [np.sort(rng.choice(strata[key], size, replace=False)) for key, size in taken.items()]
    return frame, closed, _sample(frame, closed, drawn, rng, np.nan)


def _sample(
    frame: pd.DataFrame,
    closed: np.ndarray,
    drawn: list[np.ndarray],
    rng: np.random.Generator,
    habit: np.ndarray | float,
) -> pd.DataFrame:
    """From the rows `drawn` in each stratum. A unit responds if its `habit` is 1, and by chance if it is NaN."""
    rows, taken = np.concatenate(drawn), [len(members) for members in drawn]
    sample = frame.iloc[rows].reset_index(drop=True)
    sizes = np.repeat([len(members) for members in frame.groupby(["industry", "size_class"]).indices.values()], taken)
    responds = rng.random(len(rows)) < sample["size_class"].map({k: v[2] for k, v in SIZE_CLASSES.items()})
    responds = np.where(np.isnan(habit), responds, habit == 1)
    status = np.where(responds, np.where(closed[rows], "closed", "respondent"), "nonrespondent")
    for name, share_missing in (("turnover", 0.25), ("exporter", 0.1)):
        sample.loc[(status != "respondent") | (rng.random(len(rows)) < share_missing), name] = None
    sample.insert(0, "enterprise", [f"E{row:05d}" for row in rows])
    sample.insert(3, "stratum_size", sizes)
    sample.insert(4, "design_weight", sizes / np.repeat(taken, taken))
    sample.insert(5, "status", status)
    return sample


def _totals(frame: pd.DataFrame) -> bytes:
    employees = frame.groupby("industry")["employees"].sum().rename("total").reset_index().assign(of="employees")
    return rounded_csv(pd.concat([margins(frame, [["industry", "size_class"]], []), employees]))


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
