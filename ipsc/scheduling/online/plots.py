"""Pictures of an executed run, beside the plans that were made on the way."""

from collections.abc import Iterator

from matplotlib.axes import Axes

from ipsc.core.outcome import Outcome, Row
from ipsc.core.quantities import Units
from ipsc.report import figures
from ipsc.report.figures import Bar, Picture, literal
from ipsc.scheduling.network.plots import flow_pictures, schedule_bars, size_label
from ipsc.scheduling.online.problem import OnlineProblem

MOST_PLANS_SHOWN = 6
MARKERS = {"delay": "v", "breakdown": "X", "yield_loss": "D", "capacity_loss": "s", "handling_loss": "o", "order": "*"}


def pictures(problem: OnlineProblem, outcome: Outcome) -> Iterator[Picture]:
    """The executed schedule beside the first plan, the largest revisions, and the flows."""
    yield _executed_against_planned(problem, outcome)
    yield from _revisions(problem, outcome)
    yield from flow_pictures(problem, outcome)


def _executed_against_planned(problem: OnlineProblem, outcome: Outcome) -> Picture:
    units, palette = list(problem.units), figures.colours(problem.tasks)
    figure, (planned, executed) = figures.panels(2, height=max(1.9, 0.5 * len(units)))
    made = min((row["made"] for row in outcome.tables["plans"]), default=0)
    figures.draw_gantt(planned, _plan_bars(outcome, made), units, palette)
    planned.set_title(literal(f"First plan, made at {made:g} {problem.time_unit}"), loc="left", fontsize=10)
    figures.draw_gantt(executed, schedule_bars(problem, outcome), units, palette)
    executed.set_title("Executed", loc="left", fontsize=10)
    _mark_events(executed, [row for row in outcome.tables["events"] if row["hit"]], units)
    executed.set_xlim(0, max([outcome.metrics["until"], *(bar.end for bar in _plan_bars(outcome, made))]))
    figures.label_time(executed, problem.time_unit)
    caption = "Batches are marked with their sizes, or with a cross if they were terminated or lost."
    return Picture("Executed against planned", figure, caption)


def _mark_events(ax: Axes, events: list[Row], units: list[str]) -> None:
    """Above the lane of the unit that was hit; orders and handling losses go below all lanes."""
    handles = list(legend.legend_handles) if (legend := ax.get_legend()) else []
    for kind, marker in MARKERS.items():
        if rows := [row for row in events if row["type"] == kind]:
            lanes = [units.index(row["unit"]) - 0.42 if row["unit"] else len(units) - 0.52 for row in rows]
            style = {"marker": marker, "linestyle": "", "color": figures.BAD, "markersize": 6, "clip_on": False}
            handles += ax.plot([row["time"] for row in rows], lanes, label=kind.replace("_", " "), **style)  # type: ignore[arg-type]
    figures.legend(ax, handles)


def _revisions(problem: OnlineProblem, outcome: Outcome) -> Iterator[Picture]:
    changed = [row for row in outcome.tables["steps"] if row["changes"]]
    if not (largest := sorted(changed, key=lambda row: -row["changes"])[:MOST_PLANS_SHOWN]):
        return
    units, palette, whole_run = list(problem.units), figures.colours(problem.tasks), schedule_bars(problem, outcome)
    figure, axes = figures.panels(len(largest), height=max(1.2, 0.3 * len(units) + 0.3), sharex=False)
    for ax, made in zip(axes, sorted(row["time"] for row in largest), strict=True):
        since = max(0.0, made - problem.time.horizon / 2)
        past = [
            bar._replace(end=min(bar.end, made), label="") for bar in whole_run if bar.start < made and bar.end > since
        ]
        figures.draw_gantt(ax, [*past, *_plan_bars(outcome, made)], units, palette, with_legend=False)
        ax.axvspan(since, made, color="white", alpha=0.6, linewidth=0, zorder=2)
        ax.axvline(made, color="#111111", linewidth=1)
        ax.set_xlim(since, since + 1.5 * problem.time.horizon)
        ax.set_title(literal(f"Planned at {Units.of(problem).words(made, 'moment')}"), loc="left", fontsize=9)
    figures.label_time(axes[-1], problem.time_unit)
    caption = f"The {len(largest)} largest of {len(changed)} revisions: the past, pale, and the new plan."
    yield Picture("How the plan changed", figure, caption)


def _plan_bars(outcome: Outcome, made: float) -> list[Bar]:
    rows = [row for row in outcome.tables["plans"] if row["made"] == made]
    return [Bar(row["unit"], row["start"], row["end"], row["task"], size_label(row)) for row in rows]
