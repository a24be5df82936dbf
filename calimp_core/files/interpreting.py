"""From the cells of any format to a table: names, missing values, the decimal mark, and numbers or codes."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calimp_core.errors import Finding, InputError, cells_text, listing, quoted, say, setting
from calimp_core.files.blocks import on_threads
from calimp_core.files.cells import MAX_SPELLINGS_COMPARED, CellColumn
from calimp_core.files.columns import Kind, NumberColumn
from calimp_core.files.numerals import (
    MARKERS,
    STORED,
    Readings,
    Texts,
    among,
    mask,
    matching,
    other_mark,
    read_numerals,
    with_ascii_digits,
)
from calimp_core.files.remarks import remarks
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Mask, Vector
from calimp_core.recipe.files import FileSpec

PADDING = " \t\r\n\x0b\x0c\x00\x1a\u00a0\u202f\u2009\u3000\u200b\ufeff"
MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True, eq=False)
class RawColumn:
    """`cells` are Arrow strings, or floats. `user_missing` holds the ranges or texts that the file calls missing."""

    name: str
    cells: Any
    label: str = ""
    value_labels: Mapping[float | str, str] = field(default_factory=dict)
    user_missing: Sequence[tuple[Any, Any]] = ()


@dataclass(eq=False)
class RawTable:
    """What a format's reader found, with the options that it detected under their names in [[file]].

    header_lines: the lines of a text file down to its names, which are more than rows if a cell has a line break.
    """

    columns: list[RawColumn]
    rows: int
    detected: dict[str, Any] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    header_lines: int = 0


@dataclass(frozen=True, eq=False)
class _Scan:
    """A column before its decimal mark is settled. `missing_numbers` are the declared codes that are numbers."""

    codes: Indices
    readings: Readings
    absent: Mask
    marked: Mask
    kind: Kind
    missing_numbers: Vector


@dataclass(eq=False)
class MarksSoFar:
    """The decimal marks that the parts of one file have shown, and the one by which each column was read."""

    shown: set[str] = field(default_factory=set)
    used: dict[str, str] = field(default_factory=dict)

    def use(self, mark: str, column: str, file: str) -> None:
        if self.used.setdefault(column, mark) != mark:
            raise InputError(
                f'"{column}" seems to have decimal points in one part of {file} and decimal commas in another.',
                say("Choose the decimal mark", setting("file.decimal", ".", ","), "."),
            )


def interpret(
    raw: RawTable, options: FileSpec, only: Collection[str] | None = None, marks: MarksSoFar | None = None
) -> Table:
    """For a file read in parts, `only` names the columns wanted, and `marks` is carried from part to part."""
    is_whole, marks = marks is None, marks or MarksSoFar()
    named = dict(zip(_names(raw.columns, options.name), raw.columns, strict=True))
    labels = {name: column.label for name, column in named.items() if column.label}
    outline = Table(options.name, dict.fromkeys(named, NumberColumn(np.zeros(0))), 0, labels=labels)
    declared = {outline.resolve(name): codes for name, codes in options.missing_in.items()}
    quantities = set(map(outline.resolve, options.numeric))

    def scanned(name: str) -> NumberColumn | _Scan:
        column = named[name]
        codes = (*options.missing, *declared.get(name, ()))
        codes += tuple(str(code) for code, label in column.value_labels.items() if label in codes)
        if isinstance(column.cells, np.ndarray) and not column.value_labels and not column.user_missing:
            return NumberColumn(np.where(np.isin(column.cells, _code_values(codes)), np.nan, column.cells))
        return _scan(column, codes)

    wanted = [name for name in named if only is None or name in only]
    columns: dict[str, Any] = dict(zip(wanted, on_threads(scanned, wanted, raw.rows), strict=True))
    scans = {name: scan for name, scan in columns.items() if isinstance(scan, _Scan)}
    marks.shown.update(filter(None, (scan.readings.mark for scan in scans.values() if scan.kind != "text")))
    shown = next(iter(marks.shown)) if len(marks.shown) == 1 else None
    inferred = {}
    for name, scan in scans.items():
        mark, doubtful, by_others = _decimal_mark(scan.readings, options.decimal, shown, raw.detected.get("separator"))
        if scan.kind != "text" and (scan.readings.mark or scan.readings.ambiguous.any()):
            marks.use(mark, name, options.name)
        if by_others and scan.kind != "text" and not doubtful.any():
            inferred[name] = mark
        cells = _column(scan, mark, doubtful, options.name, named[name].value_labels if options.value_labels else {})
        if name in quantities:
            cells = replace(cells, looks_like="mixed" if cells.has_words else "number", value_labels={})
        columns[name] = cells.keeping(options.not_missing) if cells.kind == "text" and options.not_missing else cells
    findings = [*raw.findings, *_inferred_marks(inferred, scans, shown), *remarks(columns, options.name)]
    findings += _unmatched_codes(named, declared, options) if is_whole else []
    detected = raw.detected | ({"decimal": options.decimal or shown} if options.decimal or shown else {})
    return Table(options.name, columns, raw.rows, tuple(findings), labels, detected)


def clean_name(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.strip(PADDING + STORED).split()))


def _names(columns: list[RawColumn], file: str) -> list[str]:
    names = [clean_name(column.name) or f"column {place}" for place, column in enumerate(columns, 1)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"{file} has several columns named {quoted(repeated)}.",
            say("Give each its own name, or say which row holds the names", setting("file.header_row"), "."),
        )
    return names


def _code_values(codes: Sequence[str]) -> Vector:
    if not codes:
        return np.zeros(0)
    by_mark = read_numerals(pa.array(codes, pa.string()), np.zeros(len(codes), dtype=bool)).by_mark
    return np.where(np.isnan(by_mark["."]), by_mark[","], by_mark["."])


def _unmatched_codes(
    columns: Mapping[str, RawColumn], declared: Mapping[str, Sequence[str]], options: FileSpec
) -> list[Finding]:
    """A code that is mistyped leaves its cells among the values."""
    unmatched = [
        f"{quoted(absent)} in {name}" for name, codes in declared.items() if (absent := _absent(codes, columns[name]))
    ]
    anywhere: Sequence[str] = options.missing
    for column in columns.values():
        anywhere = anywhere and _absent(anywhere, column)
    unmatched += [f"{quoted(anywhere)} in any column"] if anywhere else []
    message = f"Some declared missing codes match no cell of {options.name}: {listing(unmatched)}."
    remedy = "Check their spelling. It does no harm if nobody has that code."
    return [Finding("unmatched_missing_code", "data", message, remedy)] if unmatched else []


def _absent(codes: Sequence[str], column: RawColumn) -> list[str]:
    """The codes that no cell has, as a text, as a number or by its value label."""
    texts = with_ascii_digits(_distinct(column.cells)[1])
    numbers = np.concatenate([*read_numerals(texts, among(texts, ("",))).by_mark.values()])
    texts = pc.utf8_lower(texts)

    def occurs(*spellings: str) -> bool:
        as_text = among(texts, tuple(code.strip().lower() for code in spellings))
        return bool(as_text.any() or np.isin(_code_values(spellings), numbers).any())

    labels = column.value_labels
    return [code for code in codes if not occurs(code, *(str(value) for value in labels if labels[value] == code))]


def _distinct(cells: Any) -> tuple[Indices, Texts]:
    """Each row's place in a list of trimmed texts. Texts that seldom repeat are not worth listing only once."""
    if isinstance(cells, np.ndarray):
        values, codes = np.unique(cells, return_inverse=True)
        texts = pc.cast(pa.array(values, from_pandas=True), pa.string())
        return codes, pc.binary_join_element_wise(STORED, texts, "").fill_null("")
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    cells = cells.fill_null("") if cells.null_count else cells
    if _seldom_repeat(cells):
        return np.arange(len(cells), dtype=np.int32), pc.utf8_trim(cells, PADDING)
    encoded = pc.dictionary_encode(cells)
    return encoded.indices.to_numpy(), pc.utf8_trim(encoded.dictionary, PADDING)


