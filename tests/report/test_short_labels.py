import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from calimp_core.report.figures.fitting import TICK_LETTERS, fitted
from calimp_core.report.figures.variance import interval_figure
from calimp_core.report.short_labels import readable

QUESTION = "On a long flight, how many times is it acceptable to get up if you are not in an aisle seat?"


def test_domains_of_one_classification_read_as_their_categories():
    labels = ["Whole population", f"sex=male, {QUESTION}=No, never", f"sex=female, {QUESTION}=Once"]
    variables, texts = readable(labels, 40)
    assert (variables, [*texts.values()]) == (f"sex by {QUESTION}", [labels[0], "male, No, never", "female, Once"])


def test_among_several_variables_the_category_stays_whole_and_a_condition_is_left_alone():
    texts = readable(["industry=trade", f"{QUESTION}=Three times", "age >= 16"], 40)[1]
    assert [*texts.values()] == ["industry: trade", "On a long…in an aisle seat?: Three times", "age >= 16"]


def test_questions_that_differ_only_in_the_middle_stay_apart():
    texts = readable([QUESTION, QUESTION.replace("get up", "stand")], 40)[1].values()
    assert [("get up" in text, "stand" in text, len(text) <= 40) for text in texts] == [(1, 0, 1), (0, 1, 1)]


@given(st.lists(st.text("ab=,: ", max_size=30), unique=True))
def test_different_labels_never_get_the_same_text(labels):
    assert len(set(readable(labels, 8)[1].values())) == len(labels)


def test_a_chart_keeps_its_room_and_its_text_stays_escaped():
    domains = [f"{QUESTION}={answer}" for answer in ("<b>Once</b>", QUESTION)]
    rows = pd.DataFrame({"domain": domains, "statistic": "mean", "estimate": 1.0, "ci_low": 0.0, "ci_high": 2.0})
    axis = fitted(interval_figure(rows, 0.95)).layout.yaxis
    assert axis.ticktext[0] == "&lt;b&gt;Once&lt;/b&gt;" and len(axis.ticktext[1]) <= TICK_LETTERS
    assert axis.title.text.startswith("On a long")
