"""From the arguments of the verbs to the files and keys of a recipe."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from calimp_core.errors import InputError
from calimp_core.files.source import Content, FolderSource

Data: TypeAlias = pd.DataFrame | str | PathLike[str]
Names: TypeAlias = str | Sequence[str]


def given(**keys: Any) -> dict[str, Any]:
    """The keys that the caller set, as plain Python values."""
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
        return role, data.copy()
    if not isinstance(data, str | PathLike):
        raise InputError(f"The {role} cannot be a {type(data).__name__}.", "Pass a pandas data frame or a file's path.")
    path = Path(data)
    if not path.is_file():
        raise InputError(f'There is no file "{path}" for the {role}.', "Check the path.")
    return path.name, FolderSource(path.parent).content(path.name)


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
            yield {**dict(zip(names, map(_plain, categories), strict=True)), "total": _plain(figure)}


def write_file(path: str | PathLike[str], content: bytes) -> None:
    try:
        Path(path).write_bytes(content)
    except OSError as error:
        raise InputError(f'"{path}" cannot be written: {error.strerror}.', "Check the path.") from error
