"""Figures of a public-use file, and of inference from a file without flags."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from calimp_core.linalg.arrays import Vector
from calimp_core.report.figures import style
from calimp_core.report.figures.variance import MAX_DOMAINS, domain_names

GRID = 70


def target_figure(comparison: pd.DataFrame) -> go.Figure:
    """The analyst's standard error before and after, as a share of its target."""
    rows = comparison.head(MAX_DOMAINS)
    several = comparison["variable"].nunique() > 1
    pairs = zip(rows["variable"], domain_names(rows), strict=True)
    names = style.texts(f"{variable}, {domain}" if several else domain for variable, domain in pairs)
    target = rows["target_se"].where(rows["target_se"] > 0)
    figure = style.new_figure("Analyst's standard error, as a share of the target", "Estimate", rows=len(rows))
    markers = {
        "before": {"color": style.NONRESPONSE, "symbol": "circle-open", "size": 10, "line": {"width": 2}},
        "after": {"color": style.SAMPLING, "size": 8},
    }
    for stage, marker in markers.items():
        shares = rows[f"se_{stage}"] / target
        figure.add_scatter(x=shares, y=names, name=stage.capitalize(), mode="markers", marker=marker)
    style.vertical_line(figure, 1)
    figure.update_traces(hovertemplate="%{y}: %{x:.1%}")
    return figure.update_layout(xaxis_tickformat=".1~%")


def movement_figure(name: str, before: Vector, after: Vector) -> go.Figure:
    """Imputed values before and after, counted on a grid. Those on the diagonal did not move."""
    figure = style.new_figure(f"Imputed {name}, before", "After", 280)
    if not len(before):
        return figure
    ends = [min(before.min(), after.min()), max(before.max(), after.max())]
    counts, across, up = np.histogram2d(before, after, GRID, range=[ends, ends])
    column, row = np.nonzero(counts)
    counts = counts[column, row]
    figure.add_scatter(x=ends, y=ends, name="Unchanged", mode="lines", line={"color": style.NEUTRAL, "dash": "dot"})
    figure.add_scatter(
        x=(across[column] + across[column + 1]) / 2,
        y=(up[row] + up[row + 1]) / 2,
        name="Imputed values",
        mode="markers",
        marker={"color": style.IMPUTATION, "size": 4 + 8 * np.sqrt(counts / counts.max()), "line": {"width": 0}},
        customdata=counts,
        hovertemplate="%{customdata:,} values<extra></extra>",
    )
    return figure


def naive_and_corrected_figure(rows: pd.DataFrame, level: float) -> go.Figure:
    rows = rows.head(MAX_DOMAINS)
    names = style.texts(domain_names(rows))
    figure = style.new_figure(f"Estimate with {100 * level:g}% interval", "Domain", rows=len(rows))
    for label, suffix, colour in (("Naive", "_naive", style.NONRESPONSE), ("Corrected", "", style.SAMPLING)):
        above, below = rows[f"ci_high{suffix}"] - rows["estimate"], rows["estimate"] - rows[f"ci_low{suffix}"]
        figure.add_scatter(
            x=rows["estimate"],
            y=names,
            error_x={"array": above, "arrayminus": below, "width": 4},
            name=label,
            mode="markers",
            marker_color=colour,
            orientation="h",
            offsetgroup=label,
        )
    shown = rows[["estimate", "ci_low", "ci_high", "ci_low_naive", "ci_high_naive"]]
    low, high = shown.min(axis=None), shown.max(axis=None)
    if high > low:  # Grouped markers would make the axis start at zero.
        figure.update_xaxes(range=[low - (high - low) / 20, high + (high - low) / 20])
    return figure.update_layout(scattermode="group", scattergap=0.6, height=max(figure.layout.height, 320))


def sensitivity_figure(curve: pd.DataFrame, level: float) -> go.Figure:
    """The interval by the response rate assumed. At 100% it is the naive one."""
    figure = style.new_figure("Response rate assumed", f"{100 * level:g}% interval")
    rates, given = curve["response_rate"], curve[curve["given"]]
    for column, label in (("ci_low", "Lower limit"), ("ci_high", "Upper limit")):
        line = {"color": style.SAMPLING}
        figure.add_scatter(x=rates, y=curve[column], name=label, mode="lines", line=line, showlegend=False)
    figure.add_scatter(
        x=rates, y=curve["estimate"], name="Estimate", mode="lines", line={"color": style.NEUTRAL, "dash": "dot"}
    )
    limits = [*given["ci_low"], *given["ci_high"]]
    figure.add_scatter(x=[*given["response_rate"]] * 2, y=limits, name="At the rate given", marker_color=style.ALERT)
    return figure.update_layout(xaxis_tickformat=".0%", hovermode="x unified")
