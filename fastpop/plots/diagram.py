"""Bifurcation diagrams, alone or over a map."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from fastpop.errors import InputError
from fastpop.plots.style import MOST_FORMULAS, choose_states, colour, panels
from fastpop.results.diagram import Diagram

_LABELS = {
    "fold": "F", "hopf": "H", "branch_point": "BP", "cycle_fold": "CF", "period_doubling": "PD",
    "torus": "T", "cusp": "CP", "bogdanov_takens": "BT", "generalized_hopf": "GH", "threshold": "TH",
}  # fmt: skip
_CURVES = {"fold": "-", "hopf": "--", "invasion": ":", "period_doubling": "-.", "torus": "--"}


def draw_diagram(diagram: Diagram, wanted: Sequence[str] = ()) -> Figure:
    """Over one parameter, a panel for each state. Over two, the curves in their plane."""
    settings = diagram._header.settings
    title, ranges = f"Bifurcations of {settings['model']}", settings["options"]["vary"]
    if len(ranges) == 2:
        figure, [panel] = panels(1, title, 0.5)
        panel.set(xlabel=ranges[0][0], ylabel=ranges[1][0], xlim=ranges[0][1:], ylim=ranges[1][1:])
        overlay(figure, diagram)
        return figure

    states, title = choose_states(settings["initial"], wanted, title)
    formulas = diagram.formulas[:MOST_FORMULAS]
    figure, axes = panels(len(states) + len(formulas), title, 0.9)
    [(name, low, high)] = ranges
    for k, panel in enumerate(axes[len(states) :]):
        _draw_formula(panel, diagram, k)
        panel.set(xlabel=name, ylabel=f"mean {formulas[k]}", xlim=(low, high))
    for panel, state in zip(axes, states):
        _draw_state(panel, diagram, state, (colour(0), colour(1)))
        bottom, top = settings["ranges"][state]
        shown, margin = panel.get_ylim(), 20 * (top - bottom)
        panel.set(
            xlabel=name,
            ylabel=state,
            xlim=(low, high),
            ylim=np.clip(shown, bottom - margin, top + margin),
        )
    handles = [
        Line2D([], [], color=colour(k), label=words)
        for k, words in enumerate(["equilibria", "extremes of cycles"])
        if not k or any(branch["kind"] == "cycle" for branch in diagram.branches)
    ]
    styles: Any = (("-", "stable"), ("--", "unstable"))
    handles += [
        Line2D([], [], color="black", linestyle=style, label=words) for style, words in styles
    ]
    figure.legend(
        handles=handles + _key(diagram), loc="outside lower center", ncols=4, frameon=False
    )
    return figure


def _draw_state(
    panel: Axes, diagram: Diagram, state: str, shades: tuple[Any, Any], upright: bool = False
) -> None:
    """A state against the one parameter, which is the vertical axis if `upright`."""
    rows, [name], way = diagram.rows, diagram.varied, -1 if upright else 1
    k = list(diagram._header.settings["initial"]).index(state)
    for branch in diagram.branches:
        on, cycle = rows["branch"] == branch["id"], branch["kind"] == "cycle"
        for key in ("minimum", "maximum")[: 1 + cycle]:
            x, y = (rows["parameters"][on, 0], rows[key][on, k])[::way]
            _draw_branch(panel, x, y, rows["stable"][on], shades[cycle])
    for point in diagram.points:
        x, y = (point["parameters"][name], _height(diagram, point, k, state))[::way]
        _mark(panel, x, y, point["type"])


def _draw_formula(panel: Axes, diagram: Diagram, k: int) -> None:
    rows = diagram.rows
    for branch in diagram.branches:
        on, shade = rows["branch"] == branch["id"], colour(branch["kind"] == "cycle")
        _draw_branch(
            panel, rows["parameters"][on, 0], rows["auxiliary"][on, k], rows["stable"][on], shade
        )


def _height(diagram: Diagram, point: Any, k: int, state: str) -> float:
    """A point on a branch of cycles is marked at the cycle's maximum."""
    if "period" not in point:
        return point["state"][state]
    rows, [name] = diagram.rows, diagram.varied
    misses = np.abs(rows["period"] - point["period"])
    misses += np.abs(rows["parameters"][:, 0] - point["parameters"][name])
    return rows["maximum"][np.nanargmin(misses), k]


def _draw_branch(
    panel: Axes, x: NDArray[Any], y: NDArray[Any], stable: NDArray[Any], shade: Any
) -> None:
    solid = (stable[1:] | stable[:-1]) > 0  # A special point between two stretches belongs to both.
    for first, stop in itertools.pairwise([0, *np.flatnonzero(np.diff(solid)) + 1, len(solid)]):
        if stop > first:
            style, width = ("-", 1.8) if solid[first] else ("--", 1.0)
            panel.plot(
                x[first : stop + 1], y[first : stop + 1], style, color=shade, linewidth=width
            )


def _mark(panel: Axes, x: float, y: float, kind: str) -> None:
    panel.plot(x, y, "o", color="black", markersize=4, markerfacecolor="white", zorder=6)
    panel.annotate(_LABELS[kind], (x, y), (3, 4), textcoords="offset points", fontsize=8, zorder=6)


def _key(diagram: Diagram) -> list[Line2D]:
    kinds = dict.fromkeys(point["type"] for point in diagram.points)
    return [
        Line2D([], [], linestyle="", label=f"{_LABELS[kind]}: {kind.replace('_', ' ')}")
        for kind in kinds
    ]


def overlay(figure: Figure, diagram: Diagram) -> None:
    """Lay the branches on the panels that have their parameters as axes."""
    names = diagram.varied
    fitting = [p for p in figure.axes if {*names} <= {p.get_xlabel(), p.get_ylabel()}]
    fitting = fitting or [
        p
        for p in figure.axes
        if p.get_shared_x_axes().get_siblings(p)[-1].get_xlabel() == names[0] and len(names) == 1
    ]
    if not fitting:
        raise InputError(
            f"the branches vary {' and '.join(names)}, which are not this picture's axes."
        )
    for panel in fitting:
        panel.set_autoscale_on(False)
        if len(names) == 1:
            _overlay_line(panel, diagram)
            continue
        order = [names.index(panel.get_xlabel()), names.index(panel.get_ylabel())]
        lines = {}
        for branch in diagram.branches:
            path = diagram.rows["parameters"][diagram.rows["branch"] == branch["id"]][:, order]
            [lines[branch["kind"]]] = panel.plot(
                *path.T, _CURVES[branch["kind"]], color="black", linewidth=1.3, label=branch["kind"]
            )
        for point in diagram.points:
            x, y = (point["parameters"][names[k]] for k in order)
            _mark(panel, x, y, point["type"])
        if lines and panel is fitting[0]:
            panel.legend(handles=[*lines.values(), *_key(diagram)], fontsize=8)


def _overlay_line(panel: Axes, diagram: Diagram) -> None:
    """The branches if the other axis is a state, and else a line at each special point."""
    [name] = diagram.varied
    upright = panel.get_ylabel() == name
    other = panel.get_xlabel() if upright else panel.get_ylabel()
    if other in diagram._header.settings["initial"]:
        _draw_state(panel, diagram, other, ("black", "0.3"), upright)
        return
    for point in diagram.points:
        value = point["parameters"][name]
        (panel.axhline if upright else panel.axvline)(
            value, color="black", linewidth=0.7, linestyle=":"
        )
        place = (0.01, value) if upright else (value, 0.93)
        where = panel.get_yaxis_transform() if upright else panel.get_xaxis_transform()
        panel.annotate(_LABELS[point["type"]], place, xycoords=where, fontsize=8)
