"""Totals in every form give the weights of poststratification, N_g / n_g."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import Analysis, InputError
from calimp_core.auxiliary.matching import match_overview
from tests.support.files import xlsx

SAMPLE = pd.DataFrame(
    {"region": ["north", "north", "south", "south"] * 30, "sex": ["female", "male"] * 60, "x": 2.0, "d": 8.0}
)
COUNTS = np.array([100, 200, 300, 400])
CELLS = ["north,female", "north,male", "south,female", "south,male"]


def long(figures=COUNTS, heading="total", cells=CELLS):
    return f"region,sex,{heading}\n" + "".join(f"{cell},{x}\n" for cell, x in zip(cells, figures, strict=True))


def analysis(totals, model="region:sex", sample=SAMPLE, **options):
    recipe = {
        "sample": {"weight": "d"},
        "calibration": {"model": model, "totals": "t"},
        "file": [{"name": "t", **options}],
    }
    return Analysis(recipe, {"sample": sample, "t": totals.encode() if isinstance(totals, str) else totals})


def cell_sums(analysis):
    return analysis.weights()["weight"].to_numpy().reshape(-1, 4).sum(axis=0)


SIZE = {"population_size": 1000}
FORMS = {
    "long": (long(), {}),
    "from R": ('"","region","sex","Freq"\n' + "".join(f'"{n}",{CELLS[n - 1]},{n}00\n' for n in (1, 2, 3, 4)), {}),
    "with a year and a total": (long(heading="year,total", figures=[f"2024,{x}" for x in COUNTS]) + "Total,,,1000", {}),
    "with a total above": (long().replace("\n", "\nTotal,Total,1000\nnorth,Total,300\nsouth,Total,700\n", 1), {}),
    "shares": (long(COUNTS / 1000, "share"), SIZE),
    "shares as total": (long(COUNTS / 1000), SIZE),
    "rounded per cent": (long(COUNTS / 9.99, "percent"), SIZE),
    "per cent signs": (long([f"{x / 10} %" for x in COUNTS]), SIZE),
    "shares with a row for the size": (long(COUNTS / 1000) + ",,1000\n", {}),
    "cross table": ("region,female,male\nnorth,100,200\nsouth,300,400\n", {}),
    "turned": ("sex,South,North\nmale,400,200\nfemale,300,100\n", {}),
    "cross table of shares": ("region;female;male\nnorth;0,1;0,2\nsouth;0,3;0,4\n", SIZE),
    "published": (
        "Population by region and sex\n\n;Female;Male;Total\nNorth;100;200;300\nSouth;300;400;700\n"
        "Total;400;600;1 000\n\nSource: synthetic\n",
        {},
    ),
    "workbook": (
        xlsx(t=[["Table 1"], ["region \\ sex", "female", "male"], ["north", 100, 200], ["south", 300, 400]]),
        {},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_weights(form):
    totals, options = FORMS[form]
    result = analysis(totals, **options)
    assert cell_sums(result) == pytest.approx(COUNTS)
    assert [found for found in result.findings() if found.step == "data" and found.severity == "warning"] == []


def test_a_cross_table_with_outer_labels_and_subtotals():
    sample = SAMPLE.assign(age=np.repeat(["young", "old"], 60))
    totals = (
        "region,age,female,male\nnorth,young,40,50\n,old,60,150\n,Total,100,200\n"
        "south,young,100,150\n,old,200,250\n,Total,300,400\nTotal,,400,600\n"
    )
    assert cell_sums(analysis(totals, "region:sex:age", sample)) == pytest.approx(COUNTS)
    weights = analysis(totals, "age:sex", sample).weights()["weight"]
    assert weights.groupby([sample["age"], sample["sex"]]).sum().tolist() == pytest.approx([260, 400, 140, 200])


def test_a_cross_table_of_sums_and_a_dash_for_zero():
    totals = "region,female,male\nnorth,200,400\nsouth,600,800\nislands,-,-\n"
    assert cell_sums(analysis(totals, "region:sex:x", across="sex", of="x")) == pytest.approx(COUNTS)


def test_figures_named_after_the_year_are_taken_with_a_warning():
    result = analysis('"Population"\n\n' + long(heading="2024"))
    assert cell_sums(result) == pytest.approx(COUNTS)
    assert any('"2024" is taken to hold the figures' in found.message for found in result.findings())


def test_summing_over_a_column_that_the_sample_lacks_is_warned_of():
    result = analysis("year,sex,total\n2023,female,200\n2023,male,300\n2024,female,200\n2024,male,300\n", "sex")
    assert any('summed over "year"' in found.message for found in result.findings())


@pytest.mark.parametrize(
    ("totals", "options", "said"),
    [
        (long(COUNTS / 10, "total,of").replace("0\n", "0,\n") + ",,2000,x\n", {}, "population size is not given"),
        (long(COUNTS / 2000, "share"), SIZE, "sum to 0.5, not to 1 or 100"),
        (long([100, 200, "..", 400]), {}, "missing in row 3"),
        (long([100, -200, 300, 400]), {}, "negative in row 2"),
        (long() + "north,male,5\n", {}, "more than once, in rows 2 and 5"),
        (long().replace("north,male", "nort,male"), {}, 'no total for region = "north" and sex = "male".*"nort, male"'),
        (long() + "west,male,5\n", {}, 'No respondent has region = "west"'),
        ("region,women,men\nnorth,100,200\nsouth,300,400\n", {}, "which variable runs across"),
        ("region,female,male\nnorth,100,..\nsouth,300,400\n", {}, '"male" is missing in row 1'),
        ("region,sex,total\n", {}, "no data rows"),
    ],
)
def test_refusals(totals, options, said):
    with pytest.raises(InputError, match=said):
        analysis(totals, **options).weights()


@pytest.mark.parametrize(
    ("in_sample", "in_totals"),
    [
        (["North Sea", "Åre"], ["north  sea", "ÅRE"]),
        (["01", "02"], ["1.0", "2.0"]),
        (["0114", "0180"], ["114", "180"]),
        (["0114", "0180"], ["0114 Väsby", "0180 Stockholm"]),
        (["18-24", "25-64"], ["18 – 24", "25–64"]),
    ],
)
def test_categories_and_names_match_despite_their_spelling_and_the_match_is_told(in_sample, in_totals):
    sample = f"Home Region,d\n{in_sample[0]},4\n{in_sample[1]},4\n{in_sample[1]},4\n".encode()
    result = analysis(f"HOMEREGION,Total\n{in_totals[1]},12\n{in_totals[0]},5\n", "home region", sample)
    assert result.weights()["weight"].tolist() == pytest.approx([5, 6, 6])
    told = " ".join(found.message for found in result.findings())
    assert f'as "{in_sample[0]}"' in told
    assert 'column "home region" as "Home Region"' in told
    overview = match_overview(result.table, result.totals_for([]))
    assert sorted(overview["match"]) == ["column matched", "matched", "matched"]


@pytest.mark.parametrize("labels", [["a", "A"], ["1", "01"], ["47.1", "47.10"], ["NA", "EU"]])
def test_codes_that_differ_stay_apart_and_na_is_a_category_where_the_totals_use_it(labels):
    sample = f"code,d\n{labels[0]},4\n{labels[1]},4\n".encode()
    result = analysis(f"code,total\n{labels[1]},7\n{labels[0]},5\n", "code", sample)
    assert result.weights()["weight"].tolist() == pytest.approx([5, 7])


def test_na_is_otherwise_missing_and_the_message_says_how_to_keep_it():
    found = analysis("code,total\nEU,7\nAS,5\n", "code", b"code,d\nNA,4\nEU,4\nAS,4\n").findings()
    assert [finding.settings for finding in found if finding.code == "gap_share"] == [["file.not_missing"]]


def test_na_as_r_writes_a_blank():
    totals = "region,sex,total\nnorth,NA,300\nsouth,NA,700\nNA,female,400\nNA,male,600\n"
    sums = cell_sums(analysis(totals, "region + sex"))
    assert [sums[:2].sum(), sums[::2].sum(), sums.sum()] == pytest.approx([300, 400, 1000])


@pytest.mark.parametrize("totals", [FORMS["from R"][0], ",female,male\nnorth,100,200\nsouth,300,400\n"])
def test_row_names_in_both_files_classify_nothing(totals):
    assert cell_sums(analysis(totals, sample=SAMPLE.to_csv().encode())) == pytest.approx(COUNTS)
