"""The pictures that kinds build their reports from."""

import io
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ipsc.core.outcome import Row
from ipsc.core.text import shown

WIDTH = 10.0
PALETTE = ("#4e79a7", "#f28e2b", "#59a14f", "#b07aa1", "#76b7b2", "#edc948", "#e15759", "#9c755f", "#ff9da7", "#a0cbe8")
GOOD, BAD, NEUTRAL = "#2e7d5b", "#c0504d", "#8a9199"
MOST_LEGEND_ENTRIES = 48
# A longer legend of a Gantt chart goes below it, where it takes no width from the bars.
MOST_ENTRIES_BESIDE, ENTRIES_IN_A_ROW = 12, 8
# How much white is mixed into the first, second and third ten colours.
TINTS = (0.0, 0.4, 0.7)

# How a Gantt chart draws what is not production.
ACTIVITY_STYLES: dict[str, dict[str, Any]] = {
    "maintenance": {"facecolor": "#3d434a", "hatch": "///"},
    "cleaning": {"facecolor": "#b9c4cc", "hatch": "..."},
    "transition": {"facecolor": "#111111", "edgecolor": "#111111", "linewidth": 0.4, "zorder": 1.5},
    "window": {"facecolor": "#e9edf0", "zorder": 0},
    "down": {"facecolor": BAD, "hatch": "xxx"},
    "off spec": {"facecolor": "#d8dde1", "hatch": "\\\\\\"},
    "break": {"facecolor": "#f3f5f7", "edgecolor": "#c3cad0", "hatch": "////"},
    "hold": {"facecolor": "#d9c9a3", "hatch": "|||"},
}


class ShownFigure(Figure):
    """A figure that a notebook shows by itself. A plain one is shown only after pyplot has drawn something."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # What a page needs to give the bars their details and their zoom.
        self.charts: list[Chart] = []
        self.time_axes: list[Axes] = []

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


@dataclass(frozen=True)
class Picture:
    """A figure for the report, with its heading and the text below it."""

    title: str
    figure: Figure
    caption: str = ""


class Bar(NamedTuple):
    """A span on a Gantt chart. `group` gives its colour and legend entry; see also ACTIVITY_STYLES."""

    lane: str
    start: float
    end: float
    group: str
    label: str = ""
    # These are shown when the reader points at it.
    detail: str = ""
    amount: float | None = None


class Chart(NamedTuple):
    """A Gantt chart as it was drawn, with the colour of each group."""

    ax: Axes
    bars: Sequence[Bar]
    lanes: Sequence[str]
    colours: Mapping[str, str]


def literal(text: str) -> str:
    """Users' text as matplotlib must get it: a dollar would start maths, and an underscore hide a legend entry."""
    text = shown(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def colours(names: Iterable[str]) -> dict[str, str]:
    """A colour for each name. The colours repeat after thirty names."""
    return {name: _colour(at) for at, name in enumerate(dict.fromkeys(names))}


def _colour(number: int) -> str:
    tens, ones = divmod(number, len(PALETTE))
    tint = TINTS[tens % len(TINTS)]
    red, green, blue = (part + tint * (1 - part) for part in to_rgb(PALETTE[ones]))
    return to_hex((red, green, blue))


def panels(
    rows: int = 1, columns: int = 1, *, height: float = 2.6, sharex: Any = True, **layout: Any
) -> tuple[Figure, list[Axes]]:
    """A figure in the house style, and its axes row by row. `height` is that of one row, in inches."""
    figure = ShownFigure(figsize=(WIDTH, 0.5 + height * rows), layout="constrained")
    with matplotlib.rc_context({"axes.prop_cycle": matplotlib.cycler(color=PALETTE), "font.size": 9}):  # type: ignore[attr-defined]
        axes = list(figure.subplots(rows, columns, sharex=sharex, squeeze=False, **layout).flat)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=9)
        ax.ticklabel_format(useOffset=False)
        ax.grid(color="#e4e7ea", linewidth=0.6)
        ax.set_axisbelow(True)
    return figure, axes


def panel_grid(
    count: int, *, height: float, columns: int = 3, xlabel: str = "", sharex: bool = True
) -> tuple[Figure, list[Axes]]:
    """Exactly `count` panels, row by row. The lowest of each column gets `xlabel`."""
    columns = min(columns, count)
    figure, axes = panels(math.ceil(count / columns), columns, height=height, sharex=sharex)
    for ax in axes[count:]:
        ax.remove()
    for ax in axes[count - columns : count]:
        ax.tick_params(labelbottom=True)
        ax.set_xlabel(literal(xlabel))
    return figure, axes[:count]


def first_shown(most: int, total: int) -> str:
    """The end of a caption, if there was no room for every panel."""
    return f" The first {most} of {total} are shown." if total > most else ""


