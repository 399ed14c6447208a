"""The pictures of a buffers report."""

from collections.abc import Container, Iterator

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from ipsc.buffers.problem import BuffersProblem
from ipsc.core.outcome import Outcome, Row, rows_by
from ipsc.core.text import shown
from ipsc.report.figures import (
    BAD,
    GOOD,
    PALETTE,
    Picture,
    breakdown,
    draw_limits,
    first_shown,
    label_lanes,
    literal,
    panel_grid,
    panels,
    time_label,
)

MOST_PANELS = 24
MOST_FAILED_UNITS = 8
MOST_BARS = 12
MOST_NAMED_LINES = 6
BY_DURATION = ListedColormap(colormaps["viridis_r"](np.linspace(0.12, 1, 128)))

Tables = dict[str, list[Row]]


def pictures(problem: BuffersProblem, outcome: Outcome) -> Iterator[Picture]:
    """The levels, the analyses, the shares of the loss, and the recoveries."""
    tables = outcome.tables
    levels = {row["buffer"]: row["level"] for row in tables["levels"]}
    caption = "Green bands are the optimal regions." if "regions" in tables else ""
    yield Picture("Nominal levels", _tanks(problem, levels, tables.get("regions", [])), caption)
    if "curves" in tables:
        caption = "Dots are solved levels; the loss may jump between them. Other tanks stay at their nominal levels."
        caption += first_shown(MOST_PANELS, len(levels))
        yield Picture("Expected loss against level", _curves(tables, levels, outcome.objective or 0.0), caption)
    if "map" in tables:
        caption = "Each cell is solved at its centre. The star is the answer."
        caption += " Rings are the extreme optimal points." if "extremes" in tables else ""
        yield Picture("Expected loss over two levels", _map(problem, tables, levels), caption)
    caption = "Probability x loss. A gain means that the recovery more than makes up for the failure."
    yield Picture("Where the expected loss comes from", _shares(problem, tables["failures"]), caption)
    by_unit = rows_by(sorted(tables["failures"], key=lambda row: row["duration"]), "unit")
    costliest = sorted(by_unit, key=lambda unit: -sum(row["probability"] * row["loss"] for row in by_unit[unit]))
    for unit in costliest[:MOST_FAILED_UNITS]:
        durations = sorted({row["duration"] for row in by_unit[unit]})
        span = " to ".join(dict.fromkeys(map(shown, (durations[0], durations[-1]))))
        caption = f"One line for each failure: down from time 0 for {span} {problem.time_unit}. Dashes are limits."
        if max(len(problem.units), len(problem.buffers)) > MOST_PANELS // 2:
            caption += f" At most {MOST_PANELS // 2} units and as many tanks are shown."
        yield Picture(f"Recovery when {unit} fails", _recoveries(problem, tables, by_unit[unit], levels), caption)


def _tanks(problem: BuffersProblem, levels: dict[str, float], regions: list[Row]) -> Figure:
    figure, (ax,) = panels(height=max(0.8, min(0.36 * len(levels), 30)))
    labels = []
    for lane, (name, level) in enumerate(levels.items()):
        full = problem.buffers[name].max or 1.0
        ax.barh(lane, 100, height=0.6, color="#e9edf0")
        ax.barh(lane, 100 * level / full, height=0.3, color=PALETTE[0], zorder=3)
        ax.plot(100 * level / full, lane, marker="D", color=PALETTE[0], zorder=4, clip_on=False)
        for row in regions:
            span = 100 * row["low"] / full, 100 * (row["high"] - row["low"]) / full
            ax.broken_barh([span], (lane - 0.3, 0.6), facecolor=GOOD, edgecolor=GOOD, alpha=0.35, linewidth=2)
        labels.append(f"{name}: {shown(level)} of {shown(problem.buffers[name].max)}")
    label_lanes(ax, labels)
    ax.set(xlim=(-1.5, 101), xlabel="% full")
    return figure


def _curves(tables: Tables, levels: dict[str, float], least: float) -> Figure:
    names = list(levels)[:MOST_PANELS]
    figure, axes = panel_grid(len(names), height=2.4, sharex=False)
    for ax, name in zip(axes, names, strict=True):
        points = [(row["level"], row["loss"]) for row in tables["curves"] if row["buffer"] == name]
        ax.plot(*zip(*points, strict=True), marker="o", markersize=4, linewidth=1, linestyle=":")
        ax.plot([levels[name]], [least], marker="*", markersize=13, color=GOOD)
        for row in tables.get("regions", []):
            ax.axvspan(row["low"], row["high"], color=GOOD, alpha=0.15)
        ax.set(xlabel=literal(f"level of {name}"), ylabel="expected loss")
    return figure


