"""Pictures of a batch schedule."""

import math
from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ipsc.core.outcome import Outcome, Row, rows_by
from ipsc.core.text import shown
from ipsc.report import figures
from ipsc.report.figures import Bar, Picture, literal
from ipsc.scheduling.bars import break_bars
from ipsc.scheduling.network.problem import PlantProblem

MOST_PANELS = 18
STYLES = {"maintenance": "maintenance", "service": "maintenance", "breakdown": "down", "termination": "down"}


def pictures(problem: PlantProblem, outcome: Outcome) -> Iterator[Picture]:
    """The Gantt chart, followed by the flows."""
    figure, (ax,) = figures.panels(height=max(1.8, 0.5 * len(problem.units)))
    figures.draw_gantt(ax, schedule_bars(problem, outcome), list(problem.units), figures.colours(problem.tasks))
    ax.set_xlim(0, problem.time.horizon)
    figures.label_time(ax, problem.time_unit)
    yield Picture("Schedule", figure, "Each batch is marked with its size.")
    yield from flow_pictures(problem, outcome)


def flow_pictures(problem: PlantProblem, outcome: Outcome) -> Iterator[Picture]:
    """Stock, orders, utilities and money, as far as the schedule has any."""
    yield from _stock(problem, outcome)
    yield from _orders(problem, outcome)
    yield from _utilities(problem, outcome)
    money = {name.replace("_", " "): outcome.metrics[name] for name in ("revenue", "final_value")}
    money |= {row["item"]: -row["amount"] for row in outcome.tables["costs"]}
    if len(money := {item: amount for item, amount in money.items() if amount}) > 1:
        yield Picture("Earnings and costs", figures.breakdown(money))


def schedule_bars(problem: PlantProblem, outcome: Outcome) -> list[Bar]:
    """The bars of the Gantt chart: batches, holds, cleaning and downtime."""
    tables, step = outcome.tables, problem.time.step
    bars = [
        Bar(row["unit"], row["start"], row["end"], row["task"], size_label(row), row["task"], row["size"])
        for row in tables["batches"]
    ]
    holds = dict.fromkeys((row["unit"], row["time"]) for row in tables["holds"])
    bars += [Bar(unit, time, time + step, "hold") for unit, time in holds]
    bars += [*break_bars(problem.calendar_breaks, problem.units, problem.time), *_cleaning(problem, bars)]
    return bars + [Bar(row["unit"], row["start"], row["end"], STYLES[row["activity"]]) for row in tables["downtime"]]


def size_label(batch: Row) -> str:
    """The text on a batch's bar: its size, or a cross if it was lost."""
    spoilt = batch.get("outcome") in ("terminated", "lost")
    return "\N{MULTIPLICATION SIGN}" if spoilt else shown(float(f"{batch['size']:.3g}"))


def _cleaning(problem: PlantProblem, work: list[Bar]) -> list[Bar]:
    """The cleaning between neighbours, drawn from when the unit is empty."""
    bars, last = [], dict[str, tuple[str, float]]()
    for bar in sorted(work, key=lambda bar: bar.start):
        task, emptied = last.get(bar.lane, ("", 0.0))
        if bar.group in problem.tasks:
            if time := problem.cleaning.get(bar.lane, {}).get(task, {}).get(bar.group):
                bars.append(Bar(bar.lane, emptied, emptied + time, "cleaning"))
            task = bar.group
        last[bar.lane] = task, bar.end
    return bars


def _small_panels(problem: PlantProblem, title: str, names: list[str], caption: str) -> tuple[Picture, list[Axes]]:
    count = min(len(names), MOST_PANELS)
    columns, across = 2 if count == 4 else 3, figures.time_label(problem.time_unit)
    figure, axes = figures.panel_grid(count, height=1.6, columns=columns, xlabel=across)
    for ax, name in zip(axes, names[:count], strict=False):
        ax.set_title(literal(name), loc="left", fontsize=9)
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    return Picture(title, figure, caption + figures.first_shown(count, len(names))), axes


def _draw_level(ax: Axes, times: list[float], levels: list[float]) -> None:
    ax.fill_between(times, levels, step="post", color=figures.PALETTE[0], alpha=0.25, linewidth=0)
    ax.step(times, levels, where="post", color=figures.PALETTE[0])
    ax.set_ylim(bottom=0)


def _stock(problem: PlantProblem, outcome: Outcome) -> Iterator[Picture]:
    stocks = rows_by(outcome.tables["stock"], "material")
    if names := [name for name, rows in stocks.items() if any(row["amount"] for row in rows)]:
        picture, axes = _small_panels(problem, "Stock", names, "After each time point's moves; storage limits dashed.")
        for ax, name in zip(axes, names, strict=False):
            _draw_level(ax, [row["time"] for row in stocks[name]], [row["amount"] for row in stocks[name]])
            shared = sum(tank.capacity for tank in problem.tanks.values() if name in tank.materials)
            figures.draw_limits(ax, problem.own_storage(name) + shared)
        yield picture


def _orders(problem: PlantProblem, outcome: Outcome) -> Iterator[Picture]:
    orders, shipments = rows_by(outcome.tables["orders"], "material"), rows_by(outcome.tables["shipments"], "material")
    if not orders:
        return
    end = outcome.metrics.get("until", problem.time.horizon)
    picture, axes = _small_panels(problem, "Orders", list(orders), "Running totals: shipped in blue, due in red.")
    for ax, name in zip(axes, orders, strict=False):
        due = _running_total([(row["due"], row["amount"]) for row in orders[name]], end)
        ax.step(*due, where="post", color=figures.BAD, linestyle="--", zorder=3)
        _draw_level(ax, *_running_total([(row["time"], row["amount"]) for row in shipments.get(name, [])], end))
    yield picture


def _running_total(amounts: list[tuple[float, float]], end: float) -> tuple[list[float], list[float]]:
    times, totals = [0.0], [0.0]
    for time, amount in sorted([*amounts, (end, 0.0)]):
        if time <= end:
            times.append(time)
            totals.append(totals[-1] + amount)
    return times, totals


def _utilities(problem: PlantProblem, outcome: Outcome) -> Iterator[Picture]:
    if not (utilities := rows_by(outcome.tables["utilities"], "utility")):
        return
    caption = "Use in blue, its limit dashed, and its price in orange on the right-hand scale."
    picture, axes = _small_panels(problem, "Utilities", list(utilities), caption)
    for ax, rows in zip(axes, utilities.values(), strict=False):
        rows = [*rows, rows[-1] | {"time": rows[-1]["time"] + problem.time.step}]
        times, limits = [row["time"] for row in rows], [row["limit"] for row in rows]
        limits = [math.nan if limit is None else limit for limit in limits]
        ax.step(times, limits, where="post", color=figures.NEUTRAL, linestyle="--")
        _draw_level(ax, times, [row["use"] for row in rows])
        if any(prices := [row["price"] for row in rows]):
            ax.twinx().step(times, prices, where="post", color=figures.PALETTE[1], linewidth=1)
    yield picture
