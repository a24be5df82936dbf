"""Totals as statistics offices publish them give the weights of poststratification."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import Analysis, InputError

SAMPLE = pd.DataFrame({"age": [20, 29, 30, 90] * 5, "sex": ["female", "male"] * 10, "d": 50.0})
PX = """CHARSET="ANSI";
CODEPAGE="windows-1252";
TITLE="Folkmängd; a long"
" title";
STUB="age","sex";
STUB[sv]="ålder","kön";
HEADING="year";
VALUES("age")="18-29 years","30+ "
"years";
VALUES("sex")="both","women","men";
VALUES[sv]("kön")="båda","kvinnor","män";
VALUES("year")="2024";
TIMEVAL("year")=TLIST(A1),"2024";
CODES("sex")="0","female","male";
ELIMINATION("sex")="both";
DATA=
300 100 200.0
700 300 400;
"""
CELLS = [("Y18-29", "F", 100), ("Y18-29", "M", 200), ("Y_GE30", "F", 300), ("Y_GE30", "M", 400), ("TOTAL", "T", 1000)]
SEX = {"F": "Female", "M": "Male", "T": "Total"}
FORMS = {
    "PC-Axis": PX,
    "SDMX with labels": "DATAFLOW,FREQ: Frequency,AGE: Age,SEX: Sex,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
    + "".join(f"X:Y(1.0),A: Annual,{a}: …,{s}: {SEX[s]},2024,{n},{'p' * (n > 250)}\n" for a, s, n in CELLS),
    "SDMX with columns of labels": "STRUCTURE,STRUCTURE_ID,STRUCTURE_NAME,ACTION,AGE,Age,SEX,Sex,OBS_VALUE,Value\n"
    + "".join(f"DATAFLOW,X,People,I,{a},…,{s},{SEX[s]},{n},\n" for a, s, n in CELLS),
    "a row of units": "age,sex,total\nYears,,Persons\n<30,female,100\n<30,male,200\n30-,female,300\n30-,male,400\n",
    "labels and then a sign": "age,sex,total\nAge,Sex,People\n,,#\n"
    + "".join(f"{a},{SEX[s]},{n}\n" for a, s, n in CELLS),
    "SDMX in hundreds, with bare codes": "DATAFLOW,age,sex,OBS_VALUE,UNIT_MULT\n"
    + "".join(f"X,{a},{s},{n / 100},2\n" for a, s, n in CELLS),
    "ranges across the columns": "sex,18-29,30+,Total\nfemale,100,300,400\nmale,200,400,600\n",
}


def weights(totals, model, **recode):
    recipe = {
        "sample": {"weight": "d"},
        "recode": [{"variable": "age", "cuts": [30], **recode}],
        "calibration": {"model": model, "totals": "t"},
    }
    analysis = Analysis(recipe, {"sample": SAMPLE, "t": totals.encode("cp1252")})
    return analysis.weights()["weight"].to_numpy().reshape(-1, 4).sum(axis=0)


def by_age(*labels):
    return "age,total\n" + "".join(f'"{label}",{100 * place}\n' for place, label in enumerate(labels, 1))


@pytest.mark.parametrize("form", FORMS)
def test_forms(form):
    np.testing.assert_allclose(weights(FORMS[form], "age:sex"), [100, 200, 300, 400])


@pytest.mark.parametrize("name", ["age", "band"])
@pytest.mark.parametrize(
    "labels",
    [
        ("18-24", "25–29", "30-84", "85+"),
        ("Under 25", "25 to 29 years", "30 to under 85", "85 years and over"),
        ("20-25", "25-30", "30-85", "85 or more"),
        ("20", "29", "30", "85+"),
        ("Y_LT29", "Y29", "Y30T84", "Y_GE85"),
        ("18-24", "25-29", "30-84", "over 84"),
        ("From 18 to 24 years", "25_29", "De 30 a 84 años", "85 plus"),
        ("[18,25)", "[25,30)", "[30,85)", "[85,Inf)"),
    ],
)
def test_ranges_follow_the_cuts(labels, name):
    np.testing.assert_allclose(weights(by_age(*labels), name, name=name), [150, 150, 350, 350])


@pytest.mark.parametrize(
    ("totals", "words"),
    [
        (by_age("18-24", "25-34", "35+"), 'divide "25-34"'),
        (by_age("18-30", "31+"), 'divide "18-30"'),
        (by_age("18-30", "over 30"), 'divide "18-30"'),
        ('CHARSET="";STUB="age","year";VALUES("age")="<30";VALUES("year")="1","2";DATA=1 2;', "several values"),
        (by_age("18-29", "18-24", "30+"), '"18-24" and "18-29" of "age" overlap'),
        (PX.replace('="2024"', '="2023","2024"').replace("DATA=", "DATA=1 2 3 4 5 6"), 'several values of "year"'),
        (PX.replace(" 400", ""), "has 5 figures, but its variables make 6 cells"),
        (PX.replace(" 400", ' ".."'), "is missing in row 6"),
        ("age,TIME_PERIOD,OBS_VALUE\nY_LT30,2023,1\nY_LT30,2024,2\n", 'several values of "TIME_PERIOD"'),
    ],
)
def test_refusals(totals, words):
    with pytest.raises(InputError, match=words):
        weights(totals, "age")


def test_a_suppressed_first_figure_is_no_row_of_units():
    with pytest.raises(InputError, match="should hold numbers"):
        weights("sex,total\nfemale,suppressed\nmale,500\n", "sex")


@pytest.mark.parametrize("top", ["over 29", "over 30", ">29"])
def test_a_group_above_a_limit_begins_where_the_others_end(top):
    np.testing.assert_allclose(weights(by_age("18-29", top), "age"), [50, 50, 100, 100])
