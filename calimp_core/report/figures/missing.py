"""The figure of missing values."""

import pandas as pd
import plotly.graph_objects as go

from calimp_core.report.figures import style

MAX_VARIABLES = 20
GROUPS = {
    "share_of_respondents": ("Respondents (item nonresponse)", style.IMPUTATION),
    "share_of_nonrespondents": ("Nonrespondents", style.NONRESPONSE),
}


def missing_figure(by_variable: pd.DataFrame) -> go.Figure:
    """The share missing, for the variables that lack values most often."""
    rows = by_variable[by_variable[list(GROUPS)].max(axis=1) > 0].head(MAX_VARIABLES)
    figure = style.new_figure("Share missing", "Variable", rows=len(rows) + 1)
    names = style.texts(rows["variable"])
    for column, (label, colour) in GROUPS.items():
        if rows[column].notna().any():
            figure.add_bar(
                x=rows[column], y=names, name=label, orientation="h", marker_color=colour, hovertemplate="%{x:.1%}"
            )
    return figure.update_layout(xaxis_tickformat=".0%", xaxis_range=[0, 1], showlegend=True)
