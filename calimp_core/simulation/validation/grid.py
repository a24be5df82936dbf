"""The coverage grid: every treatment on real populations, under response that its model can describe."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calimp_core.errors import InputError, quoted
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Vector
from calimp_core.simulation.validation.cells import Block

Treatments = dict[str, dict[str, Any]]

# Each group's response probability. The groups are about equal in size, so the middle one is near the mean.
RATES = {50: (0.35, 0.5, 0.65), 80: (0.7, 0.8, 0.9)}
LEVELS = ("low", "middle", "high")
BOUNDS = (0.2, 10.0)
IMPUTATIONS = 5
LARGEST_SCHOOL_CLUSTER = 10
FEWEST_RESPONDENTS = 100
VARIANCE_AIM = 0.1
COVERAGE_AIM = (0.93, 0.97)
# The ending of a treatment's second cell, which has the options that depart from the published formulas.
WITH_OPTIONS = "/options"


@dataclass(frozen=True, eq=False)
class Setting:
    """A population in the grid's terms.

    y: the study variable. x: a predictor that is roughly proportional to it. z: a weaker one.
    stratum, group: classes of three levels. domain: two domains that cut across both. cluster.
    """

    name: str
    units: pd.DataFrame
    designs: dict[str, dict[str, Any]]
    is_small: bool = False


def _thirds(values: pd.Series) -> pd.Series:
    return pd.qcut(values, 3, labels=LEVELS).astype(str)


def _schools(file: pd.DataFrame) -> Setting:
    district = file.groupby("dnum")
    parts = np.ceil(district["dnum"].transform("size") / LARGEST_SCHOOL_CLUSTER)
    part = (district.cumcount() * parts // district["dnum"].transform("size")).astype(int)
    units = {
        "y": file["api00"],
        "x": file["api99"],
        "z": file["meals"],
        "stratum": file["stype"].map(dict(zip("EMH", LEVELS, strict=True))),
        "group": _thirds(file["ell"]),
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
        "stratum": _thirds(file["P75"]),
        "group": _thirds(file["CS82"] / file["S82"]),
        "domain": np.where(file["REG"] <= 5, "south", "north"),
        "cluster": file["CL"].astype(str),
    }
    stratified = {"strata": "stratum", "sizes": dict(zip(LEVELS, (60, 70, 80), strict=True))}
    designs = {"stratified": stratified, "cluster": _clusters(38)}
    return Setting("municipalities", pd.DataFrame(units), designs, is_small=True)


def _clusters(count: int) -> dict[str, Any]:
    return {"cluster": "cluster", "size": count}


_KNOWN = {
    _schools: ("api00", "api99", "meals", "stype", "ell", "awards", "dnum"),
    _municipalities: ("SS82", "S82", "CS82", "P75", "REG", "CL"),
}


def recognise(table: Table) -> Setting:
    """The setting of a population file, known by its columns."""
    for build, names in _KNOWN.items():
        if all(map(table.find, names)):
            for name in names:
                table.require(name, table[name].missing(), "variable", "The grid needs it for every unit.")
            return build(table.to_frame(names))
    wanted = [quoted(names, 10) for names in _KNOWN.values()]
    raise InputError(
        f"{table.name} is neither of the grid's populations.",
        f"The California schools need the columns {wanted[0]}; the Swedish municipalities {wanted[1]}. "
        "For another population, write a study for calimp simulate.",
    )


def _population(setting: Setting) -> Table:
    """With a predictor that every other unit lacks, and one that is right on average, as copying it assumes."""
    units = setting.units
    sums = units.groupby(["stratum", "domain"])[["y", "x"]].transform("sum")
    extra = {"partial_x": units["x"].where(units.index % 2 == 0), "forecast": units["x"] * sums["y"] / sums["x"]}
    return Table.from_frame(units.assign(**extra), f"the {setting.name}")


def _imputed(*methods: dict[str, Any], groups: tuple[str, ...] = (), **more: Any) -> dict[str, Any]:
    return {"imputation": [{"variable": "y", "groups": groups, "methods": methods}], **more}


_MODEL = {"model": "group + stratum + z"}
_MULTIPLE = {"imputations": IMPUTATIONS}
_CLASSES = ("stratum", "domain")
_RATIO = _imputed({"method": "ratio", "using": "x"}, groups=_CLASSES)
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
    "mean": _imputed({"method": "mean"}, groups=_CLASSES),
    "ratio": _RATIO,
    "regression": _imputed(_REGRESSION, groups=("stratum",)),
    "pooled_regression": _imputed(_POOLED_REGRESSION),
    "random_residuals": _imputed(_POOLED_REGRESSION | {"random_residuals": True}),
    "greg": _imputed({"method": "greg"}, calibration={"model": "stratum + domain + z"}),
    "auxiliary_value": _imputed({"method": "auxiliary_value", "using": "forecast"}),
    "nearest_neighbour": _imputed({"method": "nearest_neighbour", "using": "z"}, groups=_CLASSES),
    "hot_deck": _imputed({"method": "hot_deck"}, groups=_CLASSES),
    "composite": _imputed({"method": "ratio", "using": "partial_x"}, {"method": "mean"}, groups=_CLASSES),
    "released": _RATIO | {"inference": "released"},
    "flag_free": _imputed({"method": "hot_deck"}, groups=_CLASSES, inference="flag_free"),
    "multiple": _imputed(_POOLED_REGRESSION, multiple_imputation=_MULTIPLE),
}
BOTH: Treatments = {
    "multiple_reweighted": _imputed(_WIDE_REGRESSION, calibration=_MODEL, multiple_imputation=_MULTIPLE),
    "regression_reweighted": _imputed(_WIDE_REGRESSION, calibration=_MODEL),
}


def _response(variable: str, rates: Vector) -> dict[str, Any]:
    return {"depends_on": variable, "rates": dict(zip(LEVELS, map(float, rates), strict=True))}


def blocks(files: Sequence[Table], runs: int) -> list[Block]:
    settings = {setting.name: setting for setting in map(recognise, files)}
    if len(settings) < len(files):
        raise InputError("The same population is given twice.", "Give each once.")
    return [block for setting in settings.values() for block in _blocks(setting, runs)]


def _blocks(setting: Setting, runs: int) -> Iterator[Block]:
    population = _population(setting)
    estimates = [{"statistic": statistic, "variable": "y", "by": "domain"} for statistic in ("total", "mean")]
    for design_name, design in setting.designs.items():
        for per_cent, rates in RATES.items():
            name = f"grid/{setting.name}/{design_name}/{per_cent}"
            for treatments, response in _responses(np.array(rates)):
                cells = dict(_cells(treatments, "cluster" in design, setting.is_small))
                yield Block.of(name, population, runs, cells, design=design, estimate=estimates, **response)


def _responses(rates: Vector) -> Iterator[tuple[Treatments, dict[str, Any]]]:
    """Each family of treatments with its nonresponse. Where there are two kinds, they share the rate."""

    def units(rates: Vector) -> dict[str, Any]:
        return {"unit_response": _response("group", rates)}

    def items(rates: Vector) -> dict[str, Any]:
        return {"item_response": [_response("stratum", rates) | {"variable": "y"}]}

    yield REWEIGHTING, units(rates)
    yield IMPUTATION, items(rates)
    yield BOTH, units(np.sqrt(rates)) | items(np.sqrt(rates))


def _cells(treatments: Treatments, clustered: bool, small: bool) -> Iterator[tuple[str, dict[str, Any]]]:
    for name, treatment in treatments.items():
        yield name, treatment
        changes: dict[str, Any] = {"variance": options} if (options := _options(treatment, clustered, small)) else {}
        if changes := changes | _better_model(treatment, clustered, small):
            yield name + WITH_OPTIONS, treatment | changes


def _better_model(treatment: dict[str, Any], clustered: bool, small: bool) -> dict[str, Any]:
    """Multiple imputation has no robust variance, so its model must hold the clusters or the unequal spread."""
    if "multiple_imputation" not in treatment:
        return {}
    # Groups would cut the clusters in pieces, and the small population has too few donors for many.
    groups = () if clustered else ("stratum",) if small else _CLASSES
    using = [name for name in treatment["imputation"][0]["methods"][0]["using"] if name not in groups]
    model = {"variable": "y", "using": using, "groups": groups, "cluster_effect": clustered}
    return {"imputation": [], "multiple_imputation": _MULTIPLE | {"variables": [model]}}


def _options(treatment: dict[str, Any], clustered: bool, small: bool) -> dict[str, Any]:
    """The [variance] options that are advised for this situation."""
    multiple, calibration = "multiple_imputation" in treatment, treatment.get("calibration", {})
    single = "imputation" in treatment and not multiple and treatment.get("inference") != "flag_free"
    advised = {
        "leverage": small and bool(calibration),
        "interval": small and clustered and not multiple and "t",
        "whole_sample": "sample_model" in calibration,
        "robust": single,
    }
    return {key: value for key, value in advised.items() if value}


def judged(results: pd.DataFrame) -> pd.DataFrame:
    """The grid's rows, with their place in it, and whether they are within the aim and meet it.

    published: the formulas as published. advised: with the options, or as published where none is advised.
    """
    rows = results[results["block"].str.startswith("grid/")]
    places = pd.DataFrame([name.split("/")[1:] for name in rows["block"]], rows.index, ["population", "design", "rate"])
    return pd.concat([rows, places], axis=1).assign(
        within_aim=rows["respondents"] >= FEWEST_RESPONDENTS,
        meets_aim=(rows["variance_bias"].abs() <= VARIANCE_AIM) & rows["coverage"].between(*COVERAGE_AIM),
        published=~rows["cell"].str.endswith(WITH_OPTIONS),
        advised=~(rows["cell"] + WITH_OPTIONS).isin(rows["cell"]),
    )
