"""Time series and phase portraits."""

import itertools

from matplotlib.figure import Figure

from fastpop.plots.style import colour, panels
from fastpop.results.trajectory import Trajectory

MOST_LEGEND_ENTRIES = 12


def draw_trajectory(trajectory: Trajectory) -> Figure:
    """The time series, and a portrait for each pair of the first three states."""
    series = trajectory.series
    planes = list(itertools.combinations(list(series)[:3], 2))
    figure, (history, *portraits) = panels(1 + len(planes), trajectory._header.settings["model"])
    lines = [
        history.plot(trajectory.times, values, color=colour(k), linewidth=1.2)[0]
        for k, values in enumerate(series.values())
    ]
    history.set(xlabel="time", ylabel="state")
    if len(lines) <= MOST_LEGEND_ENTRIES:
        history.legend(lines, list(series))
    for panel, (across, up) in zip(portraits, planes):
        x, y = series[across], series[up]
        panel.plot(x, y, color=colour(0), linewidth=1.0)
        panel.plot(x[0], y[0], "o", color="black", markerfacecolor="white", label="start")
        panel.plot(x[-1], y[-1], "o", color="black", label="end")
        panel.set(xlabel=across, ylabel=up)
    if portraits:
        portraits[0].legend()
    return figure
