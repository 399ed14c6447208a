"""The pictures that `site` and `site-plan` share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ipsc.core.outcome import Outcome, Row, rows_by
from ipsc.report.figures import BAD, NEUTRAL, PALETTE, Bar, Picture, gantt, literal, panel_grid
from ipsc.sitewide.production import ProductionProblem
from ipsc.sitewide.supply import steps_of

MOST_PANELS = 12
ACTUAL: dict[str, Any] = {"color": PALETTE[0], "linewidth": 1.5}
AIM: dict[str, Any] = {"color": PALETTE[1], "linewidth": 1.2, "linestyle": "--"}
LIMIT: dict[str, Any] = {"color": NEUTRAL, "linewidth": 0.8, "linestyle": ":"}


def series(rows: Sequence[Row], column: str, by: str = "area") -> dict[str, list[Any]]:
    """The values of one column, for each area or utility."""
    return {name: [row[column] for row in group] for name, group in rows_by(rows, by).items()}


def draw_steps(ax: Axes, values: Sequence[float], length: float = 1.0, **style: Any) -> None:
    """Draw values that are each held for a time of `length`."""
    ax.plot(length * np.arange(len(values) + 1), [*values, values[-1]], drawstyle="steps-post", **style)


def shade_disturbances(ax: Axes, problem: ProductionProblem, until: int) -> None:
    """Shade the times of the disturbances, up to `until`."""
    spans = [(span.start, min(span.stop, until) - span.start) for span in map(steps_of, problem.disturbances)]
    inside = [span for span in spans if span[1] > 0]
    ax.broken_barh(inside, (0, 1), transform=ax.get_xaxis_transform(), color=BAD, alpha=0.12, linewidth=0)


def small_multiples(
    title: str, caption: str, sizes: Mapping[str, float], draw: Callable[[Axes, str], None], across: str
) -> Picture:
    """A panel for each name. Of too many, those with the largest `sizes` are kept."""
    kept = set(sorted(sizes, key=lambda name: -sizes[name])[:MOST_PANELS])
    names = [name for name in sizes if name in kept]
    figure, axes = panel_grid(len(names), height=1.7, columns=2 if len(names) == 4 else 3, xlabel=across)
    for ax, name in zip(axes, names, strict=True):
        draw(ax, name)
        ax.set_title(literal(name), loc="left", fontsize=10)
        ax.margins(x=0)
    _one_legend(figure, axes)
    if len(names) < len(sizes):
        caption += f" These are the {len(names)} of {len(sizes)} that are most affected."
    return Picture(title, figure, caption)


def rate_picture(problem: ProductionProblem, outcome: Outcome, draw_aim: Callable[[Axes, str], None]) -> Picture:
    """Each area's rate and its limits. `draw_aim` adds the rate that the controller aimed for."""
    rates = series(outcome.tables["production"], "rate")

    def draw(ax: Axes, name: str) -> None:
        area = problem.areas[name]
        draw_steps(ax, rates[name], label="rate", **ACTUAL)
        draw_aim(ax, name)
        ax.hlines([area.min_rate, area.max_rate], 0, len(rates[name]), label="lowest and top rate", **LIMIT)
        shade_disturbances(ax, problem, len(rates[name]))
        ax.set_ylim(-0.05 * area.max_rate, 1.08 * area.max_rate)

    swings = {name: float(np.std(rates[name])) / area.max_rate for name, area in problem.areas.items()}
    return small_multiples("Rates", "Disturbances are shaded.", swings, draw, f"time ({problem.time_unit})")


def level_pictures(
    problem: ProductionProblem, outcome: Outcome, draw_aim: Callable[[Axes, str], None]
) -> Iterator[Picture]:
    """Each tank's level and its limits, if there are tanks."""
    levels, tanks = series(outcome.tables["production"], "level"), problem.tanks

    def draw(ax: Axes, name: str) -> None:
        ax.plot([tanks[name].first_level, *levels[name]], label="level", **ACTUAL)
        draw_aim(ax, name)
        # The limits of a tank that is far from full would flatten its curve.
        limits = [limit for limit in (tanks[name].min, tanks[name].max) if limit <= 20 * max(levels[name])]
        ax.hlines(limits, 0, len(levels[name]), label="limits", **LIMIT)
        shade_disturbances(ax, problem, len(levels[name]))

    if swings := {name: float(np.ptp(levels[name])) / (tank.max or 1.0) for name, tank in tanks.items()}:
        yield small_multiples("Tank levels", "", swings, draw, f"time ({problem.time_unit})")


def utility_pictures(problem: ProductionProblem, outcome: Outcome) -> Iterator[Picture]:
    """How much of each utility was available and used."""
    available, used = (series(outcome.tables["utilities"], column, "utility") for column in ("available", "used"))

    def draw(ax: Axes, name: str) -> None:
        draw_steps(ax, [100 * part for part in used[name]], label="used", **ACTUAL)
        draw_steps(ax, [100 * part for part in available[name]], label="available", **AIM)
        ax.set_ylim(-5, 108)

    if losses := {name: len(parts) - sum(parts) for name, parts in available.items()}:
        yield small_multiples(
            "Utilities", "In percent of the full supply.", losses, draw, f"time ({problem.time_unit})"
        )


def stop_pictures(problem: ProductionProblem, outcome: Outcome) -> Iterator[Picture]:
    """A Gantt chart of the disturbances and the stops, if any area stopped."""
    if not (stops := outcome.tables["stops"]):
        return
    until, stopped = outcome.metrics["steps"], {row["area"] for row in stops}
    bars = [
        Bar(
            event.utility or f"top rate of {event.area}",
            event.start,
            min(event.end, until),
            "cut",
            f"{event.available:.0%}",
        )
        for event in problem.disturbances
        if event.start < until
    ]
    lanes = [*dict.fromkeys(bar.lane for bar in bars), *(name for name in problem.areas if name in stopped)]
    bars += [Bar(row["area"], row["start"], row["end"], "down") for row in stops]
    figure = gantt(bars, list(dict.fromkeys(lanes)), problem.time_unit, {"cut": PALETTE[5]})
    figure.axes[0].set_xlim(0, until)
    yield Picture("Disturbances and stops", figure, "A cut is marked with the part that is left.")


def _one_legend(figure: Figure, axes: Sequence[Axes]) -> None:
    entries = {label: handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(entries.values(), entries, loc="outside upper right", ncols=len(entries), frameon=False, fontsize=8)
