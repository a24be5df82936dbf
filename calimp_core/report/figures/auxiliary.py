"""Figures for the choice of auxiliary variables. They take the tables of `calimp_core.analysis.diagnostics`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from calimp_core.report.figures import style
from calimp_core.report.figures.point_labels import label_offsets

MAX_ROWS = 24
_PERCENT = ".2~%"
_DOTTED = {"color": style.NEUTRAL, "dash": "dot", "width": 1.5}
# The candidate chart's plot on a small screen, in pixels. On a larger one the labels only get more room.
PLOT_SIZE = (600.0, 250.0)
MAX_LABELS = 40


def extremes(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """The rows that a chart has room for: those with the lowest and the highest values, in their own order."""
    if len(rows) <= MAX_ROWS:
        return rows
    low, high = rows[column].nsmallest(MAX_ROWS // 2), rows[column].nlargest(MAX_ROWS // 2)
    return rows.loc[low.index.union(high.index)]


def candidate_figure(overview: pd.DataFrame, study: str) -> go.Figure:
    """Each candidate by what it explains of response and of a study variable."""
    rows = overview.dropna(subset=["response_share", "study_share"])
    figure = style.new_figure("Share of the variation in response explained", f"Share of {study} explained", 360)
    hover = f"%{{hovertext}}: %{{x:{_PERCENT}}} of response, %{{y:{_PERCENT}}} of the study variable<extra></extra>"
    kinds = [("Candidates", rows, {"color": style.NEUTRAL})]
    if rows["in_model"].notna().all():
        kinds = [
            ("In the model", rows[rows["in_model"]], {"color": style.SAMPLING}),
            ("Not in the model", rows[~rows["in_model"]], {"color": style.NONRESPONSE, "symbol": "diamond"}),
        ]
    for name, part, marker in kinds:
        figure.add_scatter(
            x=part["response_share"],
            y=part["study_share"],
            hovertext=style.texts(part["variable"]),
            hovertemplate=hover,
            mode="markers",
            marker=marker | {"size": 11},
            cliponaxis=False,
            name=name,
        )
    reach = np.array([_reach(rows["response_share"]), _reach(rows["study_share"])])
    low, high = reach * [-0.03, -0.12], reach * [1.15, 1.1]
    figure.update_xaxes(tickformat=_PERCENT, range=[low[0], high[0]], showline=True, linecolor=style.NEUTRAL)
    figure.update_yaxes(
        tickformat=_PERCENT,
        range=[low[1], high[1]],
        showgrid=False,
        zeroline=False,
        showline=True,
        linecolor=style.NEUTRAL,
    )
    return figure.update_layout(showlegend=True, annotations=list(_labels(rows, low, high)))


def _reach(shares: pd.Series) -> float:
    return float(np.max(shares.to_numpy(dtype=float), initial=0.001))


def _labels(rows: pd.DataFrame, low: np.ndarray, high: np.ndarray) -> Iterator[dict[str, Any]]:
    """The strongest candidates choose first. A name that stands apart from its point gets a line to it."""
    shares = rows[["response_share", "study_share"]].to_numpy(dtype=float)
    places = (shares - low) / (high - low)
    order = np.argsort(-np.hypot(*places.T), kind="stable")[:MAX_LABELS]
    names = list(rows["variable"].iloc[order])
    offsets = label_offsets(places[order] * PLOT_SIZE, names, PLOT_SIZE)
    for (x, y), name, offset in zip(shares[order], names, offsets, strict=True):
        if offset is not None:
            label = {"x": x, "y": y, "text": style.text(name), "xanchor": "left" if offset[0] > 0 else "right"}
            line = {"arrowhead": 0, "arrowwidth": 1, "arrowcolor": style.NEUTRAL, "standoff": 6}
            yield label | line | {"ax": offset[0], "ay": -offset[1], "borderpad": 0, "font": {"size": 12}}


def strength_figure(overview: pd.DataFrame, column: str, explained: str) -> go.Figure:
    """One axis of the candidate chart, for when the other cannot be computed."""
    rows = overview.dropna(subset=column).sort_values(column, ascending=False).head(MAX_ROWS)
    figure = style.new_figure(f"Share of the variation in {explained} explained", "Candidate", rows=len(rows))
    figure.add_bar(x=rows[column], y=style.texts(rows["variable"]), orientation="h", name="")
    return figure.update_xaxes(tickformat=_PERCENT, rangemode="tozero")


def rates_figure(rates: pd.DataFrame, overall: float, level: float) -> go.Figure:
    """The response rates of one variable's categories, around the weighted rate of the whole sample."""
    rows = extremes(rates, "weighted_rate")
    figure = style.new_figure("Response rate; dotted: the whole sample", rows["variable"].iloc[0], rows=len(rows))
    names, rate = style.texts(rows["category"]), rows["weighted_rate"]
    figure.add_scatter(
        x=rate,
        y=names,
        error_x={"array": rows["ci_high"] - rate, "arrayminus": rate - rows["ci_low"], "width": 3},
        mode="markers",
        marker={"color": style.NONRESPONSE, "size": 10},
        name=f"Weighted, with {100 * level:g}% interval",
    )
    marker = {"color": style.SAMPLING, "size": 10, "symbol": "circle-open", "line_width": 1.5}
    figure.add_scatter(x=rows["rate"], y=names, mode="markers", marker=marker, name="Unweighted")
    line = {"type": "line", "x0": overall, "x1": overall, "y0": 0, "y1": 1, "yref": "paper", "line": _DOTTED}
    return figure.update_layout(shapes=[line], xaxis_tickformat=".1~%")


