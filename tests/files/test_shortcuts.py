"""Each shortcut in reading and writing gives what the plain way gives."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calimp_core import InputError
from calimp_core.files import interpreting, layout, limits, numerals, writing_csv
from calimp_core.files.crossing import combine
from calimp_core.files.interpreting import PADDING
from calimp_core.files.source import MemorySource
from calimp_core.recipe.files import FileSpec
from tests.support.files import contents, read

ROWS = 60_000


def long_column(common, rare, every):
    """Mostly the `common` texts, with a different `rare` one in every so many rows."""
    cells = np.random.default_rng(1).choice(common, ROWS).astype(object)
    cells[::every] = [rare.format(number) for number in range(len(cells[::every]))]
    return cells.tolist()


LONG_COLUMNS = {
    "spellings among rare words": long_column(["North", "North", "north", "South"], "other {}", 31),
    "spellings in sorted groups": ["town 1"] * 3 + [f"Town {row // 15}" for row in range(ROWS)],
    "few numbers among a word": long_column(["none"] * 9 + ["1", "2"], "none", 7),
    "amounts": long_column(["0", "NA", " 7 "], "{}.25", 1),
    "amounts among zeros": long_column(["0", "NA", " 7 "], "{}.25", 7),
    "identifiers": long_column([""], "a{}", 1),
}


@pytest.mark.parametrize("name", LONG_COLUMNS)
def test_a_long_column_is_read_as_if_each_text_were_listed_once(name, monkeypatch):
    content = "n,x\n" + "".join(f"1,{cell}\n" for cell in LONG_COLUMNS[name])
    table = read(content)
    monkeypatch.setattr(interpreting, "_seldom_repeat", lambda cells: False)
    plain = read(content)
    assert (table["x"].kind, table.findings) == (plain["x"].kind, plain.findings)
    assert contents(table) == contents(plain)


def test_texts_that_never_repeat_are_not_listed():
    assert interpreting._seldom_repeat(pa.array(LONG_COLUMNS["amounts"]))


@given(st.lists(st.text([*PADDING, *"!~\x7f\x01aÅ\u2003😀"], max_size=3) | st.none(), max_size=12), st.integers(0, 12))
def test_a_cell_is_blank_if_nothing_is_left_of_it_after_trimming(cells, cut):
    whole = pa.array(["x", *cells], pa.string())[1:]
    expected = [cell is not None and not cell.strip(PADDING) for cell in cells]
    assert layout._blank(whole).tolist() == expected
    assert layout._blank(pa.chunked_array([whole[:cut], whole[cut:]])).tolist() == expected


def test_plain_numbers_have_the_readings_that_the_patterns_give():
    wholes, decimals = ("", "0", "1", "-12", "+123", "1234", "012"), ("", ".", ".5", ".50", ".500", ".5000")
    texts = [a + b + c for a in wholes for b in decimals for c in ("", "e2", "E-02") if (a + b).strip(".")]
    cells, skip = pa.array(["x", *texts, "NA"])[1:], np.array([False] * len(texts) + [True])
    np.testing.assert_equal(numerals.read_numerals(cells, skip).by_mark, numerals._read_both_ways(cells, skip))


@pytest.mark.parametrize(
    ("cell", "kind"),
    [("007", "text"), ("0", "number"), ("0.5", "number"), ("8" * 16, "number"), ("9" * 16, "text"),
     ("1." + "5" * 17, "number"), ("1\u202f000\u202f000\u202f000", "number")],
)  # fmt: skip
def test_only_leading_zeros_and_too_many_digits_make_a_code(cell, kind):
    assert read(f"n,x\n1,5\n2,{cell}\n")["x"].kind == kind


@pytest.mark.parametrize("end", ["\n", "\r", "\r\n"])
def test_rows_are_counted_against_the_limit_whatever_ends_them(end, monkeypatch):
    shapes = []
    monkeypatch.setattr(limits, "check_shape", lambda name, rows, width: shapes.append((rows, width)))
    assert read(end.join(["a,b", "1,2", "3,4", "5,6", ""])).rows == 3
    assert shapes[0] == (3, 2)


@pytest.mark.parametrize("values", [[0.0, -0.0, 0.1 + 0.2, 5e-324, 1e22, np.inf, np.nan, None], [None]])
def test_repeated_numbers_are_written_as_each_would_be_alone(values):
    numbers = pa.array(values * 30_000, pa.float64())[3:]
    assert writing_csv._float_texts(numbers).equals(numbers.cast(pa.string()))


@given(st.lists(st.sampled_from([1, 2, 100]), max_size=12), st.integers(0, 20))
def test_combinations_are_numbered_in_order_and_their_parts_left_unchanged(sizes, rows):
    random = np.random.default_rng(rows)
    parts = [random.integers(size, size=rows).astype([np.intp, np.int8][n % 2]) for n, size in enumerate(sizes)]
    keys = [tuple(part[row] for part in parts) for row in range(rows)]
    codes, count = combine(list(zip(parts, sizes, strict=True)), rows)
    assert (codes.tolist(), count) == ([sorted(set(keys)).index(key) for key in keys], len(set(keys)))
    assert keys == [tuple(part[row] for part in parts) for row in range(rows)]


def test_a_data_frame_refuses_only_options_that_differ_from_their_defaults():
    source, options = MemorySource({"f": pd.DataFrame({"x": [1.0]})}), FileSpec(name="f")
    assert source.table(options.but(decimal=None)).rows == 1
    for changed in (options.but(decimal=","), options.model_copy(update={"decimal": "."})):
        with pytest.raises(InputError, match='"decimal" cannot apply'):
            source.table(changed)
