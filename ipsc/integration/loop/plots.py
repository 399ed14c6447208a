"""The pictures of a closed loop."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
from matplotlib.figure import Figure

from ipsc.core.outcome import Outcome, Row
from ipsc.dynamics.symbolic import Model
from ipsc.integration.loop.problem import ClosedLoopProblem
from ipsc.integration.plots import money_figure
from ipsc.integration.transitions.plots import drawn_quantities, quantity_values
from ipsc.report import figures
from ipsc.report.figures import Bar, Picture

HISTORIES = {"with feedback": "steps", "without feedback": "steps_without_feedback"}


def pictures(problem: ClosedLoopProblem, outcome: Outcome) -> Iterator[Picture]:
    metrics = outcome.metrics
    yield Picture("Planned and realised", _schedule_figure(problem, outcome.tables), "Dotted lines mark the events.")
    profits = {"planned": metrics["planned_profit"], "realised with feedback": metrics["realised_profit"]}
    yield Picture("Profit", figures.breakdown({**profits, "realised without": metrics["profit_without_feedback"]}))
    yield Picture("States and inputs", _course_figure(problem, outcome.tables), "Gaps are stops.")
    yield Picture("Revenue and costs with feedback", money_figure(metrics, metrics["realised_profit"]))


def _schedule_figure(problem: ClosedLoopProblem, tables: dict[str, list[Row]]) -> Figure:
    bars = [
        Bar("first plan", row["start"], row["end"], row["product"], row["product"]) for row in tables["planned_runs"]
    ]
    for row in tables["planned_periods"] if problem.maintenance.enabled else ():
        bars.append(
            Bar("first plan", row["end"] - row["idle"] - row["maintenance"], row["end"] - row["idle"], "maintenance")
        )
    for lane, table in HISTORIES.items():
        for group, same in groupby(tables[table], _group_of):
            steps = list(same)
            if group:
                bars.append(Bar(lane, steps[0]["start"], steps[-1]["end"], group, group * (group in problem.products)))
    figure = figures.gantt(bars, ["first plan", *HISTORIES], problem.time_unit, figures.colours(problem.products))
    for event in problem.events:
        figure.axes[0].axvline(event.at, color="#111111", linestyle=":", linewidth=1)
        label = figures.literal(" ".join(filter(None, (event.type, event.parameter or event.product))))
        figure.axes[0].text(event.at, -0.62, label, fontsize=8, ha="center", va="bottom")
    return figure


def _group_of(step: Row) -> str:
    if step["activity"] == "run":
        return step["product"] if step["amount"] else "off spec"
    return step["activity"] if step["activity"] in ("maintenance", "down", "transition") else ""


def _course_figure(problem: ClosedLoopProblem, tables: dict[str, list[Row]]) -> Figure:
    model, labels = Model(problem.dynamics), drawn_quantities(problem.reactor)
    figure, axes = figures.panels(len(labels), height=1.4)
    for ax, (name, label) in zip(axes, labels.items(), strict=True):
        for (lane, table), width in zip(HISTORIES.items(), (1.6, 0.9), strict=True):
            runs = [step for step in tables[table] if step["activity"] != "transition"]
            times = [step[edge] for step in runs for edge in ("start", "end")]
            ax.plot(times, np.repeat(quantity_values(name, runs, model), 2), linewidth=width, label=lane)
        ax.set_ylabel(label)
    figures.legend(axes[0])
    figures.label_time(axes[-1], problem.time_unit)
    return figure
