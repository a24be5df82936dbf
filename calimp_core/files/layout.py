"""Where the table lies among titles, footnotes, and empty rows and columns."""

import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow.compute as pc

from calimp_core.errors import Finding, InputError, cells_text, counted, listing, say, setting
from calimp_core.files.interpreting import PADDING, RawColumn, RawTable, clean_name
from calimp_core.files.label_rows import Row, count_label_rows, exported_header, names_and_labels
from calimp_core.files.merged import Merged, spread
from calimp_core.files.numerals import MARKERS, STORED, is_numeral, mask, read_numerals
from calimp_core.linalg.arrays import Mask
from calimp_core.recipe.files import FileSpec

HEAD_ROWS = 200
TAIL_ROWS = 100
MAX_TITLE_ROWS = 30
TOTAL_WORD = re.compile(
    r"(grand )?(totals?|totalt|totale|totaal|sum|summa|summe|all|alla|samtliga|i alt|insgesamt|gesamt|yhteensä"
    r"|ensemble|both sexes|all ages):?",
    re.IGNORECASE,
)
_NOTE_WORD = re.compile(r"(sources?|(foot)?notes?|källa|kilde|quelle|bron|anm\w*)\s?[:.]|```", re.IGNORECASE)
_NOTE_SIGN = re.compile(r"[*#©†]+ ?\w|\(?\d\) ")


@dataclass(eq=False)
class Body:
    """The rows below the header, in Arrow chunks. `ragged` gives the line and the cells of rows of a wrong length."""

    columns: list[Any]
    ragged: dict[int, tuple[int, Row]] = field(default_factory=dict)
    merged: Sequence[Merged] = ()


def filled(row: Row) -> list[str]:
    return [cell for cell in (cell.strip(PADDING) for cell in row) if cell]


def find_header(head: Sequence[Row], options: FileSpec) -> int:
    """The index of the row of names: the first that is as full as the table, unless a likelier one follows."""
    cells = [filled(row) for row in head]
    if not any(cells):
        raise InputError(f"{options.name} is empty.", "Provide a file with column names and rows of data.")
    if options.header_row is not None:
        if options.header_row > len(head) or not cells[options.header_row - 1]:
            raise InputError(f"Row {options.header_row} of {options.name} is empty.", "Give the row of the names.")
        return options.header_row - 1
    if (exported := exported_header(head)) is not None:
        return exported
    wide = [len(row) for row in cells if len(row) > 1]
    typical = statistics.median_low(wide) if len(wide) > 1 else max(wide, default=1)

    def is_full(index: int) -> bool:
        # A cross table's corner has no name, and neither has a column of row numbers.
        corner = bool(cells[index]) and not head[index][0].strip(PADDING)
        return len(cells[index]) + corner >= typical and bool(cells[index]) and not cells[index][0].startswith("```")

    first = next((index for index in range(len(head)) if is_full(index)), 0)
    for later in range(first + 1, min(first + MAX_TITLE_ROWS, len(head) - 1)):
        if len(cells[later]) >= len(cells[first]) and _could_be_names(head, later):
            row, numbers_below = head[first], any(map(is_numeral, (x for row in cells[later + 1 :] for x in row)))
            is_prose = len(row) > 1 and row[1].startswith(" ") and not any(x.startswith(" ") for x in head[later])
            is_title = is_prose or cells[first][0].endswith(":") or len(set(cells[first])) < len(cells[first])
            set_apart = len(cells[later]) > len(cells[first]) or not cells[later - 1]
            if is_title or (set_apart and numbers_below):
                first = later
    return first


def _could_be_names(head: Sequence[Row], index: int) -> bool:
    """All words, all different, and none of them found again below."""
    names = filled(head[index])
    if len(set(names)) < len(names) or any(is_numeral(name) or name in MARKERS for name in names):
        return False
    return not any(a == b and a.strip() for row in head[index + 1 :] for a, b in zip(head[index], row, strict=False))


def lay_out(head: Sequence[Row], header: int, body: Body, options: FileSpec) -> RawTable:
    """The table without its empty rows, its footer and its columns that have neither name nor content."""
    keep = ~_empty_rows(body)
    rows = np.flatnonzero(keep)
    names = [*head[header], *[""] * len(body.columns)]
    findings = _skipped(options.name, "above the column names", [row for row in head[:header] if filled(row)])
    opening = list(zip(*(cells.take(rows[:HEAD_ROWS]).to_pylist() for cells in body.columns), strict=True))
    codes = [*options.missing, *(code for codes in options.missing_in.values() for code in codes)]
    label_rows = 0 if len(rows) and rows[0] in body.ragged else count_label_rows(names, opening, codes)
    names, labels = names_and_labels(names[: len(body.columns)], opening, label_rows)
    findings += _skipped(options.name, "of units or labels below the column names", opening[:label_rows])
    keep[rows[:label_rows]], rows = False, rows[label_rows:]
    footer = options.footer_rows
    if footer is None:
        footer = _count_notes(body, rows)
        sums, doubts = _total_row(body, rows[: len(rows) - footer], options.name)
        footer, findings = footer + sums, findings + doubts
    below = rows[max(len(rows) - footer, 0) :]
    findings += _skipped(options.name, "below the data", [_row(body, row) for row in below[:TAIL_ROWS]], len(below))
    keep[below] = False
    if ragged := [entry for row, entry in body.ragged.items() if keep[row]]:
        raise ragged_rows(options.name, len(body.columns), ragged)
    findings += spread(body.columns, body.merged, keep, names, options.name)
    everything = bool(keep.all())
    columns = [
        RawColumn(name, cells if everything else cells.filter(keep), label)
        for name, cells, label in zip(names, body.columns, labels, strict=True)
    ]
    columns = [column for column in columns if clean_name(column.name) or not _blank(column.cells).all()]
    return RawTable(columns, int(keep.sum()), {"header_row": header + 1, "footer_rows": len(below)}, findings)


