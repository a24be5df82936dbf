from tests.support.app import example_workspace, open_page


def rerun(app, tab="Distribution"):
    app.session_state["tabs:multiple"] = tab
    app.run()
    assert not app.exception, app.exception
    return app


def warned(app, words):
    return any(words in warning.value for warning in app.warning)


def test_from_single_imputation_to_a_model_of_ones_own_and_back():
    work = example_workspace("business")
    work.extras["set_aside"] = work.recipe.but(
        multiple_imputation={"imputations": 3, "iterations": 2}
    ).multiple_imputation
    single = work.recipe
    app = open_page("imputation", work)
    app.radio(key="bound:kind").set_value("multiple")
    assert any("Imputed 3 times" in text.value for text in rerun(app, "Chain").markdown)
    assert len(app.get("plotly_chart")) == 1

    app.multiselect(key="bound:model:turnover:groups").unselect("industry")
    assert warned(rerun(app), "leaves out")
    next(button for button in app.button if button.label.startswith("Add what is left out")).click()
    assert not warned(rerun(app, "Pooled estimates"), "leaves out")
    assert "industry" in work.recipe.multiple_imputation.variables[0].using
    assert app.dataframe[0].value["se"].tolist() == work.analysis().results[0].se.tolist()

    app.selectbox(key="bound:model:turnover:size").select("last_year")
    assert len(rerun(app).error) == 1
    app.radio(key="bound:kind").set_value("single")
    assert not rerun(app).error
    assert work.recipe == single
