"""The pictures of a plan."""

from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ipsc.core.outcome import Outcome, Row, rows_by
from ipsc.core.text import shown
from ipsc.integration.case.units import UnitCase
from ipsc.integration.checks.equipment import Tables, rows_of_unit
from ipsc.integration.problem import IpscProblem
from ipsc.report import figures
from ipsc.report.figures import Bar, Picture, literal

MOST_TANKS_DRAWN = 12
MOST_CUSTOMERS_DRAWN = 30


def pictures(problem: IpscProblem, outcome: Outcome) -> Iterator[Picture]:
    """The plan, the tanks, the orders, the transitions, the money and the search."""
    tables = outcome.tables
    ends = "the dotted line ends the cycle" if problem.planning.cyclic else "dotted lines end the periods"
    yield Picture("Plan", schedule_figure(problem, tables), f"A black bar is a transition or a start-up; {ends}.")
    if levels := rows_by(tables.get("levels", []), "product"):
        caption = "Dashed lines are the limits of each tank." + figures.first_shown(MOST_TANKS_DRAWN, len(levels))
        yield Picture("Tank levels", level_figure(problem, levels), caption)
    if customers := tables.get("customers"):
        caption = "What each customer ordered, and when it gets it." + figures.first_shown(
            MOST_CUSTOMERS_DRAWN, len(customers)
        )
        yield Picture("Orders", _customer_figure(customers[:MOST_CUSTOMERS_DRAWN]), caption)
    yield from _transition_pictures(problem, tables)
    yield Picture("Revenue and costs", money_figure(outcome.metrics, outcome.objective or 0.0))
    if outcome.metrics.get("profit_with_free_transitions") is not None:
        yield Picture("What transitions cost", _comparison_figure(outcome))
    if len(tables.get("iterations", [])) > 1:
        yield Picture("Convergence", figures.convergence(tables["iterations"], problem.objective_name))


def schedule_figure(problem: IpscProblem, tables: Tables) -> Figure:
    """A Gantt chart, with a lane for each unit. A single unit also gets a lane for each of its products."""
    end = tables["periods"][-1]["end"] if problem.planning.cyclic else problem.planning.horizon
    by_unit = len(problem.unit_cases) > 1
    lanes = [_free_name(unit.name, problem) for unit in problem.unit_cases]
    bars = [bar for unit in problem.unit_cases for bar in _bars(problem, unit, tables)]
    if not by_unit:
        lanes += problem.products
        runs = [bar for bar in bars if bar.amount is not None]
        bars += [
            bar._replace(lane=bar.label, label=shown(float(f"{bar.amount:.4g}")), detail=bar.label) for bar in runs
        ]
    lane_height = 0.55 if by_unit else 0.36
    figure, (ax,) = figures.panels(height=max(1.8, min(lane_height * len(lanes), 0.2 * len(lanes) + 2.0)))
    figures.draw_gantt(ax, bars, lanes, figures.colours(problem.products), with_legend=by_unit)
    for period_end in dict.fromkeys(row["end"] for row in tables["periods"]):
        ax.axvline(period_end, color=figures.NEUTRAL, linestyle=":", linewidth=0.9)
    ax.set_xlim(problem.initial.time - 0.006 * end, 1.006 * end)
    ax.grid(visible=False)
    figures.label_time(ax, problem.time_unit)
    return figure


def level_figure(problem: IpscProblem, levels: dict[str, list[Row]]) -> Figure:
    """A panel for each tank. `levels` holds the times and levels of each product."""
    names, palette = list(levels)[:MOST_TANKS_DRAWN], figures.colours(problem.products)
    columns = 1 if len(names) <= 4 else 2
    figure, axes = figures.panel_grid(
        len(names), height=1.5, columns=columns, xlabel=figures.time_label(problem.time_unit)
    )
    for ax, name in zip(axes, names, strict=True):
        product, times = problem.products[name], [row["time"] for row in levels[name]]
        heights = [row["level"] for row in levels[name]]
        ax.plot(times, heights, color=palette[name], linewidth=1.4)
        ax.fill_between(times, heights, color=palette[name], alpha=0.18, linewidth=0)
        for limit in filter(None, (product.min_stock, product.max_stock)):
            ax.axhline(limit, color=figures.NEUTRAL, linestyle="--", linewidth=0.8)
        ax.set_ylim(bottom=0)
        ax.set_ylabel(literal(name))
    return figure


