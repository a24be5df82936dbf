"""Each design beyond strata and clusters, on a real population."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from calimp_core.files.table import Table
from calimp_core.simulation.validation.cells import Block
from calimp_core.simulation.validation.treatments import by_level, imputed, thirds, twinned

_RATES = np.array([0.55, 0.7, 0.85])
_WEIGHTED = {"calibration": {"model": "group + z"}}
_REGRESSION = imputed({"method": "regression", "using": ["group", "domain", "z"]}) | _WEIGHTED
_ESTIMATES = [{"statistic": statistic, "variable": "y", "by": "domain"} for statistic in ("total", "mean")]
LARGEST_AREA = 40


def schools(file: pd.DataFrame, runs: int) -> Iterator[Block]:
    """Areas are runs of schools in the order of the districts. The links are made up from a real variable."""
    file = file.sort_values("dnum", kind="stable", ignore_index=True)
    sizes = np.resize(np.arange(10, LARGEST_AREA + 1), len(file))
    units = {
        "y": file["api00"],
        "z": file["meals"],
        "x": file["api99"],
        "group": thirds(file["ell"]),
        "screen": thirds(file["api99"]),
        "domain": file["awards"].map({"Yes": "award", "No": "no award"}),
        "area": np.searchsorted(np.cumsum(sizes), file.index, "right").astype(str),
        "links": 1 + file["meals"] // 30,
        "one": 1.0,
    }
    stages = {"cluster": "area", "size": 120, "units_per_cluster": 5, "cluster_sizes_known": True}
    designs: dict[str, dict[str, Any]] = {
        "two_stages": stages,
        "unequal_two_stages": stages | {"proportional_to": "one"},
        "two_phases": {"size": 1500, "second_phase": {"fraction": 0.4, "strata": "screen"}},
        "follow_up": {"size": 700, "second_phase": {"of_nonrespondents": True, "fraction": 0.4, "response_rate": 0.8}},
        "links": {"size": 600, "links": "links"},
        "supplied_fay": {
            "size": 600,
            "strata": "screen",
            "replicate_weights": "fay",
            "finite_population_correction": False,
        },
    }
    return _blocks("schools", pd.DataFrame(units), designs, runs)


def swiss(file: pd.DataFrame, runs: int) -> Iterator[Block]:
    """Hectares of buildings, with probabilities that rise with the population, so that the cities are certain."""
    units = {
        "y": file["Airbat"],
        "z": file["POPTOT"],
        "size": file["POPTOT"] + 300,
        "group": thirds(file["Surfacesbois"] / file["HApoly"]),
        "domain": np.where(file["REG"] <= 2, "west", "east"),
    }
    unequal = {"size": 600, "proportional_to": "size"}
    return _blocks("swiss", pd.DataFrame(units), {"unequal": unequal, "poisson": unequal | {"poisson": True}}, runs)


def _blocks(place: str, units: pd.DataFrame, designs: dict[str, dict[str, Any]], runs: int) -> Iterator[Block]:
    population, both = Table.from_frame(units, "the population"), np.sqrt(_RATES)
    for name, design in designs.items():
        block, parts = f"designs/{place}/{name}", {"design": design, "estimate": _ESTIMATES}
        yield from twinned(
            block, population, runs, {"linear": _WEIGHTED}, unit_response=by_level("group", _RATES), **parts
        )
        if "replicate_weights" in design:
            continue  # Imputing each replicate anew makes a run ten times as long.
        response = {
            "unit_response": by_level("group", both),
            "item_response": [by_level("group", both) | {"variable": "y"}],
        }
        yield from twinned(block, population, runs, {"regression_reweighted": _REGRESSION}, **response, **parts)
