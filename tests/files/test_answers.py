import pytest

from calimp_core import Analysis, InputError
from tests.support.files import contents, message

SAMPLE = b"id,d,sex\n001,10,f\n002,10,m\n003,10,f\n004,10,m\n"


def joined(answers, identifier="id", **spec):
    sample = {"identifier": identifier, "weight": "d", "response": "answered", "respondent": "yes"}
    recipe = {"sample": sample, "answers": {"file": "answers.csv", **spec}, "estimate": [{"variable": "y"}]}
    return Analysis(recipe, {"sample": SAMPLE, "answers.csv": answers.encode()})


def test_answers_find_their_units_and_the_others_are_nonrespondents():
    analysis = joined("ID;y\n4;1,5\n1.0;3\n77;9\n;9\n")
    table = contents(analysis.table)
    assert (table["y"], table["answered"]) == ([3, None, None, 1.5], ["yes", "no", "no", "yes"])
    assert analysis.estimates()["estimate"].tolist() == pytest.approx([20 * 4.5])
    assert '"77" and "" in rows 3 and 4' in message(analysis.sample, "answers_strays")


def test_duplicates():
    assert "count once" in message(joined("id,y\n1,5\n2,6\n1,5\n").table, "answers_duplicates")
    differing = "id,y\n1,5\n2,6\n1,7\n"
    with pytest.raises(InputError, match=r'identifier "1": rows 1 and 3\. Their answers differ'):
        joined(differing).estimates()
    for rule, kept in (("first", 5), ("last", 7)):
        table = joined(differing, duplicates=rule).table
        assert contents(table)["y"] == [kept, 6, None, None]
        assert f"The {rule} of each" in message(table, "answers_duplicates")


def test_a_column_in_both_files_never_overwrites_the_sample():
    table = (
        joined("person,sex,y\n1,m,5\n2,m,6\n", identifier="id")
        .but(answers={"file": "answers.csv", "identifier": "person"})
        .table
    )
    assert contents(table)["sex"] == ["f", "m", "f", "m"]
    assert contents(table)["sex (answers)"] == ["m", "m", None, None]
    assert '"sex" differs' in message(table, "answers_clash")


@pytest.mark.parametrize(
    ("answers", "identifier", "said"),
    [
        ("id,y\n8,1\n9,1\n", "id", "No identifier in answers.csv"),
        ("id,y\n1,1\n", None, "the sample has none"),
        ("key,y\n1,1\n", "id", 'no column "id" in answers.csv'),
        ("id,y\n4,1\n3,2\n1,many\n", "id", '"many" in row 3 of answers.csv'),
    ],
)
def test_refusals(answers, identifier, said):
    with pytest.raises(InputError, match=said):
        joined(answers, identifier).estimates()
