"""Rows between the names and the data: question texts, labels or units, as in the exports of web surveys."""

import re
from collections.abc import Collection, Sequence

from calimp_core.files.categories import loose
from calimp_core.files.interpreting import PADDING, clean_name
from calimp_core.files.numerals import MARKERS, is_numeral

Row = Sequence[str]
_IMPORT_CODE = re.compile(r"""\{["']ImportId["']""")  # Qualtrics
_ANSWER_TYPES = {"Response", "Open-Ended Response"}  # SurveyMonkey
_MAX_LABEL_ROWS = 2
_ENOUGH_ANSWERS = 20  # Rows, among which a first unit's answers would recur.


def exported_header(head: Sequence[Row]) -> int | None:
    """The index of the names, if the rows below them show which program wrote the file."""
    places = [place for place, row in enumerate(head) if any(cell.strip(PADDING) for cell in row)]
    rows = [head[place] for place in places]
    for index, row in enumerate(rows[1:6], 1):
        if _holds_import_codes(row):
            return places[index - 2 if index >= 2 and _is_as_full(rows[index - 2], row) else index - 1]
        if _holds_answer_types(row, rows[index + 1 :]):
            return places[index - 1]
    return None


def count_label_rows(names: Row, rows: Sequence[Row], missing_codes: Collection[str] = ()) -> int:
    """How many of these first rows below the names are no data."""
    rows = [[cell.strip(PADDING) for cell in row] for row in rows]
    for count, row in enumerate(rows[:_MAX_LABEL_ROWS], 1):
        if _holds_import_codes(row) or (count == 1 and _holds_answer_types(row, rows[1:])):
            return count
    if absent := {code.strip().lower() for code in missing_codes if not is_numeral(code)}:
        rows = [["" if cell.lower() in absent else cell for cell in row] for row in rows]
    for count in range(min(_MAX_LABEL_ROWS, len(rows) - 3), 0, -1):
        first, *others, data = *rows[:count], rows[count:]
        if _holds_labels(names, first, data) and all(
            _holds_labels(names, row, data) or _holds_units(row, data) for row in others
        ):
            return count
    return 0


def names_and_labels(names: Row, rows: Sequence[Row], count: int) -> tuple[list[str], list[str]]:
    """The names of the columns, and their labels from the first `count` of the rows below the names."""
    if not count or _holds_import_codes(rows[0]):
        return list(names), [""] * len(names)
    labels = [clean_name(label) for label in rows[0]]
    if not _holds_answer_types(rows[0], rows[1:]):
        return list(names), labels
    # A question stands only above its first column, and the row below names the answer that each column holds.
    full, question = [], ""
    for name, answer in zip(map(clean_name, names), labels, strict=True):
        question = name or question
        full.append(name if not answer or answer in _ANSWER_TYPES else f"{question} - {answer}")
    return [name if clean_name(name) else label for name, label in zip(names, full, strict=True)], full


def _holds_import_codes(row: Row) -> bool:
    return bool(row) and _IMPORT_CODE.match(row[0].strip(PADDING)) is not None


def _holds_answer_types(row: Row, below: Sequence[Row]) -> bool:
    """The respondent's number comes first, and has nothing below its name."""
    places = [place for place, cell in enumerate(row) if cell.strip(PADDING) in _ANSWER_TYPES]
    if not places or row[0].strip(PADDING) or not below or not below[0] or not is_numeral(below[0][0].strip(PADDING)):
        return False
    return not any(place < len(other) and other[place] == row[place] for other in below for place in places)


def _is_as_full(row: Row, other: Row) -> bool:
    return sum(map(bool, row)) >= sum(map(bool, other))


def _could_be_among(cell: str, identifiers: Sequence[str]) -> bool:
    has_digits = {_has_digits(text) for text in identifiers}
    return " " not in cell and not cell.endswith("?") and _has_digits(cell) in has_digits


def _has_digits(text: str) -> bool:
    return any(map(str.isdigit, text))


def _filled_columns(data: Sequence[Row]) -> list[list[str]]:
    return [[cell for cell in column if cell and cell not in MARKERS] for column in zip(*data, strict=True)]


def _holds_units(row: Row, data: Sequence[Row]) -> bool:
    """Whether a row has words above numbers only, and lacks something that every row of data has."""
    pairs = list(zip(row, _filled_columns(data), strict=True))
    are_units = all(not is_numeral(cell) and all(map(is_numeral, below)) for cell, below in pairs if cell)
    return are_units and any(not cell and len(below) == len(data) for cell, below in pairs)


def _holds_labels(names: Row, row: Row, data: Sequence[Row]) -> bool:
    """Whether a row has words above numbers or questions above answers, and nothing that could be data."""
    if any(map(is_numeral, row)):
        return False
    above_numbers, above_codes, above_answers, above_identifiers, echoes = [], [], [], [], 0
    for name, cell, below in zip(names, row, _filled_columns(data), strict=False):
        if not cell or cell in MARKERS or not below:
            continue
        if cell in below:
            return False
        echoes += loose(cell) == loose(name)
        if all(map(is_numeral, below)):
            above_numbers.append(cell)
        elif not _has_digits(cell) and all(map(_has_digits, below)):  # Such as dates, or R_1a and R_2b.
            above_codes.append(cell)
        elif len(set(below)) == len(below):
            above_identifiers.append(_could_be_among(cell, below) and loose(cell) != loose(name))
        elif len(set(below)) <= max(len(below) / 5, 2):
            above_answers.append(cell)
    # A unit that gave "no answer" everywhere repeats itself, and has an identifier. Questions do neither.
    odd = [*above_numbers, *above_codes, *above_answers]
    signs = echoes + sum(cell.endswith("?") for cell in set(odd))
    are_many = len({*above_numbers, *(above_codes if above_numbers else ())}) > 2
    are_many |= len(set(odd)) > 2 and len(data) >= _ENOUGH_ANSWERS
    if (signs or are_many) and 2 * len(set(odd)) > len(odd):
        return signs > 1 or not any(above_identifiers)
    return len(above_numbers) > 1 and not above_identifiers and not above_codes
