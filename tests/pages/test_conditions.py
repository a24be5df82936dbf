"""The condition picker, on the Variance page."""

from tests.support.app import example_workspace, open_page

OPEN = {"condition:estimate.0.where": True}


def widget(widgets, label, nth=0):
    return [widget for widget in widgets if widget.label == label][nth]


def change(app, element, value):
    element.set_value(value)
    app.session_state["condition:estimate.0.where"] = True
    app.run()
    assert not app.exception and not app.error


def test_pickers_build_a_condition_and_a_half_made_row_changes_nothing():
    work = example_workspace()
    app = open_page("variance", work, **OPEN)
    change(app, widget(app.selectbox, "Variable to test"), "sex")
    assert work.recipe.estimate[0].where is None
    change(app, widget(app.multiselect, "Values"), ["male"])
    change(app, widget(app.selectbox, "And variable 2"), "birth")
    change(app, widget(app.selectbox, "Relation", 1), "not missing")
    assert work.recipe.estimate[0].where == 'sex = "male" and not missing(birth)'
    change(app, widget(app.radio, "A unit must meet"), "or")
    assert work.recipe.estimate[0].where == 'sex = "male" or not missing(birth)'
    change(app, widget(app.selectbox, "Variable to test"), None)
    assert work.recipe.estimate[0].where == "not missing(birth)"


def test_a_condition_beyond_the_pickers_is_kept_as_text_also_when_the_statistic_changes():
    work, text = example_workspace(), 'not (sex = "male" and missing(birth))'
    work.update("estimate.0", where=text, by=["sex"], compare=True)
    app = open_page("variance", work, **OPEN)
    assert widget(app.text_input, "As text").value == text
    change(app, widget(app.selectbox, "Statistic"), "total")
    spec = work.recipe.estimate[0]
    assert (spec.statistic, spec.where, spec.compare) == ("total", text, True)
    change(app, widget(app.multiselect, "Domains"), [])
    assert not work.recipe.estimate[0].compare