def two_way_figure(rates: pd.DataFrame) -> go.Figure:
    """Weighted rates, with the respondents in brackets, for the largest categories of each variable."""
    keys = ["category", "category_2"]
    sizes = (rates.groupby(key, sort=False)["sampled"].sum() for key in keys)
    down, across = (size.index[size.rank(method="first", ascending=False) <= MAX_ROWS] for size in sizes)
    cells = rates.set_index(keys).reindex(pd.MultiIndex.from_product([down, across]))
    rate, count = (cells[c].to_numpy(dtype=float).reshape(len(down), -1) for c in ("weighted_rate", "respondents"))
    labels = [
        ["" if np.isnan(share) else f"{share:.0%} ({size:,.0f})" for share, size in zip(*row, strict=True)]
        for row in zip(rate, count, strict=True)
    ]
    figure = style.new_figure(rates["variable_2"].iloc[0], rates["variable"].iloc[0], rows=len(down) + 1)
    figure.add_heatmap(
        z=rate,
        x=style.texts(across),
        y=style.texts(down),
        text=labels,
        texttemplate="%{text}",
        textfont={"color": "black"},
        hovertemplate="%{y}, %{x}: %{text}<extra></extra>",
        colorscale=[[0, "#F1F7FB"], [1, style.LIGHT]],
        colorbar={"tickformat": ".0%", "title": "Rate"},
        xgap=2,
        ygap=2,
    )
    return figure.update_xaxes(type="category", showgrid=False).update_yaxes(showgrid=False)


def means_figure(means: pd.DataFrame) -> go.Figure:
    """One study variable in the categories of one candidate: its mean, or its categories' shares."""
    study, series = means["study_variable"].iloc[0], dict(list(means.groupby("study_category", sort=False)))
    shown = extremes(next(iter(series.values())), "mean")["category"]
    title = f"Mean of {study}" if "" in series else f"Shares of {study}"
    figure = style.new_figure(title, means["variable"].iloc[0], rows=len(shown))
    for name, part in series.items():
        rows = part[part["category"].isin(shown)]
        figure.add_bar(x=rows["mean"], y=style.texts(rows["category"]), orientation="h", name=style.text(name))
    return figure if "" in series else figure.update_layout(barmode="stack", xaxis_tickformat=".0%")


def suggestion_figure(steps: pd.DataFrame, column: str, title: str) -> go.Figure:
    """One column of the suggestion's steps, as each term enters."""
    figure = style.new_figure(title, "Step", rows=len(steps))
    names = ["Constant only", *style.texts(f"+ {term}" for term in steps["term"][1:])]
    colour = style.SAMPLING if column == "estimate" else style.NONRESPONSE
    figure.add_scatter(x=steps[column], y=names, mode="lines+markers", marker={"color": colour, "size": 9}, name="")
    return figure