def _seldom_repeat(cells: Texts) -> bool:
    """By Chao's estimate of the number of distinct texts, from how many of a sample occur once and twice."""
    if len(cells) <= 10 * MAX_SPELLINGS_COMPARED:
        return False
    sample = cells.take(np.arange(0, len(cells), len(cells) // (2 * MAX_SPELLINGS_COMPARED)))
    counts = pc.value_counts(sample).field("counts").to_numpy()
    estimate = len(counts) + (counts == 1).sum() ** 2 / (2 * (counts == 2).sum() + 2)
    # Spellings are compared only in a short list, so an estimate alone must never make the list long.
    return bool(len(counts) > MAX_SPELLINGS_COMPARED and estimate > len(cells) / 10)


def _scan(column: RawColumn, declared: Sequence[str]) -> _Scan:
    codes, texts = _distinct(column.cells)
    texts = with_ascii_digits(texts)
    absent, marked = among(texts, ("",)), among(texts, MARKERS)
    readings = read_numerals(texts, absent | marked)
    if pc.any(pc.starts_with(texts, STORED)).as_py():
        texts = pc.utf8_ltrim(texts, STORED)
    numbers = _code_values(declared)
    if declared:
        absent |= among(pc.utf8_lower(texts), tuple(code.strip().lower() for code in declared))
        # Whether 9,999 is the code 9999 must wait for the decimal mark.
        absent |= np.isin(readings.by_mark[readings.mark or "."], numbers) & ~readings.ambiguous
    for low, high in column.user_missing:
        values = readings.by_mark["."]
        marked |= among(texts, (low,)) if isinstance(low, str) else (low <= values) & (values <= high)
    marked &= ~absent
    readings = Readings(texts, {mark: np.where(absent | marked, np.nan, x) for mark, x in readings.by_mark.items()})
    return _Scan(codes, readings, absent, marked, _kind(codes, readings, ~absent & ~marked), numbers)


def _kind(codes: Indices, readings: Readings, filled: Mask) -> Kind:
    numeric, words = readings.numeric, filled & ~readings.numeric
    if not numeric.any():
        return "text" if words.any() else "number"
    # Leading zeros, and more digits than a float holds, are the signs of a code.
    texts = readings.texts
    suspects = (numeric & mask(pc.starts_with(texts, "0"))) | (readings.by_mark["."] >= 2**53)
    if matching(texts.filter(suspects), "^(0[0-9]|[0-9]{16,}$)").any():
        return "text"
    if not words.any():
        return "number"
    mostly_numbers = numeric[codes].sum() >= words[codes].sum()
    few_words = numeric.sum() > 10 and len(pc.unique(texts.filter(words))) <= 5
    return "mixed" if mostly_numbers or few_words else "text"


def _decimal_mark(
    readings: Readings, chosen: str | None, shown: str | None, separator: str | None
) -> tuple[str, Mask, bool]:
    """A column's mark, the texts that stay in doubt, and whether other columns had to decide.

    `shown` is the mark that all columns with clear numbers agree on.
    """
    mark, ambiguous = chosen or readings.mark or shown or ".", readings.ambiguous
    if chosen or not ambiguous.any():
        return mark, np.zeros_like(ambiguous), False
    texts = readings.texts
    with_other = mask(pc.match_substring(texts, other_mark(mark)))
    as_thousands, as_decimals = ambiguous & with_other, ambiguous & ~with_other
    doubtful, by_others = np.zeros_like(ambiguous), False
    if as_thousands.any() and not (readings.only_under(mark) & with_other).any():
        ungrouped = (matching(texts, "^[-−]?[0-9]{4}") & readings.numeric).any()
        by_others = shown == mark and separator != {".": ";", ",": ","}[mark] and not ungrouped
        doubtful |= as_thousands & (not by_others)
    usual = mark == "." and (separator == "," or (shown == "." and separator != ";"))
    if as_decimals.any() and readings.mark is None and not usual:
        by_others = True
        whole = (readings.numeric & ~ambiguous).any()
        doubtful |= as_decimals & (shown is None and (separator == ";" or whole))
    return mark, doubtful, by_others


def _column(scan: _Scan, mark: str, doubtful: Mask, file: str, value_labels: Mapping[float | str, str]) -> CellColumn:
    values = np.where(doubtful, np.nan, scan.readings.by_mark[mark])
    absent = scan.absent | np.isin(values, scan.missing_numbers)
    values[absent] = np.nan
    column = CellColumn(scan.codes, scan.readings.texts, values, absent, scan.marked, doubtful, scan.kind, file)
    if scan.kind == "number" and column.has_words:
        column = replace(column, looks_like="mixed")
    if value_labels:
        known = values[~np.isnan(values)]
        coded = [code for code in value_labels if not isinstance(code, str)]
        all_labelled = not coded or (len(known) > 0 and np.isin(known, coded).all())
        column = replace(column, value_labels=value_labels, looks_like="text" if all_labelled else column.kind)
    return column


def _inferred_marks(inferred: dict[str, str], scans: dict[str, _Scan], shown: str | None) -> list[Finding]:
    if not inferred:
        return []
    name, mark = next(iter(inferred.items()))
    readings = scans[name].readings
    place = int(readings.ambiguous.argmax())
    message = say(
        cells_text([readings.texts[place].as_py()]),
        f" in {quoted(inferred)} is read as ",
        f"{readings.by_mark[mark][place]:.15g}",
        f", since the file has decimal {MARK_NAMES[mark]}s." if shown else ", though nothing shows the decimal mark.",
    )
    remedy = say("Choose the decimal mark to confirm or change that", setting("file.decimal", ".", ","), ".")
    return [Finding("decimal_mark", "data", message, remedy, "note" if shown else "warning")]
