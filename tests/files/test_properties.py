"""Whatever the reader is given, it returns a table or refuses clearly; and what was written is what is read."""

import contextlib
import csv
import gzip
import io

import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from calimp_core import InputError
from calimp_core.auxiliary.published import read_totals
from calimp_core.recipe.files import FileSpec
from tests.support.files import EXPECTED, NAMES, ROWS, contents, ods, read, text, xlsx, zipped

PIECES = [*',;\t|" \r\n\n\n.-0179eE%aÅ\0\ufeff\u00a0\ue000−²٣', "NA", "..", "1,234", "Total", "sep=", "Source:", "of"]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "separator": st.sampled_from(',; "å'),
        "decimal": st.sampled_from(".,"),
        "encoding": st.sampled_from(["utf-8", "utf-16", "cp1252", "hex", ""]),
        "header_row": st.integers(1, 4),
        "footer_rows": st.integers(0, 9),
        "missing": st.lists(st.sampled_from(PIECES), max_size=2),
        "not_missing": st.just(["NA"]),
    },
)
CELLS = st.lists(st.sampled_from(PIECES), max_size=3).map("".join)
NUMBERS = st.integers(-(10**9), 10**9).map(lambda x: x / 100) | st.integers(-2000, 2000)
SAMPLE = read("a,Å\n0,NA\n1,e\n7,E\n")
WHOLE = [
    text().encode("utf-16"),
    gzip.compress(text().encode(), mtime=0),
    zipped({"a.csv": text()}),
    xlsx(data=[NAMES, *ROWS]),
    ods([NAMES, *ROWS]),
    pd.DataFrame(EXPECTED).to_parquet(),
]


def use(content, **options):
    """Ask for everything that a later stage may. Only an InputError may be raised."""
    with contextlib.suppress(InputError):
        table = read(content, **options)
        assert len(table.to_frame()) == table.rows or not table.columns
        for name in table.columns:
            assert len(table.categories(name).codes) == table.rows
            with contextlib.suppress(InputError):
                assert len(table.numbers(name)) == table.rows
        read_totals(table, FileSpec(name="totals"), SAMPLE)


def as_text(rows, separator, **format):
    file = io.StringIO()
    csv.writer(file, delimiter=separator, **format).writerows(rows)
    return file.getvalue()


@settings(max_examples=120)
@given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=40).map("".join), st.just({}) | OPTIONS)
def test_any_text_is_read_or_refused(content, options):
    use(content, **options)


@settings(max_examples=60)
@given(st.lists(st.tuples(CELLS, CELLS, CELLS), max_size=6), st.sampled_from(["a,Å,total", "a,0,1", "of,,share", ""]))
def test_any_cells_are_read_or_refused(rows, names):
    use(as_text([names.split(","), *rows], ";"))


@settings(max_examples=80)
@given(st.sampled_from(WHOLE), st.lists(st.tuples(st.integers(0, 10**4), st.integers(0, 255)), min_size=1, max_size=4))
def test_a_damaged_file_is_read_or_refused(whole, changes):
    content = bytearray(whole)
    for place, byte in changes:
        content[place % len(content)] = byte
    use(bytes(content))


@settings(max_examples=80)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["Skåne", "Västra Götaland", 'a "b", c', "x;y", "=1+1"]), st.none() | NUMBERS, NUMBERS
        ),
        min_size=1,
        max_size=8,
    ),
    st.sampled_from(",;\t|"),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("\u00a0", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["", "NA", ".", ".."]),
)
def test_what_was_written_is_read_once_the_decimal_mark_is_known(rows, separator, marks, encoding, end, missing):
    def number(x):
        return missing if x is None else f"{x:,}".translate(dict(zip(b",.", marks, strict=True)))

    cells = [("region", "y", "z"), *((label, number(y), number(z)) for label, y, z in rows)]
    content = as_text(cells, separator, lineterminator=end).encode(encoding)
    expected = dict(zip(cells[0], map(list, zip(*rows, strict=True)), strict=True))
    assert contents(read(content, decimal=marks[1])) == expected
    table = read(content)
    # In a comma-separated file, 1.234 is a decimal by convention. Any other guess must be told.
    if (separator, marks[0]) != (",", ".") and not any(found.code == "decimal_mark" for found in table.findings):
        with contextlib.suppress(InputError):
            assert contents(table) == expected