def _map(problem: BuffersProblem, tables: Tables, levels: dict[str, float]) -> Figure:
    across, up = problem.analysis.map
    x, y = f"level_{across}", f"level_{up}"
    loss = {(row[x], row[y]): row["loss"] for row in tables["map"]}
    xs, ys = sorted({point[0] for point in loss}), sorted({point[1] for point in loss})
    figure, (ax,) = panels(height=4.6)
    cells = ax.pcolormesh(xs, ys, [[loss[a, b] for a in xs] for b in ys], shading="nearest", cmap="YlOrBr")
    figure.colorbar(cells, ax=ax, label="expected loss")
    corners = tables.get("extremes", [])
    ax.plot([row[x] for row in corners], [row[y] for row in corners], "o", color=GOOD, markerfacecolor="none")
    ax.plot(levels[across], levels[up], marker="*", markersize=15, color=GOOD, markeredgecolor="white")
    ax.set(xlabel=literal(f"level of {across}"), ylabel=literal(f"level of {up}"))
    ax.grid(visible=False)
    return figure


def _shares(problem: BuffersProblem, failures: list[Row]) -> Figure:
    gains: dict[str, float] = {}
    for row in failures:
        name = f"{row['unit']} down for {shown(row['duration'])} {problem.time_unit}"
        gains[name] = gains.get(name, 0.0) - row["probability"] * row["loss"]
    ranked = sorted(gains.items(), key=lambda item: -abs(item[1]))
    rest = {f"{len(ranked) - MOST_BARS} others": sum(gain for _, gain in ranked[MOST_BARS:])}
    return breakdown(dict(ranked[:MOST_BARS]) | (rest if ranked[MOST_BARS:] else {}), "against undisturbed running")


def _recoveries(problem: BuffersProblem, tables: Tables, failures: list[Row], levels: dict[str, float]) -> Figure:
    scale = Normalize(0, failures[-1]["duration"])
    colour = {row["failure"]: BY_DURATION(scale(row["duration"])) for row in failures}
    units, buffers = list(problem.units)[: MOST_PANELS // 2], list(problem.buffers)[: MOST_PANELS // 2]
    figure, axes = panel_grid(len(units) + len(buffers), height=1.7, xlabel=time_label(problem.time_unit), sharex=False)
    for ax, name in zip(axes, units, strict=False):
        unit = problem.units[name]
        for at, rows in _lines(tables["rates"], "unit", name, colour).items():
            times = [0.0, 0.0, *(row["end"] for row in rows), rows[-1]["end"]]
            rates = [unit.rate, unit.rate, *(row["rate"] for row in rows), unit.rate]
            ax.plot(times, rates, drawstyle="steps-pre", color=colour[at], linewidth=1.3)
        _frame(ax, f"rate of {name}", unit.min_rate, unit.max_rate)
        ax.title.set_color(BAD if name == failures[0]["unit"] else "black")
    for ax, name in zip(axes[len(units) :], buffers, strict=True):
        for at, rows in _lines(tables["stocks"], "buffer", name, colour).items():
            times, stocks = [0.0, *(row["end"] for row in rows)], [levels[name], *(row["level"] for row in rows)]
            ax.plot(times, stocks, color=colour[at], linewidth=1.3)
        _frame(ax, f"level of {name}", problem.buffers[name].min, problem.buffers[name].max)
    durations = sorted({row["duration"] for row in failures})
    if len(durations) > 1:
        ticks = durations if len(durations) <= MOST_NAMED_LINES else None
        label = literal(f"down for ({problem.time_unit})")
        figure.colorbar(ScalarMappable(scale, BY_DURATION), ax=axes, label=label, ticks=ticks, fraction=0.02, pad=0.02)
    return figure


def _lines(table: list[Row], column: str, name: str, failures: Container[int]) -> dict[int, list[Row]]:
    return rows_by((row for row in table if row[column] == name and row["failure"] in failures), "failure")


def _frame(ax: Axes, title: str, low: float, high: float) -> None:
    ax.set_title(literal(title), fontsize=9)
    ax.set_ylim(-0.06 * (high or 1.0), 1.06 * (high or 1.0))
    draw_limits(ax, low, high)
