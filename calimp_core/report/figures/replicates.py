"""Replicate standard errors beside the analytic ones."""

import pandas as pd
import plotly.graph_objects as go

from calimp_core.report.figures import style
from calimp_core.report.figures.variance import MAX_DOMAINS, domain_names


def second_opinion_figure(rows: pd.DataFrame, method: str) -> go.Figure:
    """`rows` are those of one estimate in replicate_estimates; `method` names the way that allows for imputation."""
    rows = rows.head(MAX_DOMAINS)
    names, analytic = style.texts(domain_names(rows)), rows["se"].where(rows["se"] > 0)
    figure = style.new_figure("Replicate standard error, as a share of the analytic one", "Domain", rows=len(rows))
    series = {"se_replicate": ("Replicate weights", style.SAMPLING, "circle")}
    if rows["se_reimputed"].notna().any():
        series = {
            "se_replicate": ("Replicate weights alone", style.NEUTRAL, "diamond-open"),
            "se_reimputed": (method, style.IMPUTATION, "circle"),
        }
    for column, (label, colour, symbol) in series.items():
        marker = {"color": colour, "symbol": symbol, "size": 9}
        figure.add_scatter(
            x=rows[column] / analytic, y=names, name=label, mode="markers", marker=marker, hovertemplate="%{x:.1%}"
        )
    style.vertical_line(figure, 1)
    # A wide axis keeps differences of a few per cent, which are chance, from looking large.
    return figure.update_layout(
        xaxis={"tickformat": ".0%", "autorangeoptions": {"include": [0.75, 1.25]}}, showlegend=True
    )
