"""The records of an xls sheet, as [MS-XLS] lays them out. Only for what the workbook library hides."""

import io
import struct
from collections.abc import Iterator

_BEGIN, _END, _SHEET = 0x0809, 0x000A, 0x0085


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
    import olefile

    with olefile.OleFileIO(io.BytesIO(content)) as file:
        return file.openstream("Workbook" if file.exists("Workbook") else "Book").read()
