"""What every page shares: the rounding of tables, and the room that warnings take."""

import pandas as pd

from pages.ui.columns import formatted
from tests.support.app import example_workspace, open_page


def shown(frame, row_unit):
    return formatted(frame, {column: column for column in frame}, (), 4, row_unit)[0]


def texts(styled):
    header, *rows = (line.split(";") for line in styled.hide().to_string(delimiter=";").splitlines())
    return pd.DataFrame(rows, columns=header)


def test_each_estimate_is_rounded_by_its_own_smallest_standard_error():
    frame = pd.DataFrame(
        {
            "name": ["turnover", "turnover", "share", "share", "share"],
            "estimate": [397005.003, 57297.16, 0.191149, 0.25, 1.0],
            "se": [3512.9, 1246.99, 0.008712, 0.0431, 1e-17],
        }
    )
    styled = shown(frame, ["estimate", "se"])
    assert styled.data.equals(frame)
    table = texts(styled)
    assert table["estimate"].tolist() == ["397,005", "57,297", "0.1911", "0.2500", "1.0000"]
    assert table["se"].tolist() == ["3,513", "1,247", "0.0087", "0.0431", "0.0000"]


def test_rows_without_a_standard_error_keep_their_digits():
    frame = pd.DataFrame({"before": [0.00123456, 41234.567, None], "after": [0.002, 41000.1, None]})
    assert texts(shown(frame, ["before", "after"]))["before"].tolist() == ["0.001235", "41,235", "–"]


def test_figures_of_one_size_need_no_style():
    frame = pd.DataFrame({"estimate": [10.123, 9.876], "se": [0.51, 0.62]})
    assert shown(frame, ["estimate", "se"]).equals(frame)
    assert shown(frame.head(0), ["estimate", "se"]).empty


def test_estimates_of_unlike_sizes_stay_numbers_on_the_page():
    work = example_workspace("business")
    app = open_page("variance", work, **{"tabs:variance": "All estimates"})
    assert app.dataframe[0].value["estimate"].tolist() == work.analysis().estimates()["estimate"].tolist()


def test_several_warnings_share_a_box_and_keep_their_remedies():
    work = example_workspace("household")
    work.set("version", 1)
    work.set("calibration.sample_model", "taxed_income")
    work.set("estimate.0.by", ["area"])
    app = open_page("variance", work)
    brief, *full = [warning.value for warning in app.warning]
    assert len(full) >= 2
    assert brief.startswith(f"**{len(full)} warnings, the first:**")
    assert full[0].startswith(brief.partition(":** ")[2])
    assert brief.endswith(".")
    assert "Use the whole sample" in [button.label for button in app.button]


def test_the_method_is_typeset_once_its_fold_is_open():
    app = open_page("weights", example_workspace())
    assert not [text for text in app.markdown if "$$" in text.value]
    [key] = [key for key in app.session_state.keys() if key.startswith("method:")]  # noqa: SIM118
    app.session_state[key] = True
    assert [text for text in app.run().markdown if "$$" in text.value]


def test_columns_of_one_unit_share_their_decimals_and_flags_are_words():
    frame = pd.DataFrame({"total": [31.1, 117.6], "mixed": [-0.02243, 12.2], "large": [True, False]})
    table, config = formatted(frame, {column: column for column in frame}, (), 4, (), ["total", "mixed"])
    assert [config[column]["type_config"]["format"] for column in ("total", "mixed")] == ["%,.2f", "%,.2f"]
    assert table["large"].tolist() == ["yes", "no"]


def test_a_figure_that_rounds_to_zero_has_no_minus_sign():
    frame = pd.DataFrame({"part": [-1e-9, -0.5, 120.0, None], "share": [-1e-5, -0.2, 0.5, None]})
    table, _ = formatted(frame, {column: column for column in frame}, ["share"], 4, ())
    assert [f"{value:.1f}" for value in table["part"]] == ["0.0", "-0.5", "120.0", "nan"]
    assert [f"{value:.1f}" for value in table["share"]] == ["0.0", "-20.0", "50.0", "nan"]
