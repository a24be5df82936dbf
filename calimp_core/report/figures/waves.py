"""Figures of the change between waves, and of the fieldwork as it went on."""

import pandas as pd
import plotly.graph_objects as go

from calimp_core.report.figures import style
from calimp_core.report.figures.variance import MAX_DOMAINS, domain_names


def change_figure(rows: pd.DataFrame, level: float, relative: bool) -> go.Figure:
    """From rows of changes.csv."""
    rows = rows.head(MAX_DOMAINS)
    keys = ("relative_change", "relative_ci_low", "relative_ci_high") if relative else ("estimate", "ci_low", "ci_high")
    (value, low, high), names = (rows[key] for key in keys), style.texts(domain_names(rows))
    title = f"{'Relative change' if relative else 'Change'} with {100 * level:g}% interval"
    figure = style.new_figure(title, "Domain", rows=len(rows))
    errors, dot = {"array": high - value, "arrayminus": value - low, "width": 3}, {"size": 9, "color": style.SAMPLING}
    figure.add_scatter(x=value, y=names, error_x=errors, name="Change", mode="markers", marker=dot)
    style.vertical_line(figure, 0)
    return figure.update_layout(xaxis_tickformat="~%" if relative else None)


def response_figure(steps: pd.DataFrame, when: str) -> go.Figure:
    figure = style.new_figure(f"Answers up to {when}", "Response rate and R-indicator")
    for column, name in {"rate": "Rate", "weighted_rate": "Weighted rate", "r_indicator": "R-indicator"}.items():
        if steps[column].notna().any():
            figure.add_scatter(x=style.texts(steps["when"]), y=steps[column], name=name, mode="lines+markers")
    return figure.update_layout(xaxis_type="category", yaxis_range=[0, 1.03], yaxis_tickformat=".0%", showlegend=True)


def accumulation_figure(steps: pd.DataFrame, when: str) -> go.Figure:
    """One estimate, weighted with its interval, and unweighted."""
    figure, times = style.new_figure(f"Answers up to {when}", "Estimate"), style.texts(steps["when"])
    value = steps["estimate"]
    errors = {"array": steps["ci_high"] - value, "arrayminus": value - steps["ci_low"], "width": 3}
    figure.add_scatter(x=times, y=value, error_y=errors, name="Weighted", mode="lines+markers")
    figure.add_scatter(x=times, y=steps["unweighted"], name="Unweighted", mode="lines+markers", line_dash="dot")
    return figure.update_layout(xaxis_type="category", showlegend=True)
