"""The pictures of a closed loop."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
from matplotlib.figure import Figure

from ipsc.core.outcome import Outcome, Row, rows_by
from ipsc.integration.case.units import UnitCase
from ipsc.integration.checks.equipment import Tables, rows_of_unit
from ipsc.integration.loop.problem import ClosedLoopProblem
from ipsc.integration.plots import level_figure, money_figure, stop_times
from ipsc.integration.reactor import Reactor
from ipsc.report import figures
from ipsc.report.figures import Bar, Picture

HISTORIES = {"with feedback": "steps", "without feedback": "steps_without_feedback"}
# How the steps that make nothing are drawn.
GROUPS = {"maintenance": "maintenance", "down": "down", "delay": "hold", "transition": "transition"}


def pictures(problem: ClosedLoopProblem, outcome: Outcome) -> Iterator[Picture]:
    """What was planned, and what happened with feedback and without."""
    metrics, tables = outcome.metrics, outcome.tables
    yield Picture("Planned and realised", _schedule_figure(problem, tables), "Dotted lines mark the events.")
    profits = {"planned": metrics["planned_profit"], "realised with feedback": metrics["realised_profit"]}
    yield Picture("Profit", figures.breakdown({**profits, "realised without": metrics["profit_without_feedback"]}))
    levels = rows_by(tables.get("levels", []), "history")
    for words, table in HISTORIES.items():
        if table in levels:
            figure = level_figure(problem, rows_by(levels[table], "product"))
            yield Picture(f"Tank levels {words}", figure, "Dashed lines are the limits of each tank.")
    for unit in problem.unit_cases:
        if unit.reactor is not None:
            title = f"States and inputs of {unit.name}" if unit.is_named else "States and inputs"
            yield Picture(title, _course_figure(problem, unit, unit.reactor, tables), "Gaps are stops.")
    yield Picture("Revenue and costs with feedback", money_figure(metrics, metrics["realised_profit"]))


def _schedule_figure(problem: ClosedLoopProblem, tables: Tables) -> Figure:
    lanes, bars = [], []
    for unit in problem.unit_cases:
        prefix = f"{unit.name}, " if len(problem.units) > 1 else ""
        lanes.append(lane := f"{prefix}first plan")
        for row in rows_of_unit(tables, "planned_runs", unit):
            bars.append(Bar(lane, row["start"], row["end"], row["product"], row["product"]))
        stops = rows_of_unit(tables, "planned_stops", unit) if "planned_stops" in tables else None
        for start, end in stop_times(unit, rows_of_unit(tables, "planned_periods", unit), stops):
            bars.append(Bar(lane, start, end, "maintenance"))
        for words, table in HISTORIES.items():
            lanes.append(lane := prefix + words)
            for group, same in groupby(rows_of_unit(tables, table, unit), _group_of):
                steps, label = list(same), group if group in problem.products else ""
                if group:
                    bars.append(Bar(lane, steps[0]["start"], steps[-1]["end"], group, label))
    figure = figures.gantt(bars, lanes, problem.time_unit, figures.colours(problem.products))
    for event in problem.events:
        figure.axes[0].axvline(event.at, color="#111111", linestyle=":", linewidth=1)
        label = figures.literal(" ".join(filter(None, (event.type, event.parameter or event.product or event.unit))))
        figure.axes[0].text(event.at, -0.62, label, fontsize=8, ha="center", va="bottom")
    return figure


def _group_of(step: Row) -> str:
    if step["activity"] == "run":
        return step["product"] if step["amount"] else "off spec"
    return GROUPS.get(step["activity"], "")


def _course_figure(problem: ClosedLoopProblem, unit: UnitCase, reactor: Reactor, tables: Tables) -> Figure:
    # Only now, so that a plant without equations never loads CasADi.
    from ipsc.dynamics.symbolic import Model
    from ipsc.integration.transitions.plots import drawn_quantities, quantity_values

    model, labels = Model(reactor.dynamics), drawn_quantities(reactor)
    figure, axes = figures.panels(len(labels), height=1.4)
    for ax, (name, label) in zip(axes, labels.items(), strict=True):
        for (lane, table), width in zip(HISTORIES.items(), (1.6, 0.9), strict=True):
            runs = [step for step in rows_of_unit(tables, table, unit) if step["activity"] != "transition"]
            times = [step[edge] for step in runs for edge in ("start", "end")]
            ax.plot(times, np.repeat(quantity_values(name, runs, model), 2), linewidth=width, label=lane)
        ax.set_ylabel(label)
    figures.legend(axes[0])
    figures.label_time(axes[-1], problem.time_unit)
    return figure
