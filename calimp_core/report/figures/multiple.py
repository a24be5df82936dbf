"""Figures of a multiply imputed variable."""

import numpy as np
import plotly.graph_objects as go

from calimp_core.diagnostics.imputation import round_edges
from calimp_core.imputation.multiple import MultipleImputation, stored
from calimp_core.report.figures import style
from calimp_core.variables.asked import answered

MAX_IMPUTATIONS = 20
MAX_CATEGORIES = 20
_HEIGHT = 260


def draws_figure(imputation: MultipleImputation, name: str) -> go.Figure:
    """The observed values' distribution, and that of each imputation's imputed values."""
    sample = imputation.sample
    draws = [values[~np.isnan(values)] for values in imputation.variables[name].values[:MAX_IMPUTATIONS]]
    draws = [values for values in draws if len(values)]
    observed = stored(sample, name)[sample.counted & answered(sample.table, name)]
    distinct, counts = np.unique(observed, return_counts=True)
    categorical = sample.is_categorical(name)
    if categorical or (len(distinct) <= MAX_CATEGORIES and all(np.isin(values, distinct).all() for values in draws)):
        shown = np.sort(distinct[np.argsort(-counts, kind="stable")[:MAX_CATEGORIES]])
        labels = sample.table.categories(name).labels
        places: list[str] | list[float] = style.texts(labels[int(v)] if categorical else f"{v:g}" for v in shown)
        shares = [[np.mean(values == value) for value in shown] for values in (observed, *draws)]
        figure, mode = style.new_figure(name, "Share of the values", _HEIGHT).update_xaxes(type="category"), "markers"
    else:
        # The outer bins take in the tails, which would otherwise squeeze the rest.
        low, high = np.quantile(np.concatenate([observed, *draws]), [0.005, 0.995])
        edges = round_edges(low, high)
        places = ((edges[1:] + edges[:-1]) / 2).tolist()
        shares = [
            np.histogram(values.clip(edges[0], edges[-1]), edges)[0] / len(values) for values in (observed, *draws)
        ]
        figure, mode = style.new_figure(name, "Share of the values", _HEIGHT), "lines"
    figure.add_bar(x=places, y=shares[0], name="Observed", marker_color=style.NEUTRAL, opacity=0.55)
    for number, values in enumerate(shares[1:]):
        figure.add_scatter(x=places, y=values, mode=mode, name="Imputed, in each imputation", **_one_of_many(number))
    return figure.update_layout(yaxis_tickformat=".0%", bargap=0.05, showlegend=True)


def trace_figure(imputation: MultipleImputation, name: str) -> go.Figure:
    """A settled chain wanders without a trend."""
    figure = style.new_figure("Round of the chain (0 is the start)", f"Mean imputed {name}", _HEIGHT)
    for number, means in enumerate(imputation.variables[name].trace[:MAX_IMPUTATIONS]):
        figure.add_scatter(y=means, mode="lines", name="One imputation", **_one_of_many(number))
    return figure.update_layout(showlegend=True)


def _one_of_many(number: int) -> dict[str, object]:
    line = {"color": style.IMPUTATION, "width": 1.3}
    return {"line": line, "opacity": 0.7, "legendgroup": "imputed", "showlegend": number == 0}
