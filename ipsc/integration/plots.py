"""The pictures of a plan."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from ipsc.core.outcome import Outcome, Row
from ipsc.integration.problem import IpscProblem
from ipsc.integration.transitions.plots import transitions_picture
from ipsc.report import figures
from ipsc.report.figures import Bar, Picture


def pictures(problem: IpscProblem, outcome: Outcome) -> Iterator[Picture]:
    tables = outcome.tables
    caption = "A black tick is a transition or a start-up; dotted lines end the periods."
    yield Picture("Plan", schedule_figure(problem, tables), caption)
    if tables["trajectories"]:
        yield transitions_picture(problem.reactor, tables, figures.colours(problem.products), problem.time_unit)
    yield Picture("Revenue and costs", money_figure(outcome.metrics, outcome.objective or 0.0))
    if tables["iterations"]:
        yield Picture("Convergence", figures.convergence(tables["iterations"], "profit"))


def schedule_figure(problem: IpscProblem, tables: dict[str, list[Row]]) -> Figure:
    lane = unit_lane(problem)
    lanes = [*problem.products, lane] if problem.maintenance.enabled else list(problem.products)
    bars = [
        Bar(row["product"], row["start"], row["end"], row["product"], f"{row['amount']:,.0f}") for row in tables["runs"]
    ]
    tick = 0.0015 * problem.planning.horizon
    for row in tables["transitions"]:
        end = row["start"] + row["duration"]
        bars.append(Bar(row["to"], min(row["start"], end - tick), end, "transition"))
    for row in tables["periods"] if problem.maintenance.enabled else ():
        end = row["end"] - row["idle"]
        bars.append(Bar(lane, end - row["maintenance"], end, "maintenance"))
    figure, (ax,) = figures.panels(height=max(1.8, min(0.36 * len(lanes), 0.2 * len(lanes) + 1.5)))
    figures.draw_gantt(ax, bars, lanes, figures.colours(problem.products), with_legend=False)
    for row in tables["periods"]:
        ax.axvline(row["end"], color=figures.NEUTRAL, linestyle=":", linewidth=0.9)
    ax.set_xlim(problem.initial.time - 4 * tick, problem.planning.horizon + 4 * tick)
    ax.grid(visible=False)
    figures.label_time(ax, problem.time_unit)
    return figure


def unit_lane(problem: IpscProblem) -> str:
    return "maintenance" if "maintenance" not in problem.products else "(maintenance)"


def money_figure(metrics: dict[str, float], profit: float) -> Figure:
    costs = {name.replace("_", " "): -value + 0.0 for name, value in metrics.items() if name.endswith("_cost")}
    return figures.breakdown({"revenue": metrics["revenue"], **costs, "profit": profit})