def money_figure(metrics: dict[str, float], profit: float) -> Figure:
    """The revenue, each cost, and what is left."""
    costs = {name.replace("_", " "): -value + 0.0 for name, value in metrics.items() if name.endswith("_cost")}
    return figures.breakdown({"revenue": metrics["revenue"], **costs, "profit": profit})


def stop_times(unit: UnitCase, periods: list[Row], stops: list[Row] | None) -> list[tuple[float, float]]:
    """When each maintenance of a unit starts and ends. With no table of stops, each is at the end of its period."""
    if stops is not None:
        return [(row["start"], row["end"]) for row in stops]
    ends = [(row["end"] - row["idle"], row["maintenance"]) for row in periods if unit.maintenance.enabled]
    return [(end - length, end) for end, length in ends]


def _bars(problem: IpscProblem, unit: UnitCase, tables: Tables) -> Iterator[Bar]:
    lane = _free_name(unit.name, problem)
    for row in rows_of_unit(tables, "runs", unit):
        yield Bar(lane, row["start"], row["end"], row["product"], row["product"], amount=row["amount"])
    for row in rows_of_unit(tables, "transitions", unit):
        if row["duration"] > 0:
            end = row["start"] + row["duration"]
            yield Bar(lane, row["start"], end, "transition", detail=f"{row['from']} to {row['to']}")
    for outage in unit.keys.outages:
        if outage.start < problem.planning.horizon:
            yield Bar(lane, outage.start, outage.end, "down")
    stops = rows_of_unit(tables, "stops", unit) if "stops" in tables else None
    for start, end in stop_times(unit, rows_of_unit(tables, "periods", unit), stops):
        yield Bar(lane, start, end, "maintenance")


def _free_name(lane: str, problem: IpscProblem) -> str:
    return f"({lane})" if lane in problem.products else lane


def _transition_pictures(problem: IpscProblem, tables: Tables) -> Iterator[Picture]:
    for unit in problem.unit_cases:
        own = {table: rows_of_unit(tables, table, unit) for table in ("trajectories", "settling", "steady_states")}
        if unit.reactor is not None and own["trajectories"]:
            # Only now, so that a plant without equations never loads CasADi.
            from ipsc.integration.transitions.plots import transitions_picture

            picture = transitions_picture(unit.reactor, own, figures.colours(problem.products), problem.time_unit)
            title = f"{picture.title} of {unit.name}" if unit.is_named else picture.title
            yield Picture(title, picture.figure, picture.caption)


def _customer_figure(customers: list[Row]) -> Figure:
    figure, (ax,) = figures.panels(height=max(1.2, 0.28 * len(customers)))
    on_time = [row["on_time"] for row in customers]
    delivered = [row["delivered"] for row in customers]
    _stack(ax, [0.0] * len(customers), on_time, figures.GOOD, "on time")
    _stack(ax, on_time, delivered, figures.PALETTE[1], "late")
    _stack(ax, delivered, [row["amount"] for row in customers], figures.BAD, "not delivered")
    figures.label_lanes(ax, [row["customer"] or "(no customer)" for row in customers])
    figures.legend(ax)
    ax.set_xlabel("amount")
    return figure


def _stack(ax: Axes, starts: list[float], ends: list[float], colour: str, label: str) -> None:
    widths = [end - start for start, end in zip(starts, ends, strict=True)]
    ax.barh(range(len(starts)), widths, left=starts, color=colour, label=label)


def _comparison_figure(outcome: Outcome) -> Figure:
    profits = {
        "with free and instant transitions": outcome.metrics["profit_with_free_transitions"],
        "this plan": outcome.objective,
        "on least-time transitions": outcome.metrics.get("least_time_profit"),
    }
    return figures.breakdown({name: profit for name, profit in profits.items() if profit is not None}, "profit")
