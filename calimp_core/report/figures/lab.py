"""Estimates from repeated samples, scattered round the truth (as in Lundström and Särndal 2001, Example 3.1.1)."""

import numpy as np
import plotly.graph_objects as go

from calimp_core.linalg.arrays import Mask, Vector
from calimp_core.report.figures import style
from calimp_core.simulation.engine import Simulation

MOST_ESTIMATES = 300
MOST_INTERVALS = 60
_GAP = 0.12


def runs_figure(simulation: Simulation, target: int, intervals: bool = False, steady: bool = False) -> go.Figure:
    """A panel for each treatment, on one axis, with the first runs' estimates or their intervals.

    With `steady`, once the panels are full the figure changes only when the number of runs has doubled.
    """
    treatments, truth = simulation.experiment.treatments, simulation.experiment.targets.truth[target]
    shown = min(simulation.study.runs, MOST_INTERVALS if intervals else MOST_ESTIMATES)
    figure = style.new_figure(f"The first {shown:,} samples, under each treatment", "Estimate", height=290)
    starts = np.arange(len(treatments), dtype=np.float64) * shown * (1 + _GAP)
    by_treatment = [simulation.runs.of(index, target) for index in range(len(treatments))]
    runs = {key: np.concatenate([part[key][:shown] for part in by_treatment]) for key in by_treatment[0]}
    sample = np.tile(np.arange(1, min(shown, len(simulation.runs)) + 1), len(treatments))
    x = np.repeat(starts, len(sample) // len(treatments)) + sample

    def add(rows: Mask, name: str, colour: str) -> None:
        estimates = runs["estimate"][rows]
        bars = {"array": runs["ci_high"][rows] - estimates, "arrayminus": estimates - runs["ci_low"][rows]}
        figure.add_scatter(
            x=x[rows],
            y=estimates,
            error_y=bars | {"width": 0, "thickness": 1.2} if intervals else None,
            customdata=sample[rows],
            name=name,
            mode="markers",
            marker={"color": colour, "size": 5, "opacity": 1 if intervals else 0.65},
            hovertemplate="Sample %{customdata}: %{y:,.5~r}<extra></extra>",
        )

    if intervals:
        rounding = 1e-9 * abs(truth)
        covers = (runs["ci_low"] <= truth + rounding) & (truth - rounding <= runs["ci_high"])
        add(covers, "Covers", style.LIGHT)
        add(~covers, "Misses", style.ALERT)
    else:
        add(np.ones(len(x), dtype=bool), "Estimate", style.LIGHT)
        count = len(simulation.runs)
        if steady and count > shown:
            count = shown * 2 ** int(np.log2(count / shown))
        means = [_mean(part["estimate"][:count]) for part in by_treatment]
        _add_levels(figure, starts, shown, means, f"Mean of {count:,} samples", {"color": style.SAMPLING, "width": 4})
    truth_line = {"color": style.NEUTRAL if intervals else style.ALERT, "dash": "dash", "width": 2.5}
    _add_levels(figure, starts, shown, [truth] * len(starts), "True value", truth_line)
    names = style.texts(treatment.name for treatment in treatments)
    span = [-_GAP * shown / 2, starts[-1] + shown * (1 + _GAP / 2)]
    return figure.update_xaxes(tickvals=starts + shown / 2, ticktext=names, range=span, showgrid=False, zeroline=False)


def _mean(values: Vector) -> float:
    return float(np.nanmean(values)) if np.isfinite(values).any() else np.nan


def _add_levels(figure: go.Figure, starts: Vector, width: int, levels: list[float], name: str, line: object) -> None:
    x = (starts[:, None] + [0, width, np.nan]).ravel()
    figure.add_scatter(x=x, y=np.repeat(levels, 3), name=name, mode="lines", line=line, hoverinfo="y+name")
