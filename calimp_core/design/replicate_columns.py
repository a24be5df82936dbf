"""Columns of replicate weights in a file: which a pattern names, which look like them, and how they were made."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from calimp_core.errors import InputError
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Dense, Indices, divide
from calimp_core.recipe.sample import SuppliedMethod

_NUMBERED = re.compile(r"(.*?)\d+(\D*)")
_TELLING = re.compile(r"rep(l\w*)?_?(w|$)|w\w*rep|brr|jk|jack|boot|fay|bsw|^rw_?$", re.IGNORECASE)
_LEAST, _LEAST_IF_TELLING = 8, 4
_ROWS_LOOKED_AT = 2000


class Noticed(NamedTuple):
    """Columns that look like replicate weights."""

    pattern: str
    columns: tuple[str, ...]


def matching_columns(table: Table, patterns: Sequence[str], weight: str | None) -> list[str]:
    """In the order of the patterns, and then of the file. A pattern never takes the full sample's weight."""
    full, found = table.find(weight or ""), list[str]()
    for pattern in patterns:
        if table.find(pattern) or not re.search(r"[*?\[]", pattern):
            found.append(table.resolve(pattern))
            continue
        names = [name for name in table.columns if fnmatchcase(name.casefold(), pattern.casefold()) and name != full]
        if not names:
            raise InputError(f'No column of {table.name} matches "{pattern}".', 'Write a pattern such as "repwt*".')
        found += names
    return list(dict.fromkeys(found))


def spread_rows(count: int, most: int = _ROWS_LOOKED_AT) -> Indices:
    """Some rows from all over a file, without a period that the file's order could share."""
    return np.arange(count) if count <= most else np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def notice_replicates(table: Table, weight: str | None) -> Noticed | None:
    """The largest numbered family of columns whose mean, row by row, is near the weight or is a factor near 1."""
    families: dict[tuple[str, str], list[str]] = defaultdict(list)
    for name in table.columns:
        if (numbered := _NUMBERED.fullmatch(name)) and name != table.find(weight or ""):
            families[numbered[1], numbered[2]].append(name)
    for (stem, end), names in sorted(families.items(), key=lambda item: -len(item[1])):
        is_telling = bool(_TELLING.search(stem))
        if len(names) >= (_LEAST_IF_TELLING if is_telling else _LEAST) and (weight or is_telling):
            with suppress(InputError):
                if _vary_around(table, names, weight, is_telling):
                    pattern = f"{stem}*{end}"
                    if matching_columns(table, [pattern], weight) != names:
                        pattern = f"{stem}[0-9]*{end}"
                    return Noticed(pattern, tuple(names))
    return None


def _vary_around(table: Table, names: list[str], weight: str | None, is_telling: bool) -> bool:
    if any(table[name].kind == "text" for name in names):
        return False
    rows = spread_rows(table.rows)
    values = np.column_stack([table.numbers(name)[rows] for name in names])
    if not is_telling and np.isin(values[~np.isnan(values)], np.arange(11)).all():
        return False  # Answers on a scale.
    full = table.numbers(weight)[rows] if weight else values.mean(axis=1)
    for base in [full, np.ones(len(rows))][: 1 + is_telling]:
        factors = divide(values, base[:, None])[full > 0]
        if len(factors) and np.mean(np.abs(factors.mean(axis=1) - 1) < 0.3) > 0.8 and np.nanstd(factors) > 0:
            return True
    return False


def suggested_method(factors: Dense) -> tuple[SuppliedMethod | None, float | None]:
    """The method, and Fay's coefficient, from (rows, replicates). Calibration blurs them, so this is a hint."""
    factors = factors[factors.std(axis=1) > 0.03]
    if not factors.size:
        return None, None
    zeros, unmoved = np.mean(factors == 0), np.mean(np.abs(factors - 1) < 1e-3)
    if 0 < zeros < 1.5 / factors.shape[1]:
        return ("jkn" if unmoved > 0.3 else "jk1"), None
    if zeros > 0.2:
        return ("brr" if np.mean(np.abs(factors[factors > 0] - 2) < 0.5) > 0.9 else "bootstrap"), None
    low, middle = np.median(factors[factors < 0.9]) if (factors < 0.9).any() else 1, np.mean(np.abs(factors - 1) < 0.15)
    if middle < 0.1 and zeros == 0:
        return "fay", round(float(low), 1)
    return ("successive_difference" if abs(low - 0.3) < 0.08 and abs(middle - 0.5) < 0.2 else None), None
