"""The Imputation and Variance pages: choices reach the recipe, and what is shown is what the core computes."""

import pytest

from calimp_core.calibration import weighting
from tests.support.app import example_workspace, open_page


def widget(widgets, label):
    return next(widget for widget in widgets if widget.label == label)


@pytest.mark.parametrize("tab", ["Distribution", "Residuals", "Cross-validation", "Donors", "Against reweighting"])
def test_each_view_of_an_imputed_variable(tab):
    work = example_workspace("business")
    work.set("imputation.0.methods.1", work.get("imputation.0.methods.1").but(method="nearest_neighbour"))
    app = open_page("imputation", work, **{"tabs:imputation:True": tab})
    assert not app.error
    assert app.dataframe or app.get("plotly_chart")


def test_a_proposed_hierarchy_fills_every_gap():
    work = example_workspace("business")
    work.set("imputation", ())
    with_gaps = open_page("variance", work)
    assert "turnover" in with_gaps.error[0].value
    app = open_page("imputation", work)
    widget(app.button, "Impute this variable").click().run()
    assert work.analysis().estimate(work.recipe.estimate[0])[0].split.imputation[0] > 0


def test_a_refused_hierarchy_keeps_its_choices():
    work = example_workspace("business")
    app = open_page("imputation", work)
    [button for button in app.button if button.label == "Remove"][1].click().run()
    assert "last\\_year" in app.error[0].value
    assert widget(app.selectbox, "Method 1").value == "ratio"
    assert len(work.recipe.imputation[0].methods) == 1


def test_a_changed_domain_shows_new_numbers_without_calibrating_again(monkeypatch):
    work = example_workspace()
    app = open_page("variance", work)
    monkeypatch.setattr(weighting, "solved", None)
    widget(app.multiselect, "Domains").set_value(["sex"]).run()
    assert not app.exception
    expected = work.analysis().estimate(work.recipe.estimate[0])[0]
    assert list(expected.domains) == ["", "sex=female", "sex=male"]
    assert app.dataframe[0].value["var_nonresponse"].tolist() == expected.split.nonresponse.tolist()
    with pytest.raises(TypeError):
        work.analysis().but(calibration=work.recipe.calibration.but(distance="raking")).estimates()


@pytest.mark.parametrize("statistic", ["total", "proportion", "count", "median", "quantile", "expression"])
def test_each_statistic_works_as_soon_as_it_is_chosen(statistic):
    work = example_workspace()
    app = open_page("variance", work)
    widget(app.selectbox, "Statistic").set_value(statistic).run()
    assert not app.exception and not app.error
    assert work.recipe.estimate[0].statistic == statistic
    assert len(app.dataframe[0].value) > 1
