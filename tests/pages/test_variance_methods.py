"""The Variance page: differences, the two methods, and the upgrade of old work."""

import numpy as np

from tests.support.app import example_workspace, open_page

OPTIONS = {"fold:Intervals and small samples": True}
UPGRADE = {"fold:This work has the defaults of an earlier version. See what an upgrade changes": True}


def widget(widgets, label):
    return next(widget for widget in widgets if widget.label == label)


def in_version(version):
    work = example_workspace()
    work.recipe = work.recipe.but(version=version, variance=work.recipe.variance.but(method=None))
    work.update("estimate.0", by=["sex"])
    return work


def first(work, column):
    return work.analysis().estimate(work.recipe.estimate[0])[0].to_frame()[column].tolist()


def test_one_click_gives_the_published_numbers_and_another_takes_them_back():
    work, published = in_version(2), first(in_version(1), "ci_low")
    adjusted, text = first(work, "ci_low"), work.recipe.to_toml()
    app = open_page("variance", work, **OPTIONS, **{"tabs:variance": "Published and adjusted"})
    assert widget(app.checkbox, "Adjust residuals for leverage").value
    assert widget(app.selectbox, "Interval").value == "auto"
    table = app.dataframe[0].value
    assert [table["ci_low_before"].tolist(), table["ci_low_after"].tolist()] == [published, adjusted]
    widget(app.radio, "Variance method").set_value("published").run()
    assert first(work, "ci_low") == published != adjusted
    widget(app.radio, "Variance method").set_value("adjusted").run()
    assert work.recipe.to_toml() == text


def test_old_work_keeps_its_numbers_until_it_is_upgraded():
    work, after = in_version(1), first(in_version(2), "se")
    before, app = first(work, "se"), open_page("variance", work, **UPGRADE)
    table = app.dataframe[-1].value.head(3)
    assert [table["se_before"].tolist(), table["se_after"].tolist()] == [before, after]
    assert work.recipe.version == 1
    widget(app.button, "Upgrade to version 2").click().run()
    assert app.dataframe[0].value["se"].tolist() == after
    assert not [fold for fold in app.expander if "upgrade" in fold.label]


def test_comparing_shows_the_differences_with_their_split():
    work = in_version(2)
    app = open_page("variance", work)
    widget(app.checkbox, "Compare the domains").check().run()
    table = app.dataframe[0].value
    assert table["se"].tolist() == work.analysis().differences()["se"].tolist()
    assert np.allclose(table.filter(like="_share").sum(axis=1), 100)
