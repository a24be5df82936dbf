"""Rows between the names and the data: question texts, labels or units, as in the exports of web surveys."""

import re
from collections.abc import Sequence

from calimp_core.files.interpreting import PADDING, clean_name
from calimp_core.files.numerals import MARKERS, is_numeral

Row = Sequence[str]
_IMPORT_CODE = re.compile(r"""\{["']ImportId["']""")  # Qualtrics
_ANSWER_TYPES = {"Response", "Open-Ended Response"}  # SurveyMonkey
_MAX_LABEL_ROWS = 2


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


def count_label_rows(rows: Sequence[Row]) -> int:
    """How many of these first rows below the names are no data."""
    rows = [[cell.strip(PADDING) for cell in row] for row in rows]
    for count, row in enumerate(rows[:_MAX_LABEL_ROWS], 1):
        if _holds_import_codes(row) or (count == 1 and _holds_answer_types(row, rows[1:])):
            return count
    for count in range(min(_MAX_LABEL_ROWS, len(rows) - 3), 0, -1):
        if all(_holds_labels(row, rows[count:]) for row in rows[:count]):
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
    has_digits = {any(map(str.isdigit, text)) for text in identifiers}
    return " " not in cell and not cell.endswith("?") and any(map(str.isdigit, cell)) in has_digits


def _holds_labels(row: Row, data: Sequence[Row]) -> bool:
    """Whether a row has words above numbers, and nothing that could be data."""
    if any(map(is_numeral, row)):
        return False
    above_numbers, above_identifiers = [], []
    for cell, column in zip(row, zip(*data, strict=True), strict=True):
        below = [other for other in column if other and other not in MARKERS]
        if not cell or cell in MARKERS or not below:
            continue
        if all(map(is_numeral, below)):
            above_numbers.append(cell)
        elif cell in below:
            return False
        elif len(set(below)) == len(below):
            above_identifiers.append(_could_be_among(cell, below))
    # A unit that gave "no answer" everywhere repeats itself, and has an identifier. Questions do neither.
    are_questions = any(cell.endswith("?") for cell in above_numbers) or len(set(above_numbers)) > 2
    if are_questions and len(set(above_numbers)) == len(above_numbers):
        return not any(above_identifiers)
    return len(above_numbers) > 1 and not above_identifiers
