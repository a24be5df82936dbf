"""One look for every figure. The colours are Okabe and Ito's, which stay distinct under colour blindness."""

import html
from collections.abc import Iterable
from typing import Any

import plotly.graph_objects as go

SAMPLING = "#0072B2"
NONRESPONSE = "#E69F00"
IMPUTATION = "#009E73"
MIXED = "#CC79A7"
ALERT = "#D55E00"
LIGHT = "#56B4E9"
NEUTRAL = "#8A8F98"
SERIES = (SAMPLING, NONRESPONSE, IMPUTATION, MIXED, ALERT, LIGHT, NEUTRAL)
# Under a longer list the axis would be below the edge of a laptop's screen, so it goes on top.
_MOST_ROWS_ABOVE_AXIS = 6


def text(label: object) -> str:
    """The user's text, safe from Plotly's HTML tags and hover templates."""
    return html.escape(str(label), quote=False).replace("%{", "%&#123;")


def texts(labels: Iterable[object]) -> list[str]:
    return [text(label) for label in labels]


def new_figure(x_title: str, y_title: str, height: int = 320, rows: int | None = None) -> go.Figure:
    """An empty figure with axis titles. With `rows`, the y axis lists that many categories from the top."""
    layout: dict[str, Any] = {
        "template": "none",
        "height": height if rows is None else min(120 + 28 * rows, 900),
        # Plotly widens a margin that is too narrow, but must then draw twice.
        "margin": {"l": 72, "r": 20, "t": 36, "b": 56},
        "colorway": SERIES,
        "legend": {"orientation": "h", "yanchor": "bottom", "y": 1.0, "x": 0, "traceorder": "normal"},
        "xaxis": {"title": {"text": text(x_title)}, "automargin": True, "separatethousands": True},
        "yaxis": {"title": {"text": text(y_title)}, "automargin": True, "separatethousands": True}
        | ({} if rows is None else {"type": "category", "autorange": "reversed"}),
    }
    if rows is not None and rows > _MOST_ROWS_ABOVE_AXIS:
        layout["xaxis"] |= {"side": "top"}
        layout["margin"] |= {"t": 92, "b": 10}
        layout["legend"] |= {"yref": "container", "yanchor": "top"}
    return go.Figure(layout=layout)


def vertical_line(figure: go.Figure, x: float, colour: str = NEUTRAL, dash: str = "dot") -> None:
    """Plotly's own `add_vline` takes as long as making the whole figure."""
    line = {"color": colour, "dash": dash, "width": 1}
    shape = {"type": "line", "x0": x, "x1": x, "y0": 0, "y1": 1, "yref": "y domain", "line": line}
    figure.layout.shapes = (*figure.layout.shapes, shape)
