"""Text files as people save them give what the clean one gives, or a message that names the cause."""

import gzip

import pytest

from calimp_core import InputError
from tests.support.files import EXPECTED, contents, message, read, text, zipped

CLEAN = text()


def written(thousands, decimal, minus="-"):
    return lambda x: f"{x:,}".translate({ord(","): thousands, ord("."): decimal, ord("-"): minus})


SWEDISH = text(";", written("\u00a0", ","), "..", "\r\n")
FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "decomposed letters": CLEAN.replace("å", "a\u030a").replace("ä", "a\u0308"),
    **{f"separator {sign!r}": text(sign) for sign in ";\t|"},
    "sep line": "sep=;\n" + text(";"),
    "sep line with a rare sign": "\ufeffsep=~\r\n" + text("~"),
    "decimal commas": text(";", written("", ",")),
    "quoted decimal commas": text(",", written("", ","), cell='"{}"'),
    "commas for thousands": text(",", written(",", "."), cell='"{}"'),
    "points for thousands": text(";", written(".", ",")),
    **{f"{sign!r} for thousands": text(";", written(sign, ",")) for sign in " \u00a0\u202f'"},
    "unicode minus": text(number=written("", ".", "−")),
    "exponents": text(number="{:.8E}".format),
    "titles": "Survey of living conditions\nAutumn, all ages\n\n" + CLEAN,
    "padded title": "Survey;;;;\n;;;;\n" + text(";"),
    "footnotes": CLEAN + "\nSource: the register, 2024\n1) Preliminary\n",
    "padded footnote": CLEAN + "* Preliminary figures,,,,\n",
    "row of sums": CLEAN + "Total,,,1087,1281730.25\n",
    "row of units": CLEAN.replace("\n", "\n,,,persons,SEK\n", 1),
    "empty rows": "\n" + CLEAN.replace("\n3", "\n\n,,,,\n3") + "\n\n",
    "empty columns": "".join(f",{line.replace(',', ',,', 1)},\n" for line in CLEAN.splitlines()),
    "stray spaces": text(cell=" {}\u00a0"),
    "spaces before quotes": text(", ", cell='"{}"'),
    **{f"line end {end!r}": text(end=end) for end in ("\r", "\r\n", "\r\r\n")},
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2).rstrip(),
    **{f"missing as {marker}": text(missing=marker) for marker in ("NA", ".", "..", " ")},
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "zip from a Mac": zipped({"a/survey.csv": CLEAN, "__MACOSX/a/._survey.csv": "x", "readme.pdf": "x"}),
    "all at once": zipped({"t.txt": f"Tabell 1\r\n\r\n{SWEDISH}\r\nKälla: registret\r\n".encode("cp1252")}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(form):
    table = read(FORMS[form])
    assert contents(table) == EXPECTED
    assert [finding for finding in table.findings if finding.severity == "warning"] == []


def test_what_was_detected_and_left_out_is_told():
    table = read(FORMS["all at once"])
    assert table.detected == {
        **{"format": "text", "member": "t.txt", "encoding": "cp1252", "separator": ";", "decimal": ","},
        **{"header_row": 3, "footer_rows": 1},
    }
    told = " ".join(finding.message for finding in table.findings)
    assert all(part in told for part in ('"Tabell 1"', '"Källa: registret"', '"Skåne"'))


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("a;b\n1,234;x\n870;y\n", {"decimal": ","}, {"a": [1.234, 870], "b": ["x", "y"]}),
        ("a;b\n1,234;x\n870;y\n", {"decimal": "."}, {"a": [1234, 870], "b": ["x", "y"]}),
        ("a:b\n1:2\n", {"separator": ":"}, {"a": [1], "b": [2]}),
        ("x,y\na,b\n1,2\n", {"header_row": 2}, {"a": [1], "b": [2]}),
        ("a,b\n1,2\n3,4\n", {"footer_rows": 1}, {"a": [1], "b": [2]}),
        ("a,b\nx,2\ny,3\nSum,5\n", {"footer_rows": 0}, {"a": ["x", "y", "Sum"], "b": [2, 3, 5]}),
        ("a\nŁódź\n".encode("cp1250"), {"encoding": "cp1250"}, {"a": ["Łódź"]}),
        ("a,b\n-9,x\n-9.0,-9\n1,y\n", {"missing": [-9]}, {"a": [None, None, 1], "b": ["x", None, "y"]}),
        ("a,b\n99,99\nn/a,1\n", {"missing_in": {"A": [99, "N/A"]}}, {"a": [None, None], "b": [99, 1]}),
        ("a,b\nNA,NA\nEU,1\n", {"not_missing": ["NA"]}, {"a": ["NA", "EU"], "b": [None, 1]}),
        ("a,b\n007,007\n010,010\n", {"numeric": ["b"]}, {"a": ["007", "010"], "b": [7, 10]}),
        (zipped({"a.csv": "a\n1\n", "b.csv": "b\n2\n"}), {"member": "b.csv"}, {"b": [2]}),
    ],
)
def test_options_override_detection(content, options, expected):
    assert contents(read(content, **options)) == expected


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a,b\n1.234,1\n5,2\n", {"a": [1.234, 5], "b": [1, 2]}),
        ("a;b\n1,234;0,5\n5;2\n", {"a": [1.234, 5], "b": [0.5, 2]}),
        ("a;b\n1.234;0,5\n5;2\n", {"a": [1234, 5], "b": [0.5, 2]}),
        ("a,b\n12%,1\n", {"a": [0.12], "b": [1]}),
        ("a b\n1  2\n3 4\n", {"a": [1, 3], "b": [2, 4]}),
        ("a\n12345678901234567891\n12345678901234567892\n", {"a": ["12345678901234567891", "12345678901234567892"]}),
        ('a,b\n"x, ""y""\nz",1\n', {"a": ['x, "y"\nz'], "b": [1]}),
        ('"","a"\n"1",5\n"2",6\n', {"column 1": [1, 2], "a": [5, 6]}),
        ("a,b\nNorth,a\nnorth ,A\nNorth,a\n", {"a": ["North"] * 3, "b": ["a", "A", "a"]}),
    ],
)
def test_cells(content, expected):
    assert contents(read(content)) == expected


