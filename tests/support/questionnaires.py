"""A synthetic survey of persons in households, with questions that are put to some of them only."""

import numpy as np
import pandas as pd

from tests.support.surveys import analyse

HOUSEHOLDS = {"weight": "d", "cluster": "home", "identifier": "person"}
SKIPS = [{"name": "employed", "applies": "age >= 16"}, {"name": "wage", "applies": 'employed = "yes"'}]


def persons(seed=0, homes=150):
    """Everybody answered. Adults say whether they are employed, the employed give a wage, and a home has one rent."""
    rng = np.random.default_rng(seed)
    home = np.repeat(np.arange(homes), rng.integers(1, 5, homes))
    count, age = len(home), rng.integers(0, 80, len(home))
    employed = np.where(age < 16, None, np.where(rng.random(count) < 0.6, "yes", "no"))
    columns = {"person": np.arange(count) + 1, "home": home, "d": rng.uniform(500, 1500, homes)[home], "age": age}
    columns |= {"sex": rng.choice(["f", "m"], count), "employed": employed, "rent": rng.gamma(9, 100, homes)[home]}
    return pd.DataFrame(columns | {"wage": np.where(employed == "yes", rng.gamma(8, 10 * (age + 10)), np.nan)})


def blanked(frame, seed=1, **shares):
    rng = np.random.default_rng(seed)
    return frame.assign(**{name: frame[name].mask(rng.random(len(frame)) < share) for name, share in shares.items()})


def surveyed(frame, **recipe):
    return analyse(frame, **{"sample": HOUSEHOLDS, "version": 2, "variable": SKIPS, **recipe})


def imputing(name, method="hot_deck", **keys):
    return {"variable": name, "methods": [{"method": method, **keys}]}


def codes_of(analysis):
    return {finding.code for finding in analysis.findings()}
