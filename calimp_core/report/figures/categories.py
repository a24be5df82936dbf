"""All the categories of a variable together. The figure takes rows of the estimates table, with a `category`."""

import pandas as pd
import plotly.graph_objects as go

from calimp_core.report.estimates import in_per_cent
from calimp_core.report.figures import style
from calimp_core.report.figures.variance import domain_names
from calimp_core.report.numbers import percent

MAX_CATEGORIES = 25
MAX_DOMAINS = len(style.SERIES)


def categories_figure(rows: pd.DataFrame, level: float) -> go.Figure:
    """A bar with its interval for each category, and a colour for each domain."""
    categories, is_share = rows["category"].unique()[:MAX_CATEGORIES], in_per_cent(rows.iloc[0])
    rows = rows[rows["category"].isin(categories)]
    domains = rows["domain"].unique()[:MAX_DOMAINS]
    what = "Per cent" if is_share else "Estimate"
    figure = style.new_figure(f"{what}, with {100 * level:g}% interval", "Category", rows=len(categories))
    colours = (style.NEUTRAL, *style.SERIES) if len(domains) > 1 else (style.LIGHT,)
    for domain, colour in zip(domains, colours, strict=False):
        own = rows[rows["domain"] == domain]
        above, below = own["ci_high"] - own["estimate"], own["estimate"] - own["ci_low"]
        figure.add_bar(
            x=own["estimate"],
            y=style.texts(own["category"]),
            error_x={"array": above, "arrayminus": below, "width": 2, "thickness": 1.2},
            name=style.text(domain_names(own)[0]),
            orientation="h",
            marker_color=colour,
            hovertemplate="%{y}: %{x:.1%}" if is_share else "%{y}: %{x:,.0f}",
            text=[f" {percent(share)}" for share in own["estimate"]] if is_share and len(domains) == 1 else None,
            textposition="inside",
            insidetextanchor="start",
            textangle=0,
        )
    height = min(120 + len(categories) * (18 + 12 * len(domains)), 900)
    figure.update_layout(height=height, showlegend=len(domains) > 1, xaxis_tickformat=".0%" if is_share else None)
    return figure
