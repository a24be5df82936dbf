"""The coverage grid: every treatment on real populations, under response that its model can describe."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Vector
from calimp_core.simulation.validation.cells import Block
from calimp_core.simulation.validation.treatments import LEVELS, Treatments, by_level, imputed, thirds, twinned

# Each group's response probability. The groups are about equal in size, so the middle one is near the mean.
RATES = {50: (0.35, 0.5, 0.65), 80: (0.7, 0.8, 0.9)}
BOUNDS = (0.2, 10.0)
IMPUTATIONS = 5
LARGEST_SCHOOL_CLUSTER = 10


@dataclass(frozen=True, eq=False)
class Setting:
    """A population in the grid's terms.

    y: the study variable. x: a predictor that is roughly proportional to it. z: a weaker one.
    stratum, group: classes of three levels. domain: two domains that cut across both. cluster.
    """

    name: str
    units: pd.DataFrame
    designs: dict[str, dict[str, Any]]


def _schools(file: pd.DataFrame) -> Setting:
    district = file.groupby("dnum")
    parts = np.ceil(district["dnum"].transform("size") / LARGEST_SCHOOL_CLUSTER)
    part = (district.cumcount() * parts // district["dnum"].transform("size")).astype(int)
    units = {
        "y": file["api00"],
        "x": file["api99"],
        "z": file["meals"],
        "stratum": file["stype"].map(dict(zip("EMH", LEVELS, strict=True))),
        "group": thirds(file["ell"]),
        "domain": file["awards"].map({"Yes": "award", "No": "no award"}),
        "cluster": file["dnum"].astype(str) + "." + part.astype(str),
    }
    stratified = {"strata": "stratum", "sizes": dict(zip(LEVELS, (400, 200, 200), strict=True))}
    return Setting("schools", pd.DataFrame(units), {"stratified": stratified, "cluster": _clusters(150)})


def _municipalities(file: pd.DataFrame) -> Setting:
    units = {
        "y": file["SS82"],
        "x": file["S82"],
        "z": np.log(file["P75"]),
        "stratum": thirds(file["P75"]),
        "group": thirds(file["CS82"] / file["S82"]),
        "domain": np.where(file["REG"] <= 5, "south", "north"),
        "cluster": file["CL"].astype(str),
    }
    stratified = {"strata": "stratum", "sizes": dict(zip(LEVELS, (60, 70, 80), strict=True))}
    designs = {"stratified": stratified, "cluster": _clusters(38)}
    return Setting("municipalities", pd.DataFrame(units), designs)


def _clusters(count: int) -> dict[str, Any]:
    return {"cluster": "cluster", "size": count}


SCHOOLS = ("api00", "api99", "meals", "stype", "ell", "awards", "dnum")
MUNICIPALITIES = ("SS82", "S82", "CS82", "P75", "REG", "CL")


def _population(setting: Setting) -> Table:
    """With a predictor that every other unit lacks, and one that is right on average, as copying it assumes."""
    units = setting.units
    sums = units.groupby(["stratum", "domain"])[["y", "x"]].transform("sum")
    extra = {"partial_x": units["x"].where(units.index % 2 == 0), "forecast": units["x"] * sums["y"] / sums["x"]}
    return Table.from_frame(units.assign(**extra), f"the {setting.name}")


_MODEL = {"model": "group + stratum + z"}
_MULTIPLE = {"imputations": IMPUTATIONS}
_CLASSES = ("stratum", "domain")
_RATIO = imputed({"method": "ratio", "using": "x"}, groups=_CLASSES)
_REGRESSION = {"method": "regression", "using": ["domain", "z"]}
_POOLED_REGRESSION = {"method": "regression", "using": ["stratum", "domain", "z"]}
_WIDE_REGRESSION = {"method": "regression", "using": ["group", "stratum", "domain", "z"]}

# Unit response depends on `group`, and item response on `stratum`.
REWEIGHTING: Treatments = {
    "linear": {"calibration": _MODEL},
    "raking": {"calibration": _MODEL | {"distance": "raking"}},
    "logit": {"calibration": _MODEL | {"distance": "logit", "bounds": BOUNDS}},
    "truncated": {"calibration": _MODEL | {"distance": "truncated", "bounds": BOUNDS}},
    "sample_level": {"calibration": {"sample_model": _MODEL["model"]}},
    "both_levels": {"calibration": {"model": "stratum + z", "sample_model": "group"}},
}
IMPUTATION: Treatments = {
    "mean": imputed({"method": "mean"}, groups=_CLASSES),
    "ratio": _RATIO,
    "regression": imputed(_REGRESSION, groups=("stratum",)),
    "pooled_regression": imputed(_POOLED_REGRESSION),
    "random_residuals": imputed(_POOLED_REGRESSION | {"random_residuals": True}),
    "greg": imputed({"method": "greg"}, calibration={"model": "stratum + domain + z"}),
    "auxiliary_value": imputed({"method": "auxiliary_value", "using": "forecast"}),
    "nearest_neighbour": imputed({"method": "nearest_neighbour", "using": "z"}, groups=_CLASSES),
    "hot_deck": imputed({"method": "hot_deck"}, groups=_CLASSES),
    "composite": imputed({"method": "ratio", "using": "partial_x"}, {"method": "mean"}, groups=_CLASSES),
    "released": _RATIO | {"inference": "released"},
    "flag_free": imputed({"method": "hot_deck"}, groups=_CLASSES, inference="flag_free"),
    "multiple": imputed(_POOLED_REGRESSION, multiple_imputation=_MULTIPLE),
}
BOTH: Treatments = {
    "multiple_reweighted": imputed(_WIDE_REGRESSION, calibration=_MODEL, multiple_imputation=_MULTIPLE),
    "regression_reweighted": imputed(_WIDE_REGRESSION, calibration=_MODEL),
}


def schools(file: pd.DataFrame, runs: int) -> Iterator[Block]:
    return _blocks(_schools(file), runs)


def municipalities(file: pd.DataFrame, runs: int) -> Iterator[Block]:
    return _blocks(_municipalities(file), runs)


def _blocks(setting: Setting, runs: int) -> Iterator[Block]:
    population = _population(setting)
    estimates = [{"statistic": statistic, "variable": "y", "by": "domain"} for statistic in ("total", "mean")]
    for design_name, design in setting.designs.items():
        for per_cent, rates in RATES.items():
            name = f"grid/{setting.name}/{design_name}/{per_cent}"
            for treatments, response in _responses(np.array(rates)):
                yield from twinned(name, population, runs, treatments, design=design, estimate=estimates, **response)


def _responses(rates: Vector) -> Iterator[tuple[Treatments, dict[str, Any]]]:
    """Each family of treatments with its nonresponse. Where there are two kinds, they share the rate."""

    def units(rates: Vector) -> dict[str, Any]:
        return {"unit_response": by_level("group", rates)}

    def items(rates: Vector) -> dict[str, Any]:
        return {"item_response": [by_level("stratum", rates) | {"variable": "y"}]}

    yield REWEIGHTING, units(rates)
    yield IMPUTATION, items(rates)
    yield BOTH, units(np.sqrt(rates)) | items(np.sqrt(rates))
