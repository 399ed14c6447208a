"""The report's pictures."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ipsc.core.outcome import Outcome, Row, rows_by
from ipsc.core.text import shown
from ipsc.reliability.plant import ByPeriod, in_period
from ipsc.reliability.problem import ReliabilityProblem
from ipsc.report.figures import (
    ACTIVITY_STYLES,
    BAD,
    NEUTRAL,
    PALETTE,
    Bar,
    Picture,
    breakdown,
    draw_gantt,
    first_shown,
    legend,
    literal,
    panels,
    plain_ticks,
)

MOST_PANELS = 12
DARK = ACTIVITY_STYLES["maintenance"]["facecolor"]
Groups = dict[str, list[Row]]


def pictures(problem: ReliabilityProblem, outcome: Outcome) -> Iterator[Picture]:
    """The maintenance plan, failure rates, uptime, sales, utilities and money."""
    tables = outcome.tables
    if units := rows_by(tables["uptime"], "unit"):
        caption = "Each dark block is a period with preventive maintenance. The numbers are the unit's age."
        yield Picture("Maintenance plan", _maintenance(problem, tables["design"], units), caption)
        caption = "A triangle marks maintenance, after which the unit is as good as new."
        yield Picture("Failure rate", _failure_rates(problem, units), caption + first_shown(MOST_PANELS, len(units)))
        caption = "Uptime is what repairs and maintenance leave of a period. A unit that is never idle is a bottleneck."
        yield Picture("Uptime", _uptime(problem, units), caption + first_shown(MOST_PANELS, len(units)))
    materials = rows_by(tables["materials"], "material")
    if sold := {name: rows for name, rows in materials.items() if any(row["sold"] or row["stock"] for row in rows)}:
        yield Picture("Sales and stock", _sales(problem, sold), first_shown(MOST_PANELS, len(sold)).strip())
    if utilities := rows_by(tables.get("utilities", []), "utility"):
        yield Picture("Utilities", _utilities(problem, utilities), first_shown(MOST_PANELS, len(utilities)).strip())
    money = {name.replace("_", " "): value if name == "revenue" else -value for name, value in outcome.metrics.items()}
    yield Picture("Where the money goes", breakdown({name: v for name, v in money.items() if v or name == "revenue"}))


def _period_axis(ax: Axes, problem: ReliabilityProblem) -> None:
    ax.set_xlim(0.5, problem.planning.periods + 0.5)
    ax.xaxis.set_major_locator(MaxNLocator(nbins=25, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    ax.set_xlabel(literal(f"period, of {shown(problem.planning.period_length)} {problem.time_unit}"))


def _stacked(problem: ReliabilityProblem, groups: Groups) -> tuple[Figure, list[tuple[Axes, str, list[Row]]]]:
    """One panel for each group, over the periods."""
    figure, axes = panels(min(len(groups), MOST_PANELS), height=1.3)
    _period_axis(axes[-1], problem)
    for ax, name in zip(axes, groups, strict=False):
        ax.set_title(literal(name), loc="left", fontsize=9, fontweight="bold", pad=3)
        plain_ticks(ax.yaxis)
    return figure, [(ax, name, rows) for ax, (name, rows) in zip(axes, groups.items(), strict=False)]


def _steps(ax: Axes, heights: Any, **style: Any) -> None:
    ax.stairs(heights, np.arange(len(heights) + 1) + 0.5, baseline=0 if style.get("fill") else None, **style)


def _column(rows: Sequence[Row], key: str) -> Any:
    return np.array([row[key] for row in rows], dtype=float)


def _limit(ax: Axes, problem: ReliabilityProblem, limit: ByPeriod, label: str, dashes: str = "--") -> None:
    heights = np.array([in_period(limit, period) for period in problem.periods])
    _steps(
        ax, np.where(np.isfinite(heights), heights, np.nan), color=DARK, linestyle=dashes, linewidth=0.9, label=label
    )


def _maintenance(problem: ReliabilityProblem, design: list[Row], units: Groups) -> Figure:
    lanes = {}
    for row in design:
        grade = f", grade {row['grade']}" if problem.units[row["unit"]].grades else ""
        lanes[row["unit"]] = f"{row['unit']} " + (
            f"(size {shown(row['size'])}{grade})" if row["built"] else "(not built)"
        )
    bars = [
        Bar(lanes[name], row["period"] - 0.5, row["period"] + 0.5, "maintenance")
        if row["maintained"]
        else Bar(lanes[name], row["period"] - 0.5, row["period"] + 0.5, "running", str(row["age"]))
        for name, rows in units.items()
        for row in rows
    ]
    figure, (ax,) = panels(height=max(1.4, 0.42 * len(lanes)))
    draw_gantt(ax, bars, list(lanes.values()), {"running": PALETTE[-1]})
    _period_axis(ax, problem)
    ax.grid(visible=False)
    return figure


def _failure_rates(problem: ReliabilityProblem, units: Groups) -> Figure:
    figure, parts = _stacked(problem, units)
    for ax, _, rows in parts:
        _steps(ax, _column(rows, "failure_rate"), color=PALETTE[0], linewidth=1.6)
        # An empty line that is not clipped would take the room of the whole figure.
        if services := [row for row in rows if row["maintained"]]:
            ax.plot(_column(services, "period"), _column(services, "failure_rate"), "v", color=DARK, clip_on=False)
        ax.set_ylim(0, 1.15 * _column(rows, "failure_rate").max() or 1.0)
        ax.set_ylabel(literal(f"per {problem.time_unit}"))
    return figure


def _uptime(problem: ReliabilityProblem, units: Groups) -> Figure:
    figure, parts = _stacked(problem, units)
    length = problem.planning.period_length
    for ax, name, rows in parts:
        in_service = length - _column(rows, "maintained") * problem.units[name].maintenance.duration
        layers = (
            ("maintenance", np.full(len(rows), length), DARK),
            ("repairs", in_service, BAD),
            ("up, idle", _column(rows, "uptime"), PALETTE[-1]),
            ("up, running", _column(rows, "busy"), PALETTE[0]),
        )
        for label, tops, colour in layers:
            _steps(ax, tops, fill=True, color=colour, label=label)
        ax.set_ylim(0, length)
        ax.set_ylabel(literal(problem.time_unit))
    legend(parts[0][0])
    return figure


def _sales(problem: ReliabilityProblem, materials: Groups) -> Figure:
    figure, parts = _stacked(problem, materials)
    for ax, name, rows in parts:
        material = problem.materials[name]
        _steps(ax, _column(rows, "sold"), fill=True, color=PALETTE[-1], label="sold")
        _steps(ax, _column(rows, "stock"), color=PALETTE[1], linewidth=1.6, label="stock")
        top = max(_column(rows, "sold").max(), _column(rows, "stock").max())
        _limit(ax, problem, material.max_sales or 0.0, "most sales")
        _limit(ax, problem, material.min_sales, "least sales", ":")
        ax.set_ylim(0, min(ax.get_ylim()[1], 3 * top))
    legend(parts[0][0])
    return figure


def _utilities(problem: ReliabilityProblem, utilities: Groups) -> Figure:
    figure, parts = _stacked(problem, utilities)
    for ax, name, rows in parts:
        _steps(ax, _column(rows, "rate"), fill=True, color=NEUTRAL, label="average use")
        _limit(ax, problem, problem.utilities[name].limit, "limit")
        ax.set_ylabel(literal(f"per {problem.time_unit}"))
    legend(parts[0][0])
    return figure
