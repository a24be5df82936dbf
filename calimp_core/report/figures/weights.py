"""Figures of the weights. They take the tables of `calimp_core.analysis.weights` and `.alternatives`."""

import pandas as pd
import plotly.graph_objects as go

from calimp_core.report.figures import style

KINDS = {
    "w": "Final weight w",
    "v": "Ratio v = w / d",
    "d": "Design weight d",
    "v_s": "Nonresponse factor v_s",
    "g": "Calibration factor g",
}
MAX_ROWS = 25
ZERO_LINE = {"zeroline": True, "zerolinecolor": style.NEUTRAL, "zerolinewidth": 1}


def histogram_figure(bins: pd.DataFrame, kind: str = "w") -> go.Figure:
    """Negative weights stand out in colour. A mark on the axis shows each bin too small to have a visible bar."""
    figure = style.new_figure(KINDS[kind], "Units", height=280)
    middle = (bins["low"] + bins["high"]) / 2
    colours = pd.Series(style.SAMPLING, bins.index).mask(bins["low"] < 0, style.ALERT)
    hover = "%{customdata[0]:,.4~g} to %{customdata[1]:,.4~g}: %{y:,} units<extra></extra>"
    figure.add_bar(
        x=middle, y=bins["units"], customdata=bins[["low", "high"]], marker_color=colours, hovertemplate=hover
    )
    rare = bins["units"].between(1, bins["units"].max() / 100)
    marker = {"symbol": "triangle-up", "size": 9, "color": colours[rare].replace(style.SAMPLING, style.LIGHT)}
    figure.add_scatter(
        x=middle[rare],
        y=0 * middle[rare],
        mode="markers",
        marker=marker,
        hoverinfo="skip",
        name="Too few units for a visible bar",
    )
    figure.update_traces(showlegend=False, selector={"type": "bar"})
    return figure.update_layout(bargap=0.05, showlegend=bool(rare.any()))


def spread_figure(summary: pd.DataFrame, kind: str = "w", label: str = "group") -> go.Figure:
    """A box for each row: the quartiles, with whiskers to the smallest and the largest. The widest rows are kept."""
    rows = summary.dropna(subset="median")
    rows = rows.loc[(rows["max"] - rows["min"]).nlargest(MAX_ROWS).index.sort_values()]
    figure = style.new_figure(f"{KINDS[kind]}: quartiles and range", label.capitalize(), rows=len(rows))
    figure.add_box(
        y=style.texts(name or "All units" for name in rows[label]),
        **{"lowerfence": rows["min"], "q1": rows["p25"], "median": rows["median"], "q3": rows["p75"]},
        upperfence=rows["max"],
        orientation="h",
        marker_color=style.SAMPLING,
    )
    return figure


def influence_figure(units: pd.DataFrame) -> go.Figure:
    """For the page only, since it names units."""
    rows = units.dropna(subset="influence").head(MAX_ROWS)
    names = rows["identifier"] if "identifier" in rows else [f"Row {row:,}" for row in rows["row"]]
    figure = style.new_figure("Estimate minus the estimate without the unit", "Unit", rows=len(rows))
    figure.add_bar(x=rows["influence"], y=style.texts(names), orientation="h", marker_color=style.SAMPLING, name="")
    return figure


def alternatives_figure(rows: pd.DataFrame, level: float = 0.95) -> go.Figure:
    """One estimate in one domain under each alternative."""
    return interval_rows_figure(rows, "alternative", "Weighting", level)


def interval_rows_figure(rows: pd.DataFrame, label: str, title: str, level: float) -> go.Figure:
    """The estimate and interval of each row, named by its column `label`."""
    figure = style.new_figure(f"Estimate with {100 * level:g}% interval", title, rows=len(rows))
    above, below = rows["ci_high"] - rows["estimate"], rows["estimate"] - rows["ci_low"]
    figure.add_scatter(
        x=rows["estimate"],
        y=style.texts(rows[label]),
        error_x={"array": above, "arrayminus": below, "width": 3},
        mode="markers",
        marker={"color": style.SAMPLING, "size": 9},
        name="Estimate",
    )
    return figure.update_layout(showlegend=False)
