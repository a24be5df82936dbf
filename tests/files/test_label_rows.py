"""Exports of web surveys, with question texts below the names."""

import pytest

from tests.support.files import contents, read

NAMES, TEXTS = "ResponseId,Q1,Q2\n", 'Response ID,How old are you?,"Do you drive,\nat all?"\n'
CODES = ",".join(f'"{{""ImportId"":""QID{number}""}}"' for number in range(3)) + "\n"
DATA = "R_1a,34,yes\nR_2b,51,no\nR_3c,,yes\nR_4d,29,no\n"


@pytest.mark.parametrize("header", [TEXTS, TEXTS + CODES, TEXTS + "\n" + CODES, TEXTS + "ID,In years?,\n"])
def test_question_texts_become_labels(header):
    table = read(NAMES + header + DATA)
    assert contents(table) == contents(read(NAMES + DATA))
    assert table.labels == {"ResponseId": "Response ID", "Q1": "How old are you?", "Q2": "Do you drive, at all?"}


def test_import_codes_tell_the_header_where_no_column_has_numbers():
    table = read("a,b,c\nWho,Where,Why\n" + CODES + "x,y,z\n")
    assert (table.rows, table.labels["b"]) == (1, "Where")


def test_answers_named_in_a_second_row():
    text = "Respondent ID,Sex,Which do you own?,,\n,Response,Car,Boat,Other (please specify)\n"
    table = read(text + "11,Male,Car,Boat,Kite\n12,Female,Car,Boat,Van\n13,Male,,Boat,Bus\n")
    assert table.rows == 3
    assert table.categories("Which do you own? - Car").to_objects().tolist() == ["Car", "Car", None]
    assert list(table.columns)[3] == "Which do you own? - Boat"


@pytest.mark.parametrize("first", ["R_0z,refused,refused,refused", "R_0z,refused,don't know,not asked"])
def test_a_first_unit_without_numbers_stays(first):
    assert read(f"id,a,b,c\n{first}\nR_1a,1,2,3\nR_2b,4,5,6\nR_3c,7,8,9\n").rows == 4


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Q1,Q2\nDo you drive?,Where do you live?", "yes,north"),
        ("sex,Q2\nSex,Party voted for", "female,green"),
        ("Q1,Q2,Q3\nGender,Party,Region", "female,green,north"),
        ("id,Q1,Q2\nRespondent,Your age,Region", "R_{0}x,{0},north"),
        ("id,age,pay\nID,Age,Income", "R_{0}x,{0},{0}00"),
        ("Q1,Q2,Q3\nHow old?,How tall?,Comments", "{0},1{0},no {0} thanks"),
        ("id,w,pay\nRespondent,Design weight,Income\n,,EUR", "{0},10,{0}00"),
    ],
)
def test_labels_above_columns_of_any_kind(header, row):
    table = read("\n".join([header, *(row.format(number) for number in range(1, 26))]))
    assert (table.rows, ",".join(table.labels.values())) == (25, header.split("\n")[1])


@pytest.mark.parametrize("first", ["other,pirate,why ask?", "female,pirate,Comment"])
def test_a_first_unit_with_rare_answers_stays(first):
    others = "".join(f"{['female', 'male'][n % 2]},green,no {'x' * n}\n" for n in range(25))
    assert read(f"sex,party,comment\n{first}\n{others}").rows == 26


def test_declared_missing_codes_are_no_labels():
    assert read("a,b\nrefused,not asked\n1,2\n3,4\n5,6\n", missing=["Refused", "not asked"]).rows == 4
