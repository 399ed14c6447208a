"""The pictures of a `site-plan` result."""

from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ipsc.core.outcome import Outcome
from ipsc.report.figures import BAD, GOOD, NEUTRAL, PALETTE, Picture
from ipsc.sitewide import pictures as shared
from ipsc.sitewide.plan.problem import DAY, SitePlanProblem


def pictures(problem: SitePlanProblem, outcome: Outcome) -> Iterator[Picture]:
    """The pictures of the report."""
    planned = shared.series(outcome.tables["days"], "planned_production")

    def draw_plan(ax: Axes, name: str) -> None:
        shared.draw_steps(ax, [amount / DAY for amount in planned[name]], DAY, label="daily plan", **shared.AIM)

    def draw_band(ax: Axes, name: str) -> None:
        if (tank := problem.areas[name].tank) and tank.band:
            ax.axhspan(tank.band[0], tank.band[1], color=GOOD, alpha=0.12, linewidth=0, label="band")

    yield from _deliveries(outcome)
    yield shared.rate_picture(problem, outcome, draw_plan)
    yield from shared.level_pictures(problem, outcome, draw_band)
    yield from shared.stop_pictures(problem, outcome)
    yield from shared.utility_pictures(problem, outcome)


def _deliveries(outcome: Outcome) -> Iterator[Picture]:
    ordered, forecast, sold, backlog = (
        shared.series(outcome.tables["days"], column) for column in ("ordered", "forecast", "sold", "backlog")
    )

    def draw(ax: Axes, name: str) -> None:
        days = range(1, len(sold[name]) + 1)
        edges = [0.5, *(day + 0.5 for day in days)]
        ax.bar(days, sold[name], color=PALETTE[9], label="sold")
        ax.stairs(ordered[name], edges, baseline=None, color=PALETTE[0], linewidth=1.4, label="ordered")
        if any(forecast[name]):
            both = [due + more for due, more in zip(ordered[name], forecast[name], strict=True)]
            ax.stairs(both, edges, baseline=None, color=NEUTRAL, linestyle="--", label="with the forecast")
        ax.plot(days, backlog[name], color=BAD, linewidth=1.4, label="backlog")
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))

    wanted = [name for name in ordered if any(ordered[name]) or any(forecast[name]) or any(sold[name])]
    if lateness := {name: sum(filter(None, backlog[name])) for name in wanted}:
        yield shared.small_multiples("Orders and deliveries", "The backlog is that at midnight.", lateness, draw, "day")
