"""Summary tables as a reader sees them: with titles, headings and sensible digits (templates/tables.toml)."""

import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from calimp_core.report.numbers import decimals_by_error, decimals_for, fixed, number

TEMPLATES = Path(__file__).parent / "templates"
_ON_THE_ESTIMATES_SCALE = re.compile(r"(estimate|se|ci)(_(?!ratio).*)?|change|model_bias|target|.*_se")
_ROUNDING = 1e-9
_WHOLE = {"domain": "Whole population", "group": "All"}
Arrays = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Layout:
    title: str
    section: str | None = None
    about: str = ""
    columns: Mapping[str, str] = field(default_factory=dict)
    percent: Collection[str] = ()
    decimals: Mapping[str, int] = field(default_factory=dict)
    words: Mapping[str, Mapping[str, str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Column:
    heading: str
    cells: list[str]
    numeric: bool


@cache
def _catalogue() -> dict[str, Any]:
    return tomllib.loads((TEMPLATES / "tables.toml").read_text(encoding="utf-8"))


def _in_words(name: str) -> str:
    return name[:1].upper() + name[1:].replace("_", " ")


def layouts(names: Collection[str]) -> dict[str, Layout]:
    """In the catalogue's order. A table that it does not know comes last, and is shown as it is."""
    listed, words = _catalogue()["tables"], _catalogue()["words"]
    known = {name: Layout(**entry, words=words.get(name, {})) for name, entry in listed.items() if name in names}
    return known | {name: Layout(_in_words(name), "Further tables") for name in names if name not in known}


def arrays_of(table: pd.DataFrame) -> Arrays:
    """Numbers as floats, and all else as text, with None where it is missing."""
    arrays = {}
    for name, values in table.items():
        if pd.api.types.is_bool_dtype(values):
            values = values.map({True: "yes", False: "no"})
        if pd.api.types.is_numeric_dtype(values):
            arrays[str(name)] = values.to_numpy(dtype=float, na_value=np.nan)
        else:
            arrays[str(name)] = values.astype("str").to_numpy(object, na_value=None)
    return arrays


def shown_columns(table: pd.DataFrame | Arrays, layout: Layout) -> list[Column]:
    """The layout's columns as text, less those that are empty."""
    arrays, columns = arrays_of(table) if isinstance(table, pd.DataFrame) else table, []
    error, estimate = (arrays.get(name, arrays.get(f"{name}_after")) for name in ("se", "estimate"))
    places = None if error is None or estimate is None else decimals_by_statistic(arrays, error, np.abs(estimate))
    for name, heading in (layout.columns or dict.fromkeys(arrays, "")).items():
        values = arrays.get(name, np.zeros(0))
        numeric = values.dtype == float
        if np.isnan(values).all() if numeric else not any(values):
            continue
        cells = _numbers(values, name, layout, places) if numeric else _texts(values, name, layout)
        columns.append(Column(heading or _catalogue()["headings"].get(name) or _in_words(name), cells, numeric))
    return columns


def _texts(values: np.ndarray, name: str, layout: Layout) -> list[str]:
    words = {"": _WHOLE.get(name, ""), **layout.words.get(name, {})}
    return ["" if value is None else words.get(value, str(value)) for value in values]


def decimals_by_statistic(table: pd.DataFrame | Arrays, errors: ArrayLike, sizes: ArrayLike) -> list[int | None]:
    """For each row, the decimals that give two digits to the smallest standard error of its statistic.

    An error that is mere rounding beside the row's size does not count. None where the statistic has no other.
    """
    errors, sizes = np.asarray(errors, dtype=float), np.asarray(sizes, dtype=float)
    named = [map(str, table[key]) for key in ("name", "variable", "statistic") if key in table]
    keys, smallest = list(zip([""] * len(errors), *named, strict=True)), dict[object, float]()
    for key, error, counts in zip(keys, errors.tolist(), (errors > _ROUNDING * sizes).tolist(), strict=True):
        if counts:
            smallest[key] = min(error, smallest.get(key, error))
    decimals = {key: decimals_by_error(error) for key, error in smallest.items()}
    return [decimals.get(key) for key in keys]


def _numbers(values: np.ndarray, name: str, layout: Layout, places: list[int | None] | None) -> list[str]:
    """`places` are the rows' decimals on the scale of their estimates, if they have any."""
    places = places if _ON_THE_ESTIMATES_SCALE.fullmatch(name) else None
    if name in layout.percent:
        shares = np.where(np.isinf(values), np.nan, 100 * values)
        if places is not None:
            return _by_runs(shares, places, lambda run, decimals: fixed(run, max((decimals or 3) - 2, 0), "%"))
        return fixed(shares, 1, "%")
    if places is not None:
        return _by_runs(values, places, _rounded)
    values = values.round(9) if np.fmax.reduce(np.abs(values)) > 1e-6 or name.startswith("gap") else values
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if (sizes == sizes.round()).all():
        return _rounded(values, layout.decimals.get(name, 0))
    # Decimals in common must leave the smallest number two digits, and not give the largest many more.
    alike = sizes.max() < 30 * sizes.min()
    common = max(decimals_for(sizes, 3), decimals_by_error(sizes.min()) or 0) if alike else None
    return _rounded(values, layout.decimals.get(name, common))


def _by_runs(
    values: np.ndarray, places: list[int | None], texts: Callable[[np.ndarray, int | None], list[str]]
) -> list[str]:
    """Rows that follow each other with the same decimals are written at once."""
    cells: list[str] = []
    for decimals, run in groupby(places):
        cells += texts(values[len(cells) : len(cells) + len(list(run))], decimals)
    return cells


def _rounded(values: np.ndarray, decimals: int | None) -> list[str]:
    return [number(round(value, 9), 3) for value in values.tolist()] if decimals is None else fixed(values, decimals)
