"""A file too large to hold, read as a sequence of tables by the same rules as any other."""

import codecs
import itertools
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import IO

from calimp_core.errors import InputError
from calimp_core.files import archives
from calimp_core.files.delimited import MAX_LINE_BYTES, read_delimited
from calimp_core.files.encoding import wide_encoding
from calimp_core.files.interpreting import MarksSoFar, RawTable, interpret
from calimp_core.files.parquet import from_arrow, open_parquet
from calimp_core.files.reading import file_format, refuse_idle_options
from calimp_core.files.table import Table
from calimp_core.lazy import cached_property
from calimp_core.recipe.files import FileSpec

LARGE_BYTES = 128 * 2**20
PACKING = 10  # Archives and Parquet files count as about this many times their size.
BLOCK_BYTES = 16 * 2**20
BLOCK_ROWS = 250_000


@dataclass(frozen=True, eq=False)
class LargeFile:
    open: Callable[[], IO[bytes]]
    options: FileSpec

    @staticmethod
    def suits(file: IO[bytes], options: FileSpec) -> bool:
        """Whether a file is large, and in a format that can be read in parts."""
        size = file.seek(0, 2)
        file.seek(0)
        with archives.damage_refused(options.name):
            inner = archives.unpack(file, options)
            kind = file_format((inner.stream if inner else file).read(64), inner.name if inner else options.name)
        if kind == "text" or (kind == "parquet" and inner is None):
            return size * (PACKING if inner or kind == "parquet" else 1) > LARGE_BYTES
        return False

    @cached_property
    def head(self) -> Table:
        """The first part, which shows the columns and how the file is read."""
        with closing(self.parts()) as parts:  # type: ignore[type-var]
            return next(parts)

    def parts(self, columns: Collection[str] | None = None) -> Iterator[Table]:
        """The rows in order, with all columns or at least those named as in `head`."""
        options = self.options
        with self.open() as file, archives.damage_refused(options.name):
            inner = archives.unpack(file, options)
            stream = inner.stream if inner else file
            kind = file_format(stream.read(64), options.name)
            stream.seek(0)
            refuse_idle_options(options, kind, inner is not None and inner.member is not None)
            marks = MarksSoFar()
            for number, raw in enumerate((_parquet_parts if kind == "parquet" else _text_parts)(stream, options)):
                # Any column of the first part may show the decimal mark.
                yield interpret(raw, options, columns if number else None, marks)


def _parquet_parts(stream: IO[bytes], options: FileSpec) -> Iterator[RawTable]:
    with open_parquet(stream, options.name) as file:
        done, rows = 0, file.metadata.num_rows
        for batch in file.iter_batches(BLOCK_ROWS) if rows else [file.read()]:
            yield from_arrow(batch, options.name, rows, done)
            done += batch.num_rows


def _text_parts(stream: IO[bytes], options: FileSpec) -> Iterator[RawTable]:
    """Each block is read as a file of its own, under the first one's opening lines and with its options."""
    pieces: Iterator[bytes] = iter(lambda: stream.read(BLOCK_BYTES), b"")
    first = next(pieces, b"")
    pieces = itertools.chain([first], pieces)
    if wide := wide_encoding(first):
        pieces = (text.encode() for text in codecs.iterdecode(pieces, wide))
        options = options.but(encoding="utf-8")
    opening, rows, footer = b"", 0, options.footer_rows
    for block, is_last in _whole_lines(pieces, options.name):
        try:
            raw = read_delimited(opening + block, options.but(footer_rows=footer if is_last else 0))
        except InputError as error:
            raise after_rows(error, rows) from error
        if not opening:
            opening = b"".join(block.splitlines(keepends=True)[: raw.header_lines])
            options = options.but(separator=raw.detected["separator"], header_row=raw.detected["header_row"])
        if raw.detected["encoding"] != "utf-8":
            options = options.but(encoding=raw.detected["encoding"])
        rows += raw.rows
        yield raw


def after_rows(error: InputError, rows: int) -> InputError:
    """The refusal of a part, saying where the part starts."""
    where = f" Rows and lines are counted here without the first {rows:,} rows of data." if rows else ""
    return InputError(error.problem + where, error.remedy, error.step, error.fixes, error.code)


def _whole_lines(pieces: Iterator[bytes], name: str) -> Iterator[tuple[bytes, bool]]:
    """Blocks that end with a row, and whether each is the last. That one is never short, so it holds the footer."""
    held = b""
    for piece in pieces:
        if len(piece) == BLOCK_BYTES or len(held) > 2 * BLOCK_BYTES:
            end = _end_of_row(held)
            if end:
                yield held[:end], False
            elif len(held) > MAX_LINE_BYTES:
                raise InputError(f"{name} has a line too long to be a row.", "Check the file's format.")
            held = held[end:]
        held += piece
    yield held, True


def _end_of_row(text: bytes) -> int:
    """The end of the last line that leaves no quotation mark open, or else of the last line."""
    ends = [match.end() for match in re.compile(rb"\n|\r(?=[^\n])").finditer(text, max(len(text) - 2**18, 0))]
    quotes, after = text.count(b'"'), len(text)
    for end in reversed(ends):
        quotes, after = quotes - text.count(b'"', end, after), end
        if quotes % 2 == 0:
            return end
    return ends[-1] if ends else 0
