"""PC-Axis tables, as one row for each cell. The keywords of further languages are not read."""

import math
import re

import numpy as np
import pyarrow as pa

from calimp_core.errors import InputError
from calimp_core.files import limits
from calimp_core.files.encoding import to_utf8
from calimp_core.files.interpreting import RawColumn, RawTable
from calimp_core.files.numerals import STORED
from calimp_core.recipe.files import FileSpec

FORMAT = "PC-Axis"
START = re.compile(rb'(\xef\xbb\xbf)?\s*(CHARSET|AXIS-VERSION|CODEPAGE)\s*=\s*"')
_KEYWORD = re.compile(r'\s*([A-Z][-A-Z0-9]*)(\[\w+\])?(?:\(((?:"[^"]*"|[^")])*+)\))?\s*=')
_VALUE = re.compile(r'(?:"[^"]*"|[^";])*+;')
_CELL = re.compile(r'"[^"]*"|[^\s,;"\x1a]+')
_TIME = re.compile(r"year|time|period|quarter|month|år|tid|kvartal|vuosi|jahr|año|periodo", re.IGNORECASE)
Keywords = dict[tuple[str, str], list[str]]  # By the keyword and the variable that it is about.


def read_pc_axis(content: bytes, options: FileSpec) -> RawTable:
    text, encoding, findings = to_utf8(content, options.name, options.encoding or _stated_encoding(content))
    keywords, data = _keywords(text.decode(), options.name)
    names = [*keywords.get(("STUB", ""), ()), *keywords.get(("HEADING", ""), ())]
    if any(keyword == "KEYS" for keyword, _ in keywords):
        raise InputError(f"{options.name} is a PC-Axis table with KEYS, which calimp does not read.", "Save it as CSV.")
    sizes = [len(keywords.get(("VALUES", name), ())) for name in names]
    limits.check_shape(options.name, math.prod(sizes), len(names) + 1)
    cells = _CELL.findall(data)
    if len(cells) != math.prod(sizes) or not names:
        raise InputError(
            f"{options.name} has {len(cells):,} figures, but its variables make {math.prod(sizes):,} cells.",
            "Download it again, or save it as CSV.",
        )
    places = np.unravel_index(np.arange(len(cells)), sizes)
    columns = [_variable(name, keywords, place) for name, place in zip(names, places, strict=True)]
    columns.append(RawColumn("total", pa.array(map(_figure, cells), pa.string())))
    periods = [name for name in names if ("TIMEVAL", name) in keywords or _TIME.fullmatch(name)]
    not_additive = [*periods, *keywords.get(("CONTVARIABLE", ""), ())]
    detected = {"format": FORMAT, "encoding": encoding, "not_additive": not_additive}
    return RawTable(columns, len(cells), detected, findings)


def _stated_encoding(content: bytes) -> str | None:
    """A file that is valid UTF-8 has been saved again since it was written."""
    try:
        content.decode()
    except UnicodeDecodeError:
        stated = re.search(rb'CODEPAGE\s*=\s*"((?:windows|iso-8859)-\d+)"', content[:2000], re.IGNORECASE)
        return stated[1].decode() if stated else None
    return None


def _keywords(text: str, file: str) -> tuple[Keywords, str]:
    """The keywords, and the text of the figures."""
    keywords: Keywords = {}
    place = 0
    while (keyword := _KEYWORD.match(text, place)) and keyword[1] != "DATA":
        value = _VALUE.match(text, keyword.end())
        if value is None:
            break
        if not keyword[2]:
            keywords[keyword[1], next(iter(_strings(keyword[3] or "")), "")] = _strings(value[0])
        place = value.end()
    if keyword is None or keyword[1] != "DATA":
        line = text.count("\n", 0, place) + 1
        raise InputError(f"{file} cannot be read as PC-Axis after line {line:,}.", "Download it again, or as CSV.")
    return keywords, text[keyword.end() :]


def _strings(text: str) -> list[str]:
    """A long string is broken into several, with no comma between them."""
    items = re.findall(r'"[^"]*"(?:\s*"[^"]*")*', text)
    return ["".join(item.split('"')[1::2]).strip() for item in items]


def _variable(name: str, keywords: Keywords, places: np.ndarray) -> RawColumn:
    """The category that sums the others is left blank. The codes, where there are any, match as the labels do."""
    labels, codes = keywords["VALUES", name], keywords.get(("CODES", name), [])
    is_coded = len(set(codes)) == len(labels) and codes != labels
    sums = keywords.get(("ELIMINATION", name), [])
    cells = ["" if label in sums else code for code, label in zip(codes if is_coded else labels, labels, strict=True)]
    value_labels: dict[float | str, str] = dict(zip(codes, labels, strict=True)) if is_coded else {}
    return RawColumn(name, pa.array(cells, pa.string()).take(places), value_labels=value_labels)


def _figure(cell: str) -> str:
    """A dash is zero, and any number of points stands for a figure that is not given."""
    cell = cell.strip('"')
    if not cell.strip("."):
        return ""
    return "0" if cell == "-" else STORED + cell if "." in cell else cell
