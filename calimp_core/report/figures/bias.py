"""Figures of nonresponse bias. They take the tables of `calimp_core.analysis.bias`."""

import pandas as pd
import plotly.graph_objects as go

from calimp_core.diagnostics.sensitivity import Sensitivity
from calimp_core.report.figures import style
from calimp_core.report.figures.weights import ZERO_LINE, interval_rows_figure

MAX_ROWS = 14
_GAPS = ["gap_before", "gap_after"]
_BEFORE = {"color": style.NONRESPONSE, "size": 9, "symbol": "diamond"}
_AFTER = {"color": style.SAMPLING, "size": 9}


def _names(rows: pd.DataFrame) -> list[str]:
    pairs = zip(rows["variable"], rows["category"], strict=True)
    return style.texts(f"{variable}={category}" if category else variable for variable, category in pairs)


def largest_gaps_first(balance: pd.DataFrame) -> pd.DataFrame:
    return balance.loc[balance[_GAPS].abs().max(axis=1).sort_values(ascending=False, kind="stable").index]


def balance_figure(balance: pd.DataFrame) -> go.Figure:
    """The largest gaps before and after weighting, and the whole sample's own where the population is known."""
    rows = largest_gaps_first(balance).dropna(subset=_GAPS, how="all").head(MAX_ROWS)
    known = rows["population"].notna()
    reference = "population" if known.all() else "population, or else the sample" if known.any() else "sample"
    figure = style.new_figure(f"Gap from the {reference}, in standard deviations", "Variable", rows=len(rows))
    whole = {"color": style.NEUTRAL, "size": 11, "symbol": "circle-open", "line_width": 2}
    series = [("gap_before", "Respondents", _BEFORE), ("gap_sample", "Whole sample", whole)]
    for column, name, marker in [*series, ("gap_after", "Respondents, weighted", _AFTER)]:
        if rows[column].notna().any():
            figure.add_scatter(x=rows[column], y=_names(rows), name=name, mode="markers", marker=marker)
    return figure.update_layout(showlegend=True, xaxis=ZERO_LINE)


def partial_figure(partial: pd.DataFrame) -> go.Figure:
    rows = partial.head(MAX_ROWS)
    figure = style.new_figure("Partial R-indicator: spread of the response propensities", "Variable", rows=len(rows))
    for column, name, colour in (
        ("unconditional", "Unconditional", style.LIGHT),
        ("conditional", "Given the other variables", style.NONRESPONSE),
    ):
        figure.add_bar(x=rows[column], y=style.texts(rows["variable"]), name=name, orientation="h", marker_color=colour)
    return figure


def steps_figure(steps: pd.DataFrame, level: float = 0.95, true_value: float | None = None) -> go.Figure:
    """One estimate as each term enters."""
    labelled = steps.assign(term=[f"{step}. {term}" for step, term in zip(steps["step"], steps["term"], strict=True)])
    figure = interval_rows_figure(labelled, "term", "Step", level).update_traces(mode="lines+markers", line_width=1)
    if true_value is not None:
        style.vertical_line(figure, true_value, style.ALERT)
        away = {"y": 0, "yanchor": "top"} if figure.layout.xaxis.side == "top" else {"y": 1, "yanchor": "bottom"}
        figure.add_annotation(x=true_value, yref="paper", text="True value", showarrow=False, **away)
        figure.update_layout(margin_b=24)
    return figure


def hold_out_figure(hold_out: pd.DataFrame) -> go.Figure:
    """The largest biases that are left, with two standard errors to each side, beside those of plain expansion."""
    scaled = hold_out[["bias_before", "bias", "se"]].div(hold_out["sd"].where(hold_out["sd"] > 0), axis=0)
    kept = scaled["bias"].abs().dropna().nlargest(MAX_ROWS).index
    scaled, rows = scaled.loc[kept], hold_out.loc[kept]
    figure = style.new_figure("Bias, in standard deviations of the variable", "Variable", rows=len(rows))
    figure.add_scatter(x=scaled["bias_before"], y=_names(rows), name="Plain expansion", mode="markers", marker=_BEFORE)
    errors = {"array": 2 * scaled["se"], "width": 3, "color": style.SAMPLING}
    name = "Weighted, ± 2 standard errors"
    figure.add_scatter(x=scaled["bias"], y=_names(rows), error_x=errors, name=name, mode="markers", marker=_AFTER)
    return figure.update_layout(showlegend=True, xaxis=ZERO_LINE)


def sensitivity_figure(found: Sensitivity, difference: float = 0.0) -> go.Figure:
    """The value against the difference, over the band of the interval."""
    reach = max(found.reach, abs(difference))
    curve = found.curve(reach)
    figure = style.new_figure(f"Nonrespondents minus similar respondents, in {found.variable}", "Value", height=260)
    figure.add_scatter(
        x=[-reach, reach, reach, -reach],
        y=[found.low, found.low, found.high, found.high],
        **{"fill": "toself", "fillcolor": style.LIGHT, "opacity": 0.25, "mode": "none", "hoverinfo": "skip"},
        name="Interval",
    )
    name = "Value had all responded"
    figure.add_scatter(x=curve["difference"], y=curve["value"], name=name, mode="lines", line_color=style.NONRESPONSE)
    for point in found.tipping_points:
        if abs(point) <= reach:
            style.vertical_line(figure, point)
            side = "right" if point < 0 else "left"
            figure.add_annotation(x=point, y=0.06, yref="paper", xanchor=side, text="Tipping point", showarrow=False)
    marker = {"color": style.SAMPLING if found.covers(difference) else style.ALERT, "size": 12}
    figure.add_scatter(x=[difference], y=[found.value(difference)], name="Chosen", mode="markers", marker=marker)
    return figure
