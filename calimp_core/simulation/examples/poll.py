"""A synthetic opt-in poll: no design weights, targets in per cent, and questions that some people skip."""

import numpy as np
import pandas as pd

from calimp_core.files.table import Table
from calimp_core.recipe import Recipe
from calimp_core.simulation.examples.example import Example, rounded_csv

SEED = 2024
ADULTS, RESPONDENTS = 60_000, 1_500
# Each category's share of the adults, its odds of taking part, and its effect on support for the tram line.
TRAITS = {
    "sex": {"female": (0.51, 1.15, 0.15), "male": (0.49, 0.85, -0.15)},
    "age": {"18-29": (0.2, 0.6, 0.7), "30-44": (0.26, 0.9, 0.3), "45-64": (0.32, 1.1, -0.2), "65+": (0.22, 1.3, -0.6)},
    "education": {"basic": (0.25, 0.5, -0.7), "secondary": (0.45, 0.9, -0.1), "university": (0.3, 1.9, 0.8)},
}
SUPPORT = ("Strongly against", "Against", "In favour", "Strongly in favour")
SKIPPED = {"education": 0.04, "q1": 0.08, "q2": 0.05}
RECIPE = """
version = 2

[sample]
file = "poll.csv"
identifier = "respondent_id"

[[variable]]
name = "q1"
label = "View of the new tram line"
order = ["Strongly in favour", "In favour", "Against", "Strongly against"]

[[variable]]
name = "q2"
label = "Trips by bus last week"

[calibration]
model = "sex + age + education"
totals = "poll_targets.csv"
distance = "raking"

[[estimate]]
statistic = "proportion"
variable = "q1"
gaps = "exclude"

[[estimate]]
statistic = "mean"
variable = "q2"
by = ["age"]
gaps = "exclude"
"""


def build() -> Example:
    rng = np.random.default_rng(SEED)
    adults, odds, leaning = pd.DataFrame(), np.ones(ADULTS), np.zeros(ADULTS)
    for name, categories in TRAITS.items():
        shares, own_odds, effects = np.array(list(categories.values())).T
        codes = rng.choice(len(categories), ADULTS, p=shares)
        adults[name], odds, leaning = (
            np.array(list(categories))[codes],
            odds * own_odds[codes],
            leaning + effects[codes],
        )
    adults["q1"] = np.array(SUPPORT)[np.digitize(leaning + rng.logistic(size=ADULTS), [-1.4, 0.0, 1.3])]
    adults["q2"] = rng.poisson(rng.gamma(1.5, 2 * np.exp(0.4 * leaning))).astype(float)
    poll = adults.iloc[rng.choice(ADULTS, RESPONDENTS, replace=False, p=odds / odds.sum())].reset_index(drop=True)
    for name, share in SKIPPED.items():
        poll[name] = poll[name].mask(rng.random(RESPONDENTS) < share)
    poll.insert(0, "respondent_id", [f"R{number:04d}" for number in range(1, RESPONDENTS + 1)])
    targets = [
        (name, category, round(100 * (adults[name] == category).mean(), 1))
        for name, categories in TRAITS.items()
        for category in categories
    ]
    files = {
        "poll.csv": rounded_csv(poll),
        "poll_targets.csv": rounded_csv(pd.DataFrame(targets, columns=["Variable", "Category", "Percent"])),
    }
    return Example(Recipe.from_toml(RECIPE), files, Table.from_frame(adults, "the synthetic population"))
