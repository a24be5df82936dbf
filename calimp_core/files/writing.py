"""Writing tables."""

import io
from collections.abc import Iterator

import pandas as pd
import pyarrow as pa

from calimp_core.files.codebook import Codebook
from calimp_core.files.writing_csv import arrow_column, csv_blocks
from calimp_core.files.writing_packages import package_bytes
from calimp_core.recipe.output import FormatName

FILE_ENDINGS: dict[FormatName, str] = {
    "csv": ".csv",
    "csv_semicolon": "_semicolon.csv",
    "parquet": ".parquet",
    "spss": ".sav",
    "stata": ".dta",
}


def table_blocks(
    frame: pd.DataFrame, format: FormatName = "csv", guard: bool = True, codebook: Codebook | None = None
) -> Iterator[bytes]:
    """A table's file, piece by piece. With `guard`, CSV text that a spreadsheet would run gets an apostrophe."""
    if format == "spss" or format == "stata":
        yield package_bytes(frame, format, codebook or Codebook())
    elif format == "parquet":
        from pyarrow import parquet

        file = io.BytesIO()
        columns = [arrow_column(values) for _, values in frame.items()]
        parquet.write_table(pa.table(columns, names=[str(name) for name in frame.columns]), file)
        yield file.getvalue()
    else:
        yield from csv_blocks(frame, format == "csv_semicolon", guard)


def table_bytes(
    frame: pd.DataFrame, format: FormatName = "csv", guard: bool = True, codebook: Codebook | None = None
) -> bytes:
    return b"".join(table_blocks(frame, format, guard, codebook))


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """UTF-8, comma-separated, at full precision, and safe to open in a spreadsheet."""
    return table_bytes(frame)