def ragged_rows(name: str, width: int, ragged: list[tuple[int, Row]]) -> InputError:
    line, row = ragged[0]
    others = f" Nor do lines {listing([line for line, _ in ragged[1:]], 4)}." if ragged[2:] else ""
    return InputError(
        say(
            f"Line {line:,} of {name} does not fit the {counted(width, 'column')}: it has ",
            f"{counted(len(row), 'cell')}, starting with ",
            cells_text([" ".join(filled(row))[:40]]),
            f".{others}",
        ),
        "Look for a lost or extra separator, such as a decimal comma or a comma in text without quotes.",
    )


def _blank(cells: Any) -> Mask:
    # Trimming is slow, and a cell that starts with a visible ASCII sign is not blank.
    blank = mask(pc.or_(pc.less(cells, "!"), pc.greater_equal(cells, "\x7f")))
    if blank.any():
        blank[blank] = mask(pc.equal(pc.utf8_trim(cells.filter(blank), PADDING), ""))
    return blank


def _empty_rows(body: Body) -> Mask:
    empty = _blank(body.columns[0])
    for cells in body.columns[1:]:
        if empty.any():
            empty[empty] = _blank(cells.filter(empty))
    empty[list(body.ragged)] = False
    return empty


def _row(body: Body, index: int) -> Row:
    return body.ragged[index][1] if index in body.ragged else [cells[index].as_py() for cells in body.columns]


def _skipped(name: str, where: str, rows: Sequence[Row], count: int | None = None) -> list[Finding]:
    if not rows:
        return []
    texts = [" ".join(filled(row)).replace(STORED, "")[:60] for row in rows]
    message = say(f"Left out of {name}: {counted(count or len(rows), 'row')} {where}, ", cells_text(texts, 3), ".")
    return [Finding("skipped_rows", "data", message, severity="note")]


def _count_notes(body: Body, rows: Any) -> int:
    """How many of the last rows are notes. A row that starts like a row of data never is."""
    tail = rows[1:][-TAIL_ROWS:].tolist()
    gaps = [row for before, row in zip(rows[-len(tail) - 1 :].tolist(), tail, strict=False) if row > before + 1]
    for count, index in enumerate(reversed(tail)):
        row = _row(body, index)
        cells = filled(row)
        place = next(place for place, cell in enumerate(row) if cell.strip(PADDING))
        column = body.columns[min(place, len(body.columns) - 1)]
        if is_numeral(cells[0]) or cells[0] in MARKERS or pc.index(column, row[place]).as_py() in range(index):
            return count
        # Only where the rows above are fuller, since a row of an answers file may hold just its identifier.
        above = column.take(rows[: min(20, len(rows) - count - 1)]).to_pylist()
        is_prose = len(cells[0].split()) > 1 + max(len(cell.split()) for cell in above)
        in_numbers = all(is_numeral(cell) for cell in filled(above)) and len(body.columns) > 1
        set_apart = index in body.ragged or (bool(gaps) and index >= gaps[0] and len(body.columns) > 1)
        alone = len(cells) == 1 and (set_apart or is_prose or in_numbers)
        wordy = set_apart and is_prose and not any(map(is_numeral, cells[:-1]))
        # A label may start with a sign too, but then its row has figures.
        openings = (_NOTE_WORD, _NOTE_SIGN) if set_apart or not any(map(is_numeral, cells)) else (_NOTE_WORD,)
        announced = any(opening.match(cells[0]) and not any(map(opening.match, above)) for opening in openings)
        if not (alone or wordy or announced):
            return count
    return len(tail)


def _total_row(body: Body, rows: Any, name: str) -> tuple[int, list[Finding]]:
    """1 if the last row is called a total and is the sum of a column above it."""
    row = _row(body, int(rows[-1])) if len(rows) > 2 else [""]
    label = next(iter(filled(row)), "")
    if not TOTAL_WORD.fullmatch(label):
        return 0, []
    for cell, column in zip(row, body.columns, strict=False):
        if is_numeral(cell.strip(PADDING)):
            texts = pc.utf8_trim(column.take(rows).combine_chunks(), PADDING)
            for values in read_numerals(texts, np.zeros(len(rows), dtype=bool)).by_mark.values():
                if values[-1] != 0 and np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-4):
                    return 1, []
    message = say(
        f"The last row of {name} is called ", cells_text([label]), " but sums no column, so it is read as data."
    )
    remedy = say("If it is not data, leave it out", setting("file.footer_rows"), ".")
    return 0, [Finding("total_row", "data", message, remedy)]
