"""A Gantt chart as boxes on the page, which the reader can stretch and point at. That needs no script."""

from dataclasses import dataclass
from typing import NamedTuple

from matplotlib.figure import Figure

from ipsc.core.quantities import Units
from ipsc.core.text import printable, shown
from ipsc.report.axes import time_ticks
from ipsc.report.figures import Bar, Chart, ShownFigure

ZOOMS = (4, 16, 64)
# A chart gets the next zoom only if a lane still has more bars than this in one view.
BARS_IN_VIEW = 4
TICKS_IN_VIEW = 9


class Box(NamedTuple):
    """A bar. `left` and `width` are in per cent of the chart."""

    left: float
    width: float
    colour: str
    label: str
    details: str
    is_background: bool


@dataclass(frozen=True)
class Zoom:
    """The lanes of a figure's Gantt charts, and for each zoom the places and labels of its ticks."""

    lanes: list[tuple[str, list[Box]]]
    ticks: dict[int, list[tuple[float, str]]]


def zoom_of(figure: Figure, units: Units) -> Zoom | None:
    """None if the figure has no Gantt chart, or several that would need their own headings."""
    if not isinstance(figure, ShownFigure) or len(figure.charts) not in (1, 2):
        return None
    ax = figure.charts[0].ax
    low, high = ax.get_xlim()
    lanes = [lane for chart in figure.charts for lane in _lanes(figure, chart, units, low, high)]
    most_bars = max((len(boxes) for _, boxes in lanes), default=0)
    zooms = [zoom for before, zoom in zip((0, *ZOOMS), ZOOMS, strict=False) if most_bars > before * BARS_IN_VIEW]
    clock = units.clock if ax in figure.time_axes else None
    ticks = {
        zoom: [
            (100 * (time - low) / (high - low), label.replace("\n", " "))
            for time, label in time_ticks(clock, low, high, zoom * TICKS_IN_VIEW).items()
        ]
        for zoom in zooms
    }
    return Zoom(lanes, ticks) if ticks else None


def details_of(bar: Bar, units: Units | None) -> str:
    """What the reader sees on pointing at a bar. Without `units`, its axis is not one of time."""
    what = ", ".join(dict.fromkeys(filter(None, [bar.group.strip(), bar.detail or bar.label])))
    if units is None:
        return printable(f"{bar.lane}: {what}\n{shown(bar.start)} to {shown(bar.end)}")
    times = f"{units.words(bar.start, 'moment')} to {units.words(bar.end, 'moment')}"
    amount = "" if bar.amount is None else f"\namount {units.words(bar.amount, 'amount')}"
    return printable(f"{bar.lane}: {what}\n{times} ({units.words(round(bar.end - bar.start, 9), 'duration')}){amount}")


def _lanes(figure: ShownFigure, chart: Chart, units: Units, low: float, high: float) -> list[tuple[str, list[Box]]]:
    boxes: dict[str, list[Box]] = {lane: [] for lane in chart.lanes}
    for bar in chart.bars:
        start, end = max(bar.start, low), min(bar.end, high)
        if start <= end:
            left, width = 100 * (start - low) / (high - low), 100 * (end - start) / (high - low)
            details = details_of(bar, units if chart.ax in figure.time_axes else None)
            box = Box(left, width, chart.colours[bar.group], printable(bar.label), details, bar.group == "window")
            boxes[bar.lane].append(box)
    title = chart.ax.get_title("left") or chart.ax.get_title()
    prefix = f"{title}: " if title and len(figure.charts) > 1 else ""
    return [(printable(prefix + lane), own) for lane, own in boxes.items()]
