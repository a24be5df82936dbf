"""Six situations in which the published intervals fail, on two further real populations."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from calimp_core.files.table import Table
from calimp_core.simulation.validation.cells import Block
from calimp_core.simulation.validation.treatments import LEVELS, Treatments, by_level, imputed, thirds, twinned

PUPILS = ("sch", "lpo", "iqv", "ses", "sex", "min")
SWISS = ("COM", "REG", "POPTOT", "HApoly", "Surfacesbois", "Surfacescult", "Airbat", "Airind")
HIGH_SCORE = 55
TOWN = 10_000
# Official numbers run on within a district and leave gaps between districts, so a gap ends an area.
GAP_BETWEEN_AREAS = 3
_RATES = (0.55, 0.7, 0.85)
_BOTH_RATES = tuple(np.sqrt(_RATES))


def _blocks(name: str, units: pd.DataFrame, runs: int, treatments: Treatments, **parts: Any) -> list[Block]:
    return twinned(f"situations/{name}", Table.from_frame(units, "the population"), runs, treatments, **parts)


def _estimates(statistics: str, *variables: str, **keys: Any) -> list[dict[str, Any]]:
    return [{"statistic": s, "variable": name, **keys} for s in statistics.split() for name in variables]


def _items(*variables: str, rates: tuple[float, ...] = _RATES) -> list[dict[str, Any]]:
    return [by_level("group", rates) | {"variable": name} for name in variables]


def _yes(condition: pd.Series) -> pd.Series:
    return condition.map({True: "yes", False: "no"})


def pupils(file: pd.DataFrame, runs: int) -> Iterator[Block]:
    """Dutch pupils in their schools, as far as all these variables are known: y is a language score."""
    file = file.dropna().reset_index(drop=True)
    columns = {"y": file["lpo"], "z": file["iqv"], "group": thirds(file["ses"]), "school": file["sch"].astype(str)}
    rare = {"minority": _yes(file["min"] == 1), "high_score": _yes(file["lpo"] >= HIGH_SCORE)}
    units = pd.DataFrame(columns | rare | {"domain": file["sex"].map({0: "boys", 1: "girls"})})
    simple, schools = {"size": 600}, {"cluster": "school", "size": 80}
    weighted, classes = {"calibration": {"model": "group + z"}}, ("group", "domain")
    unit_response, by_domain = by_level("group", _RATES), _estimates("total mean", "y", by="domain")

    shares = _estimates("proportion", *rare, category="yes", by="domain")
    decks = [{"variable": name, "groups": classes, "methods": [{"method": "hot_deck"}]} for name in rare]
    for name, design in (("simple", simple), ("schools", schools)):
        parts: dict[str, Any] = {"design": design, "estimate": shares}
        yield from _blocks(
            f"rare/pupils/{name}", units, runs, {"linear": weighted}, unit_response=unit_response, **parts
        )
    parts = {"design": simple, "estimate": shares, "item_response": _items(*rare)}
    yield from _blocks("rare/pupils/simple", units, runs, {"hot_deck": {"imputation": decks}}, **parts)

    donors = {
        "hot_deck": imputed({"method": "hot_deck"}, groups=classes),
        "nearest_neighbour": imputed({"method": "nearest_neighbour", "using": "z"}, groups=classes),
    }
    parts = {"design": simple, "estimate": _estimates("median", "y", by="domain"), "item_response": _items("y")}
    yield from _blocks("median/pupils/simple", units, runs, donors, **parts)

    regression = imputed({"method": "regression", "using": [*classes, "z"]})
    both = {"regression": regression, **donors, "multiple": regression | {"multiple_imputation": {"imputations": 5}}}
    response = {"unit_response": by_level("group", _BOTH_RATES), "item_response": _items("y", rates=_BOTH_RATES)}
    treatments = {name: treatment | weighted for name, treatment in both.items()}
    yield from _blocks("both/pupils/schools", units, runs, treatments, design=schools, estimate=by_domain, **response)

    treatments = {"linear": weighted, "sample_level": {"calibration": {"sample_model": "group + z"}}}
    parts = {"design": schools, "estimate": by_domain, "cluster_response": 0.65}
    yield from _blocks("refusals/pupils/schools", units, runs, treatments, **parts)
    members = by_level("group", _BOTH_RATES)
    yield from _blocks("refusals/pupils/schools_and_members", units, runs, treatments, unit_response=members, **parts)


def swiss(file: pd.DataFrame, runs: int) -> Iterator[Block]:
    """The Swiss municipalities, with their hectares of forest, fields, buildings and industry."""
    file = file.sort_values("COM", ignore_index=True)
    areas = {"forest": "Surfacesbois", "fields": "Surfacescult", "buildings": "Airbat", "industry": "Airind"}
    units = pd.DataFrame(
        {name: file[column] for name, column in areas.items()}
        | {"size": file["POPTOT"], "extent": file["HApoly"], "group": thirds(file["POPTOT"])}
        | {"stratum": pd.cut(file["POPTOT"], [0, 1000, 3000, TOWN, np.inf], labels=[*LEVELS, "town"]).astype(str)}
        | {"town": _yes(file["POPTOT"] > TOWN), "domain": np.where(file["REG"] <= 2, "west", "east")}
        | {"area": (file["COM"].diff() > GAP_BETWEEN_AREAS).cumsum().astype(str)}
    )
    simple, classes, unit_response = {"size": 500}, ("group", "domain"), by_level("group", _RATES)
    by_group = {"linear": {"calibration": {"model": "group"}}}

    parts = {"design": simple, "estimate": _estimates("proportion", "town", category="yes", by="domain")}
    yield from _blocks("rare/swiss/simple", units, runs, by_group, unit_response=unit_response, **parts)

    donors = {
        "hot_deck": imputed({"method": "hot_deck"}, groups=classes, variable="forest"),
        "nearest_neighbour": imputed(
            {"method": "nearest_neighbour", "using": "extent"}, groups=classes, variable="forest"
        ),
    }
    quantiles = [*_estimates("median", "forest", by="domain"), *_estimates("quantile", "forest", probability=0.8)]
    yield from _blocks(
        "median/swiss/simple", units, runs, donors, design=simple, estimate=quantiles, item_response=_items("forest")
    )

    treatments: Treatments = {"full_response": {"full_response": True}, **by_group}
    treatments["raking"] = {"calibration": {"model": "group + domain", "distance": "raking"}}
    parts = {"design": {"cluster": "area", "size": 25}, "estimate": _estimates("total mean", "fields", "buildings")}
    yield from _blocks("unequal/swiss/areas", units, runs, treatments, unit_response=unit_response, **parts)

    sizes = dict.fromkeys(LEVELS, 100) | {"town": int((file["POPTOT"] > TOWN).sum())}
    on_size = {"calibration": {"model": "stratum + size"}}
    ratio = {"calibration": {"preset": {"name": "SEPRA", "groups": "stratum", "size": "size"}}}
    treatments = {"full_response": on_size | {"full_response": True}, "linear": on_size, "ratio": ratio}
    response = {"depends_on": "stratum", "rates": dict(zip(sizes, (*_RATES, 0.9), strict=True))}
    parts = {"design": {"strata": "stratum", "sizes": sizes}, "unit_response": response}
    means = _estimates("mean", "buildings", "industry", by="domain")
    yield from _blocks("take_all/swiss/stratified", units, runs, treatments, estimate=means, **parts)
