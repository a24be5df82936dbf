"""Text files with a separator between the cells."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from calimp_core.errors import InputError
from calimp_core.files import limits
from calimp_core.files.encoding import to_utf8
from calimp_core.files.interpreting import PADDING, RawTable
from calimp_core.files.layout import HEAD_ROWS, Body, Row, filled, find_header, lay_out, ragged_rows
from calimp_core.recipe.files import FileSpec

SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
MAX_LINE_BYTES = 2**24
MAX_RAGGED_ROWS = 10_000
_BATCH_CELLS = 500_000
_SEP_LINE = re.compile(rb'"?sep=([^\r\n])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)


def read_delimited(content: bytes, options: FileSpec) -> RawTable:
    text, encoding, findings = to_utf8(content, options.name, options.encoding)
    declared = _SEP_LINE.match(text)
    if declared:
        text = text[declared.end() :]  # The line stays, empty, so that rows keep their numbers.
    lines = _first_lines(text, HEAD_ROWS + (options.header_row or 0), options.name)
    separator = options.separator or (declared[1].decode() if declared else _detect_separator(lines))
    if separator in '"\r\n\0' or not separator.isascii():
        raise InputError(f"{separator!r} cannot separate the cells of {options.name}.", "Choose another separator.")
    records = list(_records(lines, separator, options.name, whole=False))
    head = [row for _, row in records]
    header = find_header(head, options)
    width, header_lines = len(head[header]), records[header][0]
    limits.check_shape(
        options.name, max(text.count(end) if end in text else 0 for end in b"\n\r") - header_lines, width
    )
    start = sum(len(line.encode()) for line in lines[:header_lines])
    padded = separator == " " or any(re.search(f'{re.escape(separator)} +"', line) for line in lines)
    body = None if padded else _read_regular(text, start, separator, width)
    if body is None:
        least = max(place + 1 for place, name in enumerate(head[header]) if name.strip(PADDING))
        rest = itertools.islice(_records(_lines(text), separator, options.name), header + 1, None)
        body = collect(rest, least, width, options.name)
    raw = lay_out(head, header, body, options)
    raw.detected |= {"format": "text", "encoding": encoding, "separator": separator}
    raw.findings[:0] = findings
    raw.header_lines = header_lines
    return raw


def _lines(text: bytes) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline="")


def _first_lines(text: bytes, count: int, name: str) -> list[str]:
    stream, lines, size = _lines(text), list[str](), 0
    while len(lines) < count and size < MAX_LINE_BYTES and (line := stream.readline(MAX_LINE_BYTES)):
        if len(line) == MAX_LINE_BYTES:
            raise InputError(f"Line {len(lines) + 1} of {name} is too long to be a row.", "Check the file's format.")
        lines.append(line)
        size += len(line)
    return lines


def _detect_separator(lines: list[str]) -> str:
    """The one that gives most lines the same number of cells. The comma loses a tie, as it may mark decimals."""
    bare = [line for line in re.split(r"[\r\n]+", re.sub(r'"[^"]{0,2000}"', "x", "".join(lines))) if line.strip()]

    def agreeing(separator: str) -> int:
        return max(Counter(line.count(separator) for line in bare if separator in line).values(), default=0)

    best = max("\t;|,", key=agreeing)
    spaced = {len(line.split()) for line in bare}
    if len(bare) > 1 and best not in bare[0] and len(spaced) == 1 and spaced != {1}:
        return " "
    return best if agreeing(best) else ","


def _records(lines: Iterable[str], separator: str, name: str, whole: bool = True) -> Iterator[tuple[int, Row]]:
    """Each row with its last line's number. Unless the lines are the `whole` file, the last row may be cut short."""
    pending: list[str] = []

    def remembered() -> Iterator[str]:
        for line in lines:
            pending.append(line)
            yield line

    reader = csv.reader(remembered(), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if len(pending) > 1 and whole:
                # A quotation mark left open swallows the rows after it, which only the strict reader notices.
                list(csv.reader(pending, delimiter=separator, skipinitialspace=True, strict=True))
            elif not whole and len(row) > 1 and f"{separator} " in pending[0] and separator != " ":
                row[1] = f" {row[1]}"  # The space tells a title with commas from a row of names.
            pending.clear()
            yield reader.line_num, row
    except csv.Error as error:
        raise InputError(
            f"Line {reader.line_num - len(pending) + 1:,} of {name} opens a quotation mark that is not properly "
            "closed, or has an overlong cell.",
            "Close or remove the mark.",
        ) from error


def _read_regular(text: bytes, start: int, separator: str, width: int) -> Body | None:
    """The fast way, for a file whose rows are all of one length and on one line each."""
    names = [str(place) for place in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(text)[start:]),
            arrow_csv.ReadOptions(column_names=names, block_size=max(2**22, 2**12 * width)),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if b'"' in text and any(_spans_lines(column) for column in table.columns):
        return None
    return Body(table.columns)


def _spans_lines(column: pa.ChunkedArray) -> bool:
    return any(pc.any(pc.match_substring(column, end)).as_py() for end in "\n\r")


def collect(rows: Iterable[tuple[int, Row]], least: int, width: int, name: str) -> Body:
    """Numbered rows as columns. A row is ragged if it has under `least` cells, or content beyond `width`."""
    body, rows, count = Body([[] for _ in range(width)]), iter(rows), 0
    while batch := list(itertools.islice(rows, 1 + _BATCH_CELLS // width)):
        even = []
        for index, (line, row) in enumerate(batch, count):
            if len(row) != width:
                if filled(row[width:] if len(row) >= least else row):
                    body.ragged[index] = (line, row)
                row = [*row[:width], *[""] * (width - len(row))]
            even.append(row)
        for chunks, cells in zip(body.columns, zip(*even, strict=True), strict=True):
            chunks.append(pa.array(cells, pa.string()))
        count += len(batch)
        if len(body.ragged) > MAX_RAGGED_ROWS:
            raise ragged_rows(name, width, list(body.ragged.values()))
    body.columns = [pa.chunked_array(chunks, pa.string()) for chunks in body.columns]
    return body
