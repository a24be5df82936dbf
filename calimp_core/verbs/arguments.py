"""From the arguments of the verbs to the files and keys of a recipe."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from calimp_core.errors import InputError
from calimp_core.files.categories import natural_order
from calimp_core.files.source import Content, FolderSource

Data: TypeAlias = pd.DataFrame | str | PathLike[str]
Names: TypeAlias = str | Sequence[str]


def given(**keys: Any) -> dict[str, Any]:
    """The keys that the caller set, as plain Python values."""
    for key, value in keys.items():
        if isinstance(value, pd.Series):
            remedy = "Write it as text, such as 'age >= 16'." if key == "where" else "Give the name of the column."
            raise InputError(f'"{key}" cannot be a pandas series.', remedy)
    return {key: _plain(value) for key, value in keys.items() if value is not None}


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray | pd.Index) else value


def listed(values: Any) -> list[Any]:
    """One value, or several, as a list."""
    values = _plain(values)
    return list(values) if isinstance(values, list | tuple | range) else [values]


def named_content(data: Data, role: str) -> tuple[str, Content]:
    """The name by which the recipe knows a table, and a copy that later changes to the original cannot reach."""
    if isinstance(data, pd.DataFrame):
        return role, _with_named_index(data)
    if not isinstance(data, str | PathLike):
        raise InputError(f"The {role} cannot be a {type(data).__name__}.", "Pass a pandas data frame or a file's path.")
    path = Path(data)
    if not path.is_file():
        raise InputError(f'There is no file "{path}" for the {role}.', "Check the path.")
    return path.name, FolderSource(path.parent).content(path.name)


def _with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy in which each named level of the index is a column too, as `groupby` and `set_index` leave them."""
    copy = frame.copy()
    for place, name in enumerate(name for name in frame.index.names if name is not None and name not in frame):
        copy.insert(place, name, frame.index.get_level_values(name))
    return copy


def category_orders(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """A [[variable]] table for each ordered categorical of words, which would otherwise go by the alphabet."""
    orders = []
    for name, values in frame.items():
        if isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered:
            labels = [str(label).strip() for label in values.cat.remove_unused_categories().cat.categories]
            if labels != sorted(labels, key=natural_order) and not pd.api.types.is_numeric_dtype(values.cat.categories):
                orders.append({"name": str(name), "order": list(filter(None, labels))})
    return orders


def totals_of_series(series: Sequence[Any]) -> dict[str, Any]:
    """Counts such as `value_counts` or `groupby` give, by the names of their index."""
    if not all(isinstance(each, pd.Series) and None not in each.index.names for each in series):
        raise InputError(
            "The totals are not series whose index is named after the variables.",
            'Pass such as frame.groupby("sex").size(), or a dictionary by variable.',
        )
    return {":".join(map(str, each.index.names)): each for each in series}


def total_rows(totals: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """`{"sex": {"female": 510, "male": 490}, "income": 3e7}` as the rows of a totals file."""
    for term, figures in totals.items():
        if isinstance(figures, Real):
            yield {"of": term, "total": float(figures)}
            continue
        if not isinstance(figures, Mapping | pd.Series):
            example = '{"sex": {"female": 510, "male": 490}, "income": 3e7}'
            raise InputError(f'The totals of "{term}" are a {type(figures).__name__}.', f"Write them like {example}.")
        names = [name.strip() for name in str(term).split(":")]
        for cell, figure in figures.items():
            if len(categories := listed(cell)) != len(names):
                problem = f'The totals of "{term}" have the key {cell!r}.'
                raise InputError(problem, "Give one category for each variable, as a tuple if there are several.")
            yield {**dict(zip(names, map(_category, categories), strict=True)), "total": _plain(figure)}


def _category(value: Any) -> Any:
    value = _plain(value)
    return value if isinstance(value, str | Real) else str(value)


def write_file(path: str | PathLike[str], content: bytes) -> None:
    try:
        Path(path).write_bytes(content)
    except OSError as error:
        raise InputError(f'"{path}" cannot be written: {error.strerror}.', "Check the path.") from error
