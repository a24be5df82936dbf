"""Population totals from a frame, which has one row for each unit of the population."""

import tempfile
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from calimp_core.auxiliary.totals import Margin, MarginShape, Totals
from calimp_core.errors import Finding, InputError
from calimp_core.files.categories import Categories
from calimp_core.files.interpreting import RawColumn, RawTable, interpret
from calimp_core.files.numerals import MARKERS
from calimp_core.files.streaming import LargeFile, after_rows
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Vector, group_sums
from calimp_core.recipe.files import FileSpec

MEMORY_LIMIT = "500MB"
_EVERY_UNIT = "A total from the frame needs the value for every unit."


def totals_from_frame(frame: Table | LargeFile, shapes: Sequence[MarginShape]) -> Totals:
    if isinstance(frame, LargeFile):
        return _totals_in_parts(frame, shapes)
    if frame.rows == 0:
        raise InputError(f"{frame.name} has no data rows.", "A frame has one row for each unit of the population.")
    margins = []
    for classifiers, of in shapes:
        classified = _classified(frame, classifiers)
        cells = classified.crossing(classifiers)
        classes = dict(zip(classifiers, cells.variables, strict=True))
        margins.append(Margin(classes, of, group_sums(_product(frame, of), cells.codes, cells.count)))
    return Totals(frame.name, tuple(margins), frame.findings)


def _classified(frame: Table, classifiers: Sequence[str]) -> Table:
    """A frame is complete, so NA in a classifying variable is a category."""
    frame = frame.keeping(dict.fromkeys(classifiers, MARKERS))
    for name in classifiers:
        frame.require(name, frame[name].missing(), "auxiliary variable", _EVERY_UNIT)
    return frame


def _product(frame: Table, names: Sequence[str]) -> Vector:
    values = np.ones(frame.rows)
    for name in names:
        frame.require(name, np.isnan(frame.numbers(name)), "auxiliary variable", _EVERY_UNIT)
        values = values * frame.numbers(name)
    return values


def _totals_in_parts(frame: LargeFile, shapes: Sequence[MarginShape]) -> Totals:
    """One pass for all margins. The columns reach the database as c0, c1, ... and v0, v1, ..., so that none of the
    user's text is ever part of the SQL."""
    classifiers = list(dict.fromkeys(name for names, _ in shapes for name in names))
    products = list(dict.fromkeys(of for _, of in shapes))
    needed = {frame.head.resolve(name) for name in (*classifiers, *(name for of in products for name in of))}
    keys, sums = [f"c{j}" for j in range(len(classifiers))], [f"v{j}" for j in range(len(products))]
    label_type = pa.dictionary(pa.int32(), pa.string())
    schema = pa.schema([*((key, label_type) for key in keys), *((name, pa.float64()) for name in sums)])
    findings: dict[str, Finding] = {}
    refusals: list[InputError] = []

    def columns_of(part: Table) -> list[Any]:
        variables = map(_classified(part, classifiers).categories, classifiers)
        labelled = [
            pa.DictionaryArray.from_arrays(v.codes.astype(np.int32), pa.array(v.labels, pa.string())) for v in variables
        ]
        return [*labelled, *(pa.array(_product(part, of)) for of in products)]

    def batches() -> Iterator[pa.RecordBatch]:
        # An error raised here would come back wrapped in the database's own, so it is carried past it.
        rows = 0
        try:
            for part in frame.parts(needed):
                findings.update({found.code: found for found in part.findings if found.code not in findings})
                try:
                    yield pa.record_batch(columns_of(part), schema=schema)
                except InputError as error:
                    raise after_rows(error, rows) from error
                rows += part.rows
        except InputError as error:
            refusals.append(error)

    groupings = [[keys[classifiers.index(name)] for name in names] for names, _ in shapes]
    cells = _aggregate(pa.RecordBatchReader.from_batches(schema, batches()), keys, sums, groupings)
    if refusals:
        raise refusals[0]
    margins = []
    for (names, of), grouping in zip(shapes, groupings, strict=True):
        rows = cells[(cells[keys].notna() == [key in grouping for key in keys]).all(axis=1)].sort_values(keys)
        classes = {name: _categories(rows[key]) for name, key in zip(names, grouping, strict=True)}
        margins.append(Margin(classes, of, rows[sums[products.index(of)]].to_numpy(dtype=float)))
    return Totals(frame.options.name, tuple(margins), tuple(findings.values()))


def _aggregate(parts: Any, keys: list[str], sums: list[str], groupings: list[list[str]]) -> pd.DataFrame:
    """The sums for each grouping, with nulls for the keys that it is not split by."""
    import duckdb

    sets = ", ".join(dict.fromkeys(f"({', '.join(sorted(grouping))})" for grouping in groupings))
    selected = ", ".join([*keys, *(f"fsum({name}) AS {name}" for name in sums)])
    with tempfile.TemporaryDirectory() as spill:
        # One thread adds in one order, so that a second run gives the same digits.
        settings: dict[str, Any] = {"threads": 1, "memory_limit": MEMORY_LIMIT, "temp_directory": spill}
        with duckdb.connect(config=settings | {"autoinstall_known_extensions": False}) as database:
            database.execute("SET enable_progress_bar = false")
            database.register("parts", parts)
            return database.execute(f"SELECT {selected} FROM parts GROUP BY GROUPING SETS ({sets})").df()


def _categories(labels: pd.Series) -> Categories:
    """Read once more as one column, since the parts may have spelt a category differently."""
    raw = RawTable([RawColumn("labels", pa.array(labels.tolist(), pa.string()))], len(labels))
    return interpret(raw, FileSpec(name="", decimal="."))["labels"].keeping(MARKERS).categories()
