"""The comparison plot of each figure."""

import math
from collections.abc import Iterator, Sequence
from itertools import cycle, pairwise
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ipsc.core.outcome import Row
from ipsc.report.figures import Picture, colours, legend, literal, panels, plain_ticks
from ipsc.sweeps.spread import grouped, is_number, mean_and_std, values_of
from ipsc.sweeps.view import View, label

MARKERS = "osD^vPX"
MOST_TICKS = 15
MOST_DOTS = 3000
LONGEST_TICK = 30


def pictures(view: View) -> Iterator[Picture]:
    """A plot for each figure that has values."""
    averaged = view.has_seeds and bool(view.policy_axes)
    caption = "Markers are means, bars one standard deviation each way, and dots single runs." if averaged else ""
    for figure in view.figures:
        if values_of(view.rows, figure):
            yield Picture(view.name(figure), _comparison(view, figure, averaged), caption)


def _comparison(view: View, figure: str, averaged: bool) -> Figure:
    drawing, (ax,) = panels(height=3.2)
    places = [place for (place,) in grouped(view.rows, [view.across])]
    numeric = all(map(is_number, places))
    positions = {place: place if numeric else at for at, place in enumerate(places)}
    ordered, series = sorted(positions.values()), view.series
    # Lines stand a little apart where they would hide each other's bars or markers.
    room = 0.0
    if averaged or not numeric:
        room = min((b - a for a, b in pairwise(ordered)), default=1.0)
    for at, ((name, colour), marker) in enumerate(zip(colours(series).items(), cycle(MARKERS))):
        shift = 0.3 * room * (at - (len(series) - 1) / 2) / len(series)
        points = {positions[place] + shift: rows for (place,), rows in grouped(series[name], [view.across]).items()}
        joined = numeric and bool(view.policy_axes)
        style = {"color": colour, "marker": marker, "linestyle": "-" if joined else "none", "label": literal(name)}
        _draw_series(ax, points, figure, style, dots=averaged and len(view.rows) <= MOST_DOTS)
    _label_axes(ax, positions, numeric)
    ax.set(xlabel=literal(view.across), ylabel=literal(view.name(figure)))
    if len(series) > 1:
        legend(ax)
    return drawing


def _draw_series(ax: Axes, points: dict[float, list[Row]], figure: str, style: dict[str, Any], *, dots: bool) -> None:
    places = sorted(points)
    runs = [values_of(points[place], figure) for place in places]
    means, deviations = zip(*map(mean_and_std, runs), strict=True)
    ax.plot(places, _with_holes(means), markersize=6, markerfacecolor="none", markeredgewidth=1.5, **style)
    if any(deviations):
        ax.errorbar(places, _with_holes(means), _with_holes(deviations), fmt="none", color=style["color"], capsize=4)
    if dots:
        along = [place for place, values in zip(places, runs, strict=True) for _ in values]
        ax.plot(along, [value for values in runs for value in values], ".", color=style["color"], alpha=0.3)


def _with_holes(values: Sequence[float | None]) -> list[float]:
    return [math.nan if value is None else value for value in values]


def _label_axes(ax: Axes, positions: dict[Any, float], numeric: bool) -> None:
    if not numeric or len(positions) <= MOST_TICKS:
        names = [label(place) for place in positions]
        short = [name if len(name) <= LONGEST_TICK else f"{name[: LONGEST_TICK - 3]}..." for name in names]
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, short)) > 90 else {}
        ax.set_xticks(list(positions.values()), [literal(name) for name in short], **slant)
    if not numeric:
        ax.set_xlim(-0.5, len(positions) - 0.5)
    plain_ticks(ax.yaxis)
