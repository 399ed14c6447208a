"""The pictures of a `site` result."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from ipsc.core.outcome import Outcome
from ipsc.report.figures import Picture, label_time, legend, literal, panels
from ipsc.sitewide import pictures as shared
from ipsc.sitewide.site.problem import SiteProblem


def pictures(problem: SiteProblem, outcome: Outcome) -> Iterator[Picture]:
    """The rates, stops, profit, levels and utilities of the run."""
    steady = {row["area"]: row["rate"] for row in outcome.tables["steady_state"]}

    def draw_steady_rate(ax: Axes, name: str) -> None:
        ax.axhline(steady[name], label="steady state", **shared.AIM)

    def draw_reference(ax: Axes, name: str) -> None:
        ax.axhline(problem.tanks[name].aim, label="reference", **shared.AIM)

    yield shared.rate_picture(problem, outcome, draw_steady_rate)
    yield from shared.stop_pictures(problem, outcome)
    yield _profit(problem, outcome)
    yield from shared.level_pictures(problem, outcome, draw_reference)
    yield from shared.utility_pictures(problem, outcome)


def _profit(problem: SiteProblem, outcome: Outcome) -> Picture:
    sales = shared.series(outcome.tables["production"], "sales")
    profit = np.sum([area.margin * np.array(sales[name]) for name, area in problem.areas.items()], axis=0)
    figure, (ax,) = panels(height=1.8)
    shared.draw_steps(ax, profit.tolist(), label="profit", **shared.ACTUAL)
    ax.axhline(outcome.metrics["steady_profit"], label="steady state", **shared.AIM)
    shared.shade_disturbances(ax, problem, len(profit))
    ax.set_ylim(bottom=min(0.0, profit.min()), top=1.1 * max(profit.max(), outcome.metrics["steady_profit"]) or 1.0)
    ax.margins(x=0)
    ax.set_ylabel(literal(f"profit per {problem.time_unit}"))
    label_time(ax, problem.time_unit)
    legend(ax)
    return Picture("Profit", figure, "The area between the two lines is the loss.")