@pytest.mark.parametrize("last", ["*other,5", "#1 East,5", "1) Rest,5", "Rest of the world,5", "All,9", "west,"])
def test_a_last_row_of_data_is_not_taken_for_a_note(last):
    assert read(f"region,total\nnorth,1\nsouth,2\n{last}\n").rows == 3


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ('a,b\n870,1\n"1,234",2\n', '"1,234" in row 2 .* decimals or thousands'),
        ("a;b\n1.234;1\n870;2\n", '"1.234" in row 1 .* decimals or thousands'),
        ("a\tb\n1,234\t1\n5,678\t2\n", "in rows 1 and 2 .* decimals or thousands"),
        ("a,b\n1,1\n2,1\ntwelve,1\n4,1\n", '"twelve" in row 3'),
        ("a;b\n1,5;1\n2,5;1\n3.5;1\n", '"3.5" in row 3'),
        ("a,b\n1,1\n2,1\nInf,1\n", '"Inf" in row 3'),
        ("a,b\n1,1\n2,1\n1e999,1\n", '"1e999" in row 3'),
        ("a,b\n1,1\n2,1\n(3),1\n", r'"\(3\)" in row 3'),
    ],
)
def test_doubtful_numbers_are_refused_with_their_rows_but_only_when_used(content, said):
    table = read(content)
    assert table["a"].kind == "mixed"
    assert table.numbers("b")[0] == 1
    with pytest.raises(InputError, match=said):
        table.numbers("a")


@pytest.mark.parametrize(
    ("content", "options", "said"),
    [
        ("", {}, "is empty"),
        ("a,b\n1,2\n3,4,5\n6,7\n", {}, "Line 3 .* has 3 cells"),
        ("a,b,c\n1,2,3\n4,5", {}, "Line 3 .* has 2 cells"),
        ('a,b\n1,"x\n2,y\n3,z\n', {}, "Line 2 .* quotation mark"),
        ("a,b,a\n1,2,3\n", {}, 'several columns named "a"'),
        ("a\nå\nä\n".encode() + b"\xf6\n", {}, "line 4 is in another encoding"),
        ("a\nå\n".encode("cp1252"), {"encoding": "utf-8"}, "Line 2 .* not in the encoding"),
        (CLEAN, {"encoding": "klingon"}, "not known"),
        (CLEAN, {"sheet": "x"}, '"sheet" does not apply'),
        (CLEAN, {"header_row": 99}, "Row 99"),
        (CLEAN, {"missing_in": {"incom": [-9]}}, 'Did you mean "income"'),
        (bytes(range(256)), {}, "not a table"),
        (FORMS["gzip"][:-9], {}, "cut short"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), {}, '"a.csv" and "b.csv". Choose'),
    ],
)
def test_refusals_name_the_cause(content, options, said):
    with pytest.raises(InputError, match=said):
        read(content, **options)


def test_guesses_are_warned_of():
    assert "-9 in a (row 2)" in message(read("a,b\n4,-9\n-9,-3\n"), "undeclared_missing")
    assert "is read as 1.234" in message(read("a\tb\n1.234\tx\n"), "decimal_mark")
    assert "read as data" in message(read("a,b\nx,1\ny,2\nTotal,7\n"), "total_row")
    assert "a (row 1)" in message(read("a,b\n05,1\n" + "120,1\n7,1\n" * 10), "leading_zeros")
    cyrillic = read("a\nМосква\nНовосибирская область\nКраснодарский край\n".encode("cp1251"))
    assert '"Москва"' in message(cyrillic, "encoding")
