"""Figures of estimates and of their variance split. They take rows of the estimates table."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from calimp_core.estimation.statistics import statistics
from calimp_core.report.estimates import in_per_cent
from calimp_core.report.figures import style
from calimp_core.report.numbers import percent
from calimp_core.report.short_labels import readable

PARTS = {
    "var_sampling": ("Sampling", style.SAMPLING),
    "var_nonresponse": ("Nonresponse", style.NONRESPONSE),
    "var_imputation": ("Imputation", style.IMPUTATION),
    "var_mixed": ("Mixed", style.MIXED),
}
MAX_DOMAINS = 25
_LABELLED = 0.06
_LETTERS_OF_A_SIDE = 30
# The browser measures each label, which is slow, so among more rows than this only the first has them.
_MOST_LABELLED_ROWS = 8


def domain_names(rows: pd.DataFrame) -> list[str]:
    conditions = rows["where"].to_numpy(object, na_value="") if "where" in rows else [""] * len(rows)
    return [domain or whole_name(where) for domain, where in zip(rows["domain"].tolist(), conditions, strict=True)]


def whole_name(where: str | None) -> str:
    """What the row of all domains together is called."""
    return "All that meet the condition" if where else "Whole population"


def split_figure(rows: pd.DataFrame, most: int = MAX_DOMAINS) -> go.Figure:
    """Each part as a share of the total variance. A negative part runs left from zero."""
    rows = rows.head(most) if len(rows) > most else rows
    names, total = style.texts(domain_names(rows)), rows["var_total"].to_numpy(float)
    figure = style.new_figure("Share of the total variance", "Domain", rows=len(rows))
    labelled, total = len(rows) if len(rows) <= _MOST_LABELLED_ROWS else 1, np.where(total > 0, total, np.nan)
    for column, (label, colour) in PARTS.items():
        share = rows[column].to_numpy(float) / total
        if (np.abs(share) > 0).any():
            figure.add_bar(
                x=share,
                y=names,
                name=label,
                orientation="h",
                marker={"color": colour},
                hovertemplate="%{y}: %{x:.1%}",
                text=[f" {percent(part)} " if abs(part) >= _LABELLED else "" for part in share[:labelled]],
                textposition="inside",
                # Under multiple imputation the diamond stands where the imputation's part starts.
                insidetextanchor="end" if column == "var_imputation" else "start",
                textangle=0,
                textfont={"color": "white" if colour == style.SAMPLING else "black"},
            )
    if (rows["var_imputation"] > 0).any():
        marker = {"symbol": "diamond", "size": 9, "color": "white", "line": {"color": "black", "width": 1.5}}
        figure.add_scatter(
            x=rows["var_naive"] / total, y=names, name="Naive", mode="markers", marker=marker, hovertemplate="%{x:.1%}"
        )
        style.vertical_line(figure, 1)
    figure.layout.barmode, figure.layout.xaxis.tickformat, figure.layout.showlegend = "relative", ".0%", True
    return figure


def _charted(rows: pd.DataFrame, most: int) -> pd.DataFrame:
    is_sum = all(statistics()[name].is_sum() for name in rows["statistic"].unique())
    # A whole population's total would squeeze its domains into a corner.
    return (rows[rows["domain"] != ""] if is_sum and len(rows) > 1 else rows).head(most)


def interval_figure(rows: pd.DataFrame, level: float, most: int = MAX_DOMAINS) -> go.Figure:
    """Estimates with their intervals, and the true values if the rows have them."""
    rows = _charted(rows, most)
    names = style.texts(domain_names(rows))
    figure = style.new_figure(f"Estimate with {100 * level:g}% interval", "Domain", rows=len(rows))
    errors = {"array": rows["ci_high"] - rows["estimate"], "arrayminus": rows["estimate"] - rows["ci_low"], "width": 3}
    dot = {"size": 9, "color": style.SAMPLING}
    figure.add_scatter(x=rows["estimate"], y=names, error_x=errors, name="Estimate", mode="markers", marker=dot)
    if "true_value" in rows:
        marker = {"symbol": "x", "size": 8, "color": style.ALERT}
        figure.add_scatter(x=rows["true_value"], y=names, name="True value", mode="markers", marker=marker)
    is_share = len(rows) and in_per_cent(rows.iloc[0])
    return figure.update_layout(showlegend="true_value" in rows, xaxis_tickformat="~%" if is_share else None)


def difference_figure(rows: pd.DataFrame, level: float) -> go.Figure:
    """Differences between domains with their intervals, against the line of no difference."""
    rows = rows.head(MAX_DOMAINS)
    variables, short = readable([*rows["domain"], *rows["versus"]], _LETTERS_OF_A_SIDE)
    pairs = style.texts(f"{short[one]}  less  {short[other]}" for one, other in rows[["domain", "versus"]].to_numpy())
    figure = interval_figure(rows, level).update_traces(y=pairs).update_yaxes(tickvals=pairs)
    style.vertical_line(figure, 0)
    title = f"Difference with {100 * level:g}% interval"
    return figure.update_layout(xaxis_title_text=title, yaxis_title_text=style.text(variables) or "Pair of domains")


def side_by_side_figure(rows: pd.DataFrame, level: float, before: str, after: str) -> go.Figure:
    """Two intervals for each domain, from rows of `analysis.side_by_side`. `before` and `after` name them."""
    figure = style.new_figure(f"Estimate with {100 * level:g}% interval", "Domain", rows=min(len(rows), MAX_DOMAINS))
    for side, name, colour in (("before", before, style.NEUTRAL), ("after", after, style.SAMPLING)):
        own = rows.rename(columns={f"{key}_{side}": key for key in ("estimate", "ci_low", "ci_high")})
        trace = interval_figure(own, level).data[0]
        figure.add_trace(
            trace.update(name=name, marker={"color": colour, "size": 7}, orientation="h", offsetgroup=side)
        )
    # Grouped like bars, they would get an axis from 0.
    limits = _charted(rows, MAX_DOMAINS).filter(regex="^(ci|estimate)_").stack()
    if (room := 0.05 * (limits.max() - limits.min())) > 0:
        figure.update_xaxes(range=[limits.min() - room, limits.max() + room])
    figure.update_xaxes(tickformat="~%" if in_per_cent(rows.iloc[0]) else None)
    return figure.update_layout(scattermode="group", scattergap=0.3, showlegend=True)


def coefficient_figure(rows: pd.DataFrame, level: float) -> go.Figure:
    """A regression's coefficients but the intercept, with a colour for each of the first few domains."""
    names = rows["name"].unique()
    title = names[0].rpartition(":")[0]
    rows = rows[rows["name"].isin(names[1 : MAX_DOMAINS + 1])]
    domains = rows["domain"].unique()[: len(style.SERIES)]
    figure = style.new_figure(f"Coefficient with {100 * level:g}% interval", "Predictor", rows=rows["name"].nunique())
    for domain, colour in zip(domains, style.SERIES, strict=False):
        own = rows[rows["domain"] == domain]
        trace = interval_figure(own.assign(domain=own["name"].str.removeprefix(f"{title}:")), level).data[0]
        name = style.text(domain_names(own)[0])
        figure.add_trace(
            trace.update(name=name, marker={"color": colour, "size": 7}, orientation="h", offsetgroup=name)
        )
    style.vertical_line(figure, 0)
    height = min(figure.layout.height + 8 * (len(domains) - 1) * rows["name"].nunique(), 1200)
    return figure.update_layout(scattermode="group", scattergap=0.3, showlegend=len(domains) > 1, height=height)
