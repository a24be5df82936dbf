"""Inequality, poverty and regression, after reweighting and after single and multiple imputation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from calimp_core.files.table import Table
from calimp_core.simulation.validation.cells import Block
from calimp_core.simulation.validation.treatments import Treatments, by_level, imputed, thirds, twinned

_RATES = (0.55, 0.7, 0.85)
_MULTIPLE = {"multiple_imputation": {"imputations": 5}}
PASS_MARK = 40


def swiss(file: pd.DataFrame, runs: int) -> Iterator[Block]:
    """Hectares of fields stand in for incomes, being as skewed as those."""
    units = pd.DataFrame(
        {
            "y": file["Surfacescult"],
            "z": np.log(file["HApoly"]),
            "group": thirds(file["POPTOT"]),
            "domain": np.where(file["REG"] <= 2, "west", "east"),
        }
    )
    estimates = [
        *({"statistic": name, "variable": "y", "by": "domain"} for name in ("gini", "poverty_rate", "quintile_ratio")),
        {"statistic": "expression", "expression": 'median(y, domain = "east") / median(y, domain = "west")'},
    ]
    deck = imputed({"method": "hot_deck"}, groups=("group", "domain"))
    imputations: Treatments = {"hot_deck": deck, "multiple": deck | _MULTIPLE}
    return _blocks("swiss/simple", units, runs, imputations, design={"size": 800}, estimate=estimates)


def pupils(file: pd.DataFrame, runs: int) -> Iterator[Block]:
    """A language score, and whether it reaches a mark, by verbal intelligence and sex."""
    file = file.dropna().reset_index(drop=True)
    units = pd.DataFrame(
        {
            "y": file["lpo"],
            "passed": (file["lpo"] >= PASS_MARK).map({True: "yes", False: "no"}),
            "z": file["iqv"],
            "group": thirds(file["ses"]),
            "domain": file["sex"].map({0: "boys", 1: "girls"}),
            "school": file["sch"].astype(str),
        }
    )
    using, classes = ["z", "domain"], ("group", "domain")
    estimates = [
        {"statistic": "regression", "variable": "y", "using": using},
        {"statistic": "logistic", "variable": "passed", "using": using},
    ]
    method = {"method": "nearest_neighbour", "using": "z"}
    neighbour = [imputed(method, groups=classes, variable=name)["imputation"][0] for name in ("y", "passed")]
    imputations: Treatments = {
        "nearest_neighbour": {"imputation": neighbour},
        "multiple": {"imputation": neighbour} | _MULTIPLE,
    }
    for name, design in (("simple", {"size": 600}), ("schools", {"cluster": "school", "size": 80})):
        yield from _blocks(f"pupils/{name}", units, runs, imputations, design=design, estimate=estimates)


def _blocks(name: str, units: pd.DataFrame, runs: int, imputations: Treatments, **parts: Any) -> Iterator[Block]:
    name, population = f"statistics/{name}", Table.from_frame(units, "the population")
    response = by_level("group", _RATES)
    weighted = {"linear": {"calibration": {"model": "group + z"}}}
    yield from twinned(name, population, runs, weighted, unit_response=response, **parts)
    variables = [spec["variable"] for spec in next(iter(imputations.values()))["imputation"]]
    items = [response | {"variable": variable} for variable in variables]
    yield from twinned(name, population, runs, imputations, item_response=items, **parts)
