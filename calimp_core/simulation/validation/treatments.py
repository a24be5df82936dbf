"""What the validation's studies are written with."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from calimp_core.files.table import Table
from calimp_core.simulation.validation.cells import Block

Treatments = dict[str, dict[str, Any]]

LEVELS = ("low", "middle", "high")
# The ending of a treatment's second cell, which applies the published formulas to the same imputations.
PUBLISHED = "/published"


def thirds(values: pd.Series) -> pd.Series:
    return pd.qcut(values, 3, labels=LEVELS).astype(str)


def by_level(variable: str, rates: Iterable[float]) -> dict[str, Any]:
    """Response with one rate for each of a variable's three levels."""
    return {"depends_on": variable, "rates": dict(zip(LEVELS, map(float, rates), strict=True))}


def imputed(*methods: dict[str, Any], groups: tuple[str, ...] = (), variable: str = "y", **more: Any) -> dict[str, Any]:
    return {"imputation": [{"variable": variable, "groups": groups, "methods": methods}], **more}


def twinned(name: str, population: Table, runs: int, treatments: Treatments, **parts: Any) -> list[Block]:
    """The treatments with no option set, and on the first quarter of the same samples with the published formulas."""
    published = {"variance": {"method": "published", "interval": "normal"}}
    twins = {key + PUBLISHED: treatment | published for key, treatment in treatments.items()}
    return [
        Block.of(name, population, runs, treatments, version=2, judge_nonresponse=True, **parts),
        Block.of(name, population, max(2, runs // 4), twins, version=2, **parts),
    ]
