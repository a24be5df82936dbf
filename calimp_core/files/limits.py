"""How large a file may be. Each limit is checked before the memory is spent."""

from calimp_core.errors import InputError

MAX_BYTES = 2 * 2**30
MAX_ROWS = 20_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 500_000_000
MAX_SHEET_CELLS = 50_000_000
_REMEDY = "Keep only what the analysis needs. A frame may be of any size as text or Parquet."


def check_bytes(name: str, size: int, unpacked: bool = False) -> None:
    if size > MAX_BYTES:
        verb = "unpacks to" if unpacked else "has"
        raise InputError(f"{name} {verb} more than the limit of {MAX_BYTES / 2**20:,.0f} MB.", _REMEDY)


def check_shape(name: str, rows: int, columns: int, sheet: bool = False) -> None:
    cells = (rows * columns, MAX_SHEET_CELLS if sheet else MAX_CELLS, "cells")
    for count, limit, noun in ((rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns"), cells):
        if count > limit:
            remedy = "Delete stray cells far from the table, or save it as CSV." if sheet else _REMEDY
            raise InputError(f"{name} has {count:,} {noun}, but the limit is {limit:,}.", remedy)
