"""What the validation's studies are written with."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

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


def twinned(treatments: Treatments) -> Treatments:
    """Each treatment with no option set, and again with the published formulas."""
    published = {"variance": {"method": "published", "interval": "normal"}}
    pairs = ({name: each, name + PUBLISHED: each | published} for name, each in treatments.items())
    return {name: treatment for pair in pairs for name, treatment in pair.items()}
