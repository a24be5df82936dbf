"""The records of an xls sheet, as [MS-CFB] and [MS-XLS] lay them out. Only for what the workbook library hides."""

import struct
from collections.abc import Iterable, Iterator, Sequence

_BEGIN, _END, _SHEET = 0x0809, 0x000A, 0x0085
_SMALL_STREAM, _SMALL_SECTOR, _ENTRY = 4096, 64, 128


def sheet_records(content: bytes, sheet: int) -> Iterator[tuple[int, bytes]]:
    """The type and data of each record of the sheet with this index."""
    stream = _workbook_stream(content)
    starts = [int.from_bytes(data[:4], "little") for kind, data in _records(stream, 0) if kind == _SHEET]
    return _records(stream, starts[sheet])


def _records(stream: bytes, place: int) -> Iterator[tuple[int, bytes]]:
    depth = 0  # A chart in a sheet has its own beginning and end.
    while place + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, place)
        depth += (kind == _BEGIN) - (kind == _END)
        if depth == 0:
            return
        if depth == 1:
            yield kind, stream[place + 4 : place + 4 + size]
        place += 4 + size


def _workbook_stream(content: bytes) -> bytes:
    """An xls file is a small file system of chained sectors, in which the workbook is one file."""
    shift, table_size, directory, small_table, more, more_size = struct.unpack_from("<30xH12xII8xI4xII", content)
    size = 1 << shift

    def sectors(numbers: Iterable[int]) -> bytes:
        return b"".join(content[(number + 1) * size : (number + 2) * size] for number in numbers)

    listed = list(_numbers(content[76:512]))
    for _ in range(min(more_size, len(content) // size)):
        *further, more = _numbers(sectors([more]))
        listed += further
    table = _numbers(sectors(listed[: min(table_size, len(content) // size)]))
    entries = sectors(_chain(table, directory))
    files = {
        name[: length - 2].decode("utf-16-le", errors="replace").casefold(): (start, extent)
        for name, length, start, extent in struct.iter_unpack("<64sH50xII4x", entries)
    }
    start, extent = files.get("workbook") or files["book"]
    if extent >= _SMALL_STREAM:
        return sectors(_chain(table, start))[:extent]
    # Small files share the sectors of the first entry, by a table of their own.
    shared = sectors(_chain(table, _numbers(entries[:_ENTRY])[29]))
    pieces = _chain(_numbers(sectors(_chain(table, small_table))), start)
    return b"".join(shared[piece * _SMALL_SECTOR : (piece + 1) * _SMALL_SECTOR] for piece in pieces)[:extent]


def _numbers(data: bytes) -> tuple[int, ...]:
    return struct.unpack_from(f"<{len(data) // 4}I", data)


def _chain(table: Sequence[int], sector: int) -> Iterator[int]:
    for _ in range(len(table)):  # A damaged chain may run in a circle.
        if sector >= len(table):
            return
        yield sector
        sector = table[sector]
