"""Tables: their cells, their tests against R survey, the letters, and the rules for weak cells."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from calimp_core import InputError, Survey, run, write_result
from calimp_core.analysis.cross_tables import prepare_tables
from calimp_core.analysis.publication import panels
from calimp_core.estimation import solutions
from calimp_core.estimation.contrasts import SumsOfPairs
from calimp_core.estimation.table_tests import holm
from calimp_core.linalg.forms import Forms
from calimp_core.report.publication import published
from tests.support.app import example_workspace, open_page
from tests.support.r import run_r
from tests.support.surveys import DESIGN, analyse, small_survey, small_totals

TABLE = {"rows": ["level", "y"], "columns": ["sex", "stratum"]}
HOT_DECK = [{"variable": "y", "together_with": ["level"], "groups": ["stratum"], "methods": [{"method": "hot_deck"}]}]


def survey(rows=600, **keys):
    frame = small_survey(rows=rows, **keys)
    return frame.assign(level=pd.cut(frame["y"], [-99, 32, 52, 999], labels=["low", "middle", "top"]).astype(object))


@pytest.mark.r
@pytest.mark.slow
def test_rao_scott_against_svychisq_also_with_an_empty_cell():
    frame = survey(response=1).assign(cluster=np.arange(600) // 20)
    frame["sparse"] = frame["level"].mask((frame["region"] == "west") & (frame["level"] == "top"), "low")
    design, totals = {"weight": "d", "strata": "stratum", "cluster": "cluster"}, small_totals(frame)
    table = [{"rows": ["level", "sparse"], "columns": ["sex", "region"]}]
    tests = run(analyse(frame, totals, design, calibration={"model": "sex + x"}, table=table)).tables["tests"]
    code = """
    design <- svydesign(~cluster, strata = ~stratum, weights = ~d, data = data, nest = TRUE)
    design <- calibrate(design, ~ 0 + sex + x, totals$total)
    tests <- lapply(list(~level + sex, ~level + region, ~sparse + sex, ~sparse + region), svychisq, design)
    data.frame(t(sapply(tests, function(test) c(test$statistic, test$parameter, test$p.value))))
    """
    np.testing.assert_allclose(tests[["f", "df1", "df2", "p"]], run_r(code, data=frame, totals=totals), rtol=1e-7)


@pytest.mark.parametrize("more", [{}, {"multiple_imputation": {"imputations": 3}}])
@pytest.mark.slow
def test_cells_are_estimates_and_letters_follow_from_the_differences(more):
    frame, keys = survey(item_response=0.9), {"version": 2, "imputation": HOT_DECK, "calibration": {"model": "x"}}
    analysis = analyse(frame, small_totals(frame), table=[TABLE], **keys, **more)
    cells, (shares, means) = analysis.estimates(), panels(analysis)
    assert len(cells) == 4 * 6 and cells["table"].tolist() == [1] * 18 + [2] * 6
    for panel, spec in ((shares, shares.question.specs[1]), (means, means.question.specs[1])):
        for row, (result, pairs) in enumerate(zip(analysis.estimate(spec), analysis.compared(spec), strict=True)):
            own = cells[cells["name"] == result.name]
            assert own["se"].tolist()[3:] == result.se[1:].tolist() and own["estimate"].tolist() == [*panel.values[row]]
            p = panel.cross_tables[1].p_values[row][[1, 1, 2], [2, 3, 3]]
            if not more:
                np.testing.assert_allclose(
                    p, 2 * stats.t.sf(np.abs(pairs.values / pairs.se), pairs.degrees_of_freedom), 1e-6
                )
            expected = [[], [], []]
            for (first, second), differs, gap in zip(
                [(0, 1), (0, 2), (1, 2)], holm(p, 0.05), pairs.values, strict=True
            ):
                expected[first if gap > 0 else second] += ["abc"[second if gap > 0 else first]] * int(differs)
            assert panel.exceeds[row][3:] == expected
    assert any(shares.exceeds[0]) and any(means.exceeds[0])
    (gap,) = analysis.compared(means.question.specs[0])
    assert means.cross_tables[0].test.f == pytest.approx((gap.values[0] / gap.se[0]) ** 2)


def test_an_imputed_question_by_an_imputed_background_variable_has_its_covariances():
    frame = survey(rows=200, item_response=0.8)
    frame.loc[::7, "sex"] = None
    imputation = [*HOT_DECK, {"variable": "sex", "methods": [{"method": "hot_deck"}]}]
    analysis = analyse(frame, version=2, imputation=imputation, table=[{"rows": ["y"], "columns": ["sex"]}])
    (panel,) = panels(analysis)
    (table,) = panel.cross_tables
    spec, (result,) = table.spec, table.results
    assert result.estimators[-1].name == "repeated_steps"
    matrix = analysis.covariance([(spec, result)])
    assert matrix[0, 1] > 0.2 * matrix[0, 0] and matrix[1, 2] != 0
    of_gap = matrix[1, 1] + matrix[2, 2] - 2 * matrix[1, 2]
    assert table.test.f == pytest.approx((result.values[1] - result.values[2]) ** 2 / of_gap)


def test_a_table_with_an_unknown_covariance_is_said_to_be_untested(monkeypatch):
    known = SumsOfPairs.covariances
    monkeypatch.setattr(SumsOfPairs, "covariances", lambda *given: np.append(known(*given)[1:], np.nan))
    (panel,) = panels(analyse(survey(), table=[{"rows": ["level"], "columns": ["sex"]}]))
    (table,) = panel.cross_tables
    assert np.isnan(table.test.f) and np.isnan(table.p_values).all()
    assert "not_tested" in [finding.code for finding in panel.findings]


def test_prepared_forms_spare_the_tables_their_own_and_change_no_figure(monkeypatch):
    frame, made, make = survey(item_response=0.9), [], Forms.__init__
    monkeypatch.setattr(solutions, "FEWEST_LAYERED", 0)
    monkeypatch.setattr(Forms, "__init__", lambda *given: made.append(1) or make(*given))
    keys = {"version": 2, "imputation": HOT_DECK, "table": [TABLE]}
    prepared, plain = analyse(frame, **keys), analyse(frame, **keys)
    prepare_tables(prepared)
    assert len(made) == 2
    estimates = prepared.estimates()
    assert len(made) == 2
    pd.testing.assert_frame_equal(estimates, plain.estimates(), check_exact=True)
    assert len(made) == 4


def test_holm_steps_down():
    assert holm(np.array([0.03, 0.012, 0.04, 0.016]), 0.05).tolist() == [False, True, False, True]


def test_a_share_of_zero_in_a_small_column_is_not_clearly_smaller():
    frame = pd.DataFrame({"d": 10.0, "group": ["few"] * 25 + ["many"] * 2000, "rare": np.arange(2025) % 50 == 49})
    (panel,) = panels(
        analyse(frame, sample={"weight": "d"}, table=[{"rows": "rare", "columns": "group", "statistic": "proportion"}])
    )
    assert panel.values[1, 1] == 0 and panel.exceeds[1] == [[], [], []]


def test_each_rule_marks_the_cells_that_break_it():
    frame = survey(item_response=0.8)
    frame.loc[frame["y"].idxmax(), "y"] = 3000
    analysis = analyse(frame, imputation=HOT_DECK, table=[TABLE])
    cells, w = analysis.estimates(), analysis.weights()["weight"]
    amounts = w * analysis.completion.completed_data()["y"].fillna(0)
    groups = [amounts, *(part for by in TABLE["columns"] for _, part in amounts.groupby(frame[by]))]
    figures = {
        "respondents": -cells["answered"],
        "cv": cells["cv"],
        "interval_width": (cells["ci_high"] - cells["ci_low"]) * (cells["table"] == 1),
        "share_imputed": cells["share_imputed"],
        "dominance": pd.Series([0] * 18 + [part.nlargest(2).sum() / part.sum() for part in groups]),
    }
    for rule, figure in figures.items():
        limit = -150 if rule == "respondents" else figure[figure > 0].mean()
        for kind, marks in (("flag", "flagged"), ("withhold", "withheld")):
            made = panels(analysis.but(publication={kind: {rule: abs(limit)}}))
            assert np.concatenate([getattr(each, marks).ravel() for each in made]).tolist() == (figure > limit).tolist()
        assert 0 < (figure > limit).sum() < len(cells)


@pytest.mark.slow
def test_a_withheld_figure_is_in_neither_the_workbook_nor_the_report(tmp_path):
    frame = survey().assign(part=["=tiny"] * 15 + ["<small>"] * 50 + ["large"] * 535)
    analysis = analyse(frame, table=[{"rows": ["y"], "columns": ["part"], "unit": "euro"}], output={"workbook": True})
    write_result(analysis, tmp_path, report=True)
    values = pd.read_csv(tmp_path / "estimates.csv").set_index("domain")["estimate"]
    sheets = pd.read_excel(tmp_path / "publication.xlsx", None, header=None, engine="calamine")
    sheet, table = sheets["Table 1"], published(analysis, panels(analysis)[0])
    assert list(sheets) == ["Contents", "Table 1"] and "in euro" in sheet[0][1]
    assert sheet.iloc[4, 1:].tolist() == ["All", "<small> (a)", "=tiny (b)", "large (c)"]
    assert sheet.iloc[5, 2:].tolist() == [
        pytest.approx(values["part=<small>"]),
        ":",
        pytest.approx(values["part=large"]),
    ]
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert table.value(0, 1).startswith("(") and f">{table.value(0, 1)} ±" in report and "<small> (a)" not in report
    assert "primary suppression only" in report and "primary suppression only" in " ".join(
        sheet[1].dropna().astype(str)
    )
    assert f">{values['part==tiny']:.1f}" not in report
    with zipfile.ZipFile(tmp_path / "publication.xlsx") as book:
        text = book.read("xl/worksheets/sheet2.xml").decode()
    assert 'state="frozen"' in text and 'orientation="landscape"' in text and "<f>" not in text


def test_from_python(tmp_path):
    survey_ = Survey(survey(), **DESIGN, nonrespondent="no")
    tables = survey_.table(**TABLE, where="x > 5")
    assert len(tables.tests) == 4 and "Answered" in repr(tables) and "<table" in tables._repr_html_()
    survey_.save(tmp_path / "work.calimp", tables)
    pd.testing.assert_frame_equal(Survey.open(tmp_path / "work.calimp").analysis.estimates(), tables.cells)
    with pytest.raises(InputError, match="no questions"):
        run(survey_.but(table=[{"columns": ["sex"]}]).analysis)


def test_the_page_builds_a_table_and_leaves_none_behind():
    work = example_workspace()
    app = open_page("tables", work)
    assert not work.recipe.table and app.info
    app.multiselect[0].set_value(["poor_finances"]).run()
    app.multiselect[1].set_value(["sex"]).run()
    (panel,) = panels(work.analysis())
    assert app.dataframe[0].value.iloc[0, 2].startswith(published(work.analysis(), panel).value(0, 2))
    app.multiselect[0].set_value([]).run()
    app.multiselect[1].set_value([]).run()
    assert not work.recipe.table and not app.exception


def test_a_table_that_was_shown_follows_each_later_choice():
    work = example_workspace()
    work.set("table", [{"rows": ["poor_finances"], "columns": ["sex"]}])
    changes = [("variance.level", 0.5), ("table.0.where", 'sex = "male"'), ("publication.withhold.respondents", 10**6)]
    cells = [open_page("tables", work).dataframe[0].value.iloc[0, 0]]
    for change in changes:
        work.set(*change)
        cells.append(open_page("tables", work).dataframe[0].value.iloc[0, 0])
    assert len(set(cells)) == 4 and cells[-1] == ":"