def label_lanes(ax: Axes, names: Sequence[str]) -> None:
    """Lane 0 is at the top."""
    ax.set_yticks(range(len(names)), [literal(name) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.grid(axis="y", visible=False)


def plain_ticks(axis: Axis) -> None:
    """Numbers as the tables show them. A tick that should be 0 may be a hair off it."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: shown(round(float(value), 12))))


def legend(ax: Axes, handles: Sequence[Any] | None = None) -> None:
    """A legend beside the axes, where it hides nothing."""
    entries = list(handles) if handles is not None else ax.get_legend_handles_labels()[0]
    if 0 < len(entries) <= MOST_LEGEND_ENTRIES:
        columns = 1 + (len(entries) - 1) // 12
        ax.legend(
            handles=entries, loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False, fontsize=8, ncols=columns
        )


def draw_gantt(
    ax: Axes,
    bars: Sequence[Bar],
    lanes: Sequence[str],
    palette: Mapping[str, str] | None = None,
    *,
    with_legend: bool = True,
) -> None:
    """Lanes run from the top down. A label is drawn only where it fits."""
    palette = palette or colours(bar.group for bar in bars if bar.group not in ACTIVITY_STYLES)
    rows = {lane: at for at, lane in enumerate(lanes)}
    span = max((bar.end for bar in bars), default=1.0) - min((bar.start for bar in bars), default=0.0) or 1.0
    figure, fills = cast(ShownFigure, ax.figure), {}
    numbers: dict[tuple[str, str], list[int]] = {}
    for number, bar in enumerate(bars):
        numbers.setdefault((bar.group, bar.lane), []).append(number)
        if bar.label and (bar.end - bar.start) / span > 0.0095 * len(bar.label) + 0.003:
            middle = (bar.start + bar.end) / 2
            ax.text(middle, rows[bar.lane], literal(bar.label), ha="center", va="center", fontsize=8, color="#111111")
    handles = {}
    for (group, lane), members in numbers.items():
        look = {"facecolor": palette[group]} if group in palette else ACTIVITY_STYLES.get(group, {"facecolor": NEUTRAL})
        style: dict[str, Any] = {"edgecolor": "white", "linewidth": 0.5, **look}
        half = 0.45 if group == "window" else 0.34
        spans = [(bars[number].start, bars[number].end - bars[number].start) for number in members]
        # A link is the only mark that matplotlib puts on each bar of an SVG. The page swaps it for the details.
        links = [f"#bar-{len(figure.charts)}-{number}" for number in members]
        ax.broken_barh(spans, (rows[lane] - half, 2 * half), urls=links, **style)
        fills[group] = style["facecolor"]
        handles[group] = Patch(label=literal(group), **style)
    label_lanes(ax, lanes)
    figure.charts.append(Chart(ax, bars, lanes, fills))
    if with_legend:
        _gantt_legend(figure, ax, [handles[group] for group in dict.fromkeys([*palette, *handles]) if group in handles])


def _gantt_legend(figure: Figure, ax: Axes, entries: Sequence[Patch]) -> None:
    if len(entries) <= MOST_ENTRIES_BESIDE:
        legend(ax, entries)
    elif len(entries) <= MOST_LEGEND_ENTRIES and not figure.legends:
        longest = max(len(str(entry.get_label())) for entry in entries)
        columns = max(1, min(ENTRIES_IN_A_ROW, 130 // (longest + 8)))
        figure.set_figheight(figure.get_figheight() + 0.18 * math.ceil(len(entries) / columns))
        figure.legend(handles=entries, loc="outside lower center", frameon=False, fontsize=8, ncols=columns)


def gantt(
    bars: Sequence[Bar], lanes: Sequence[str], time_unit: str, palette: Mapping[str, str] | None = None
) -> Figure:
    """A figure that holds one Gantt chart."""
    figure, (ax,) = panels(height=max(1.8, 0.42 * len(lanes)))
    draw_gantt(ax, bars, lanes, palette)
    label_time(ax, time_unit)
    return figure


def time_label(time_unit: str) -> str:
    """The label of a time axis."""
    return f"time ({time_unit})"


def label_time(ax: Axes, time_unit: str) -> None:
    """Label the horizontal axis as time."""
    ax.set_xlabel(literal(time_label(time_unit)))


def draw_limits(ax: Axes, *limits: float | None) -> None:
    """Dashed lines at those limits that are in view, or nearly."""
    low, high = ax.get_ylim()
    for limit in limits:
        if limit is not None and low - 0.2 * (high - low) <= limit <= high + 0.2 * (high - low):
            ax.axhline(limit, color=NEUTRAL, linestyle="--", linewidth=0.8)


def breakdown(amounts: Mapping[str, float], label: str = "money") -> Figure:
    """Horizontal bars, gains to the right and costs to the left."""
    figure, (ax,) = panels(height=max(1.2, 0.3 * len(amounts)))
    values = list(amounts.values())
    drawn = ax.barh(range(len(values)), values, color=[GOOD if value >= 0 else BAD for value in values])
    ax.bar_label(drawn, [shown(float(value)) for value in values], padding=4, fontsize=9)
    ax.set_yticks(range(len(values)), [literal(name) for name in amounts])
    ax.invert_yaxis()
    ax.use_sticky_edges = False
    ax.margins(x=0.15)
    ax.grid(axis="y", visible=False)
    plain_ticks(ax.xaxis)
    ax.set_xlabel(literal(label))
    return figure


def convergence(iterations: Sequence[Row], objective_name: str) -> Figure:
    """The best solution and the bound, and the gap between them, by iteration."""
    figure, (values, gaps) = panels(1, 2, height=2.2)
    for ax, key, label in ((values, "objective", "best plan"), (values, "bound", "bound"), (gaps, "gap", "gap")):
        known = [row for row in iterations if row[key] is not None]
        heights = [max(row[key], 1e-10) if key == "gap" else row[key] for row in known]
        ax.plot([row["iteration"] for row in known], heights, marker="o", markersize=4, label=label)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.set_xlabel("iteration")
    values.set_ylabel(literal(objective_name))
    plain_ticks(values.yaxis)
    values.legend(frameon=False, fontsize=8)
    gaps.set(ylabel="relative gap", ylim=(3e-11, 3), yscale="log")
    return figure
