"""Figures of missing items and of what imputation did. They take the tables of diagnostics.imputation."""

import pandas as pd
import plotly.graph_objects as go

from calimp_core.report.figures import style
from calimp_core.report.figures.weights import interval_rows_figure

MAX_ROWS = 12
MAX_CLASSES = 40


def _bars(labels: pd.Series, values: pd.Series, x_title: str, y_title: str, colours: list[str]) -> go.Figure:
    figure = style.new_figure(x_title, y_title, rows=len(labels))
    return figure.add_bar(
        x=values,
        y=style.texts(labels),
        orientation="h",
        marker_color=colours,
        hovertemplate="%{x:,.4~f}<extra></extra>",
    )


def pattern_figure(patterns: pd.DataFrame) -> go.Figure:
    shown = patterns.head(MAX_ROWS)
    colours = [style.NEUTRAL if items == 0 else style.IMPUTATION for items in shown["items"]]
    return _bars(shown["missing"], shown["units"], "Units", "Missing items", colours)


def distribution_figure(classes: pd.DataFrame, name: str) -> go.Figure:
    is_numeric = "low" in classes
    shown = classes if is_numeric else classes.head(MAX_CLASSES)
    figure = style.new_figure(f"{name}, by the lower limit of its class" if is_numeric else name, "Weighted share", 260)
    for column, colour in (("observed", style.NEUTRAL), ("imputed", style.IMPUTATION)):
        figure.add_bar(x=style.texts(shown["class"]), y=shown[column], name=column.title(), marker_color=colour)
    return figure.update_layout(xaxis_type="category", xaxis_nticks=16, yaxis_tickformat=".0%")


def residual_figure(points: pd.DataFrame, name: str) -> go.Figure:
    fitted = points["fitted"]
    is_skewed = len(points) > 0 and fitted.min() > 0 and fitted.max() > 30 * fitted.median()
    figure = style.new_figure(f"Fitted {name}{', on a log scale' if is_skewed else ''}", "Standardised residual", 260)
    figure.add_scatter(
        x=fitted,
        y=points["residual"],
        customdata=points["row"],
        mode="markers",
        marker={"color": style.IMPUTATION, "size": 5, "opacity": 0.6},
        hovertemplate="Row %{customdata}: %{y:.2f}<extra></extra>",
    )
    return figure.update_layout(margin_t=10, xaxis={"type": "log", "minorloglabels": "complete"} if is_skewed else {})


def validation_figure(errors: pd.DataFrame, error_title: str) -> go.Figure:
    colours = [style.IMPUTATION if used else style.NEUTRAL for used in errors["in_hierarchy"]]
    return _bars(errors["method"], errors["error"], error_title, "Method", colours)


def donor_figure(uses: pd.DataFrame) -> go.Figure:
    figure = style.new_figure("Times used", "Donors", 260)
    figure.add_bar(x=uses["times_used"], y=uses["donors"], marker_color=style.IMPUTATION)
    return figure.update_layout(xaxis_type="category")


def strategy_figure(rows: pd.DataFrame, level: float = 0.95) -> go.Figure:
    """One estimate and its interval under each strategy."""
    figure = interval_rows_figure(rows, "strategy", "Strategy", level)
    if "true_value" in rows:
        marker = {"symbol": "x", "size": 8, "color": style.ALERT}
        figure.add_scatter(x=rows["true_value"], y=rows["strategy"], name="True value", mode="markers", marker=marker)
    return figure.update_layout(showlegend="true_value" in rows)
