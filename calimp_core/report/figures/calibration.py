"""Figures of the totals before and after calibration, and of the response model."""

import pandas as pd
import plotly.graph_objects as go

from calimp_core.report.figures import style

MAX_TOTALS = 12
MAX_GROUPS = 20


def totals_figure(totals: pd.DataFrame) -> go.Figure:
    """The totals furthest from their targets after calibration, and then before it; each term's worst comes first."""
    ranked = totals.assign(missed=totals["gap_after"].abs(), gap=totals["gap_before"].abs())
    ranked = ranked.sort_values(["missed", "gap"], ascending=False, kind="stable")
    turn = ranked.groupby(["level", "term"]).cumcount().to_numpy()
    rows = ranked.iloc[turn.argsort(kind="stable")[:MAX_TOTALS]].sort_index()
    names = style.texts(rows["total"] + rows["level"].map({"population": "", "sample": " (sample)"}))
    figure = style.new_figure("Weighted sum of the respondents, relative to the target", "Total", rows=len(rows))
    series = (("gap_before", "Design weights", style.NONRESPONSE), ("gap_after", "Final weights", style.SAMPLING))
    for column, label, colour in series:
        marker = {"color": colour, "size": 9, "symbol": "circle" if column == "gap_after" else "diamond"}
        figure.add_scatter(
            x=rows[column], y=names, name=label, mode="markers", marker=marker, hovertemplate="%{y}: %{x:+.1%}"
        )
    style.vertical_line(figure, 0, dash="solid")
    return figure.update_layout(xaxis_tickformat=".2~%", xaxis_zeroline=False, showlegend=True)


def response_model_figure(groups: pd.DataFrame) -> go.Figure:
    """Response rates and fitted propensities; of many groups, those with the lowest."""
    rows = groups.nsmallest(MAX_GROUPS, "propensity").sort_index()
    names = style.texts(rows["group"])
    figure = style.new_figure("Share that responds", "Group", rows=len(rows))
    hover = "%{y}: %{x:.1%}"
    figure.add_bar(
        x=rows["response_rate"], y=names, name="Response rate", orientation="h", marker_color=style.NONRESPONSE
    )
    marker = {"color": style.SAMPLING, "size": 9, "symbol": "diamond"}
    figure.add_scatter(x=rows["propensity"], y=names, name="Mean propensity", mode="markers", marker=marker)
    figure.update_traces(hovertemplate=hover)
    return figure.update_layout(xaxis_tickformat=".0%", xaxis_range=[0, 1.02], showlegend=True)
