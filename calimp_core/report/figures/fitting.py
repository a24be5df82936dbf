"""Long names in a figure, cut to leave room for the data. Hovering still shows them whole."""

import html

import plotly.graph_objects as go

from calimp_core.report.figures import style
from calimp_core.report.short_labels import readable, shortened

TICK_LETTERS, TITLE_LETTERS = 48, 80
_LETTERS_ACROSS = 130
_BESIDE_NAMES, _PIXELS_A_LETTER = 48, 6


def fitted(figure: go.Figure) -> go.Figure:
    """The figure itself, changed."""
    for direction in "xy":
        axis = figure.layout[f"{direction}axis"]
        names = _categories(figure, direction) if axis.type == "category" and axis.tickvals is None else []
        width = TICK_LETTERS if direction == "y" else max(_LETTERS_ACROSS // max(len(names), 1), 24)
        variables, texts = readable(map(html.unescape, names), width)
        ticks = [style.text(texts[html.unescape(name)]) for name in names]
        if ticks != names:
            axis.tickmode, axis.tickvals, axis.ticktext = "array", names, ticks
        if direction == "y" and ticks:
            figure.layout.margin.l = min(_BESIDE_NAMES + _PIXELS_A_LETTER * max(map(len, ticks)), 320)
        title = variables or html.unescape(axis.title.text or "")
        room = TITLE_LETTERS if direction == "x" else int(figure.layout.height or 320) // 9
        if variables or len(title) > room:
            axis.title.text = style.text(shortened([title], room)[0])
    _fit_legend(figure)
    return figure


def _fit_legend(figure: go.Figure) -> None:
    """Domains go by their categories, after the name of their variable."""
    traces = [trace for trace in figure.data if trace.name]
    variables, texts = readable((html.unescape(trace.name) for trace in traces), TICK_LETTERS)
    if variables:
        figure.layout.legend.title = {"text": style.text(shortened([variables], TITLE_LETTERS)[0]), "side": "top"}
        for trace in traces:
            trace.name = style.text(texts[html.unescape(trace.name)])


def _categories(figure: go.Figure, direction: str) -> list[str]:
    columns = (getattr(trace, direction, None) for trace in figure.data)
    return list(
        dict.fromkeys(name for names in columns if names is not None for name in names if isinstance(name, str))
    )
