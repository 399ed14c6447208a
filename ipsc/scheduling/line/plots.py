"""The pictures of a line: its schedule above its tanks, its output, and what the windows gained."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ipsc.core.outcome import Outcome, Row
from ipsc.core.text import shown
from ipsc.report.figures import (
    BAD,
    NEUTRAL,
    Bar,
    Picture,
    colours,
    draw_gantt,
    draw_limits,
    gantt,
    label_lanes,
    label_time,
    literal,
    panels,
)
from ipsc.scheduling.bars import break_bars
from ipsc.scheduling.line.problem import LineProblem

Palette = Mapping[str, str]


def pictures(problem: LineProblem, outcome: Outcome) -> Iterator[Picture]:
    """The schedule, and where they apply, the schedules on fixed dates and the due dates."""
    tables, palette = outcome.tables, _palette(problem)
    caption = "The pale band around a maintenance event is its window: the time in which it could have been done."
    flexible = any(event.earliest < event.latest for event in problem.maintenance)
    yield Picture("Schedule", _schedule(problem, tables, palette), caption if flexible else "")
    if tables["fixed_runs"]:
        caption = "The best schedules found for the same jobs around maintenance that cannot move."
        yield Picture("What the windows gained", _against_fixed_dates(problem, outcome, palette), caption)
    if any(row["due"] is not None for row in tables["jobs"]):
        caption = "Each job from its first work to its last. A diamond is its due date, hollow where that is soft."
        yield Picture("Due dates", _due_dates(problem, tables["jobs"], palette), caption)


def _group(problem: LineProblem, job: str) -> str:
    """Padded, so that a job called `cleaning` is not drawn as one."""
    return f"{problem.jobs[job].family or job} "


def _palette(problem: LineProblem) -> Palette:
    return colours(_group(problem, job) for job in problem.jobs)


def _work(problem: LineProblem, runs: Sequence[Row], lane: str = "{}") -> list[Bar]:
    return [
        Bar(lane.format(r["unit"]), r["start"], r["end"], _group(problem, r["job"]), r["job"], amount=r["amount"])
        for r in runs
    ]


def _schedule(problem: LineProblem, tables: Mapping[str, list[Row]], palette: Palette) -> Figure:
    tanks = problem.tank_names if tables["stock"] else []
    heights = [max(1.9, 0.6 * len(problem.line.units)), *[1.1] * len(tanks)]
    figure, axes = panels(len(heights), height=sum(heights) / len(heights), height_ratios=heights)
    bars = _work(problem, tables["runs"])
    last_end = max((row["end"] for row in (*tables["runs"], *tables["maintenance"])), default=0.0)
    bars += [bar for bar in break_bars(problem.breaks, problem.line.units, problem.time) if bar.start < last_end]
    bars += [Bar(row["unit"], row["start"], row["end"], "cleaning") for row in tables["cleaning"]]
    for row in tables["maintenance"]:
        bars.append(Bar(row["unit"], row["start"], row["end"], "maintenance", detail=row["event"]))
        if row["latest"] > row["earliest"]:
            bars.append(Bar(row["unit"], row["earliest"], row["latest"] + row["end"] - row["start"], "window"))
    draw_gantt(axes[0], bars, problem.line.units, palette)
    for ax, tank, size in zip(axes[1:], tanks, problem.line.tanks, strict=False):
        _draw_tank(ax, problem, [row for row in tables["stock"] if row["tank"] == tank], palette)
        draw_limits(ax, size)
        ax.set_ylabel(
            literal(f"tank {tank}") + f"\n(holds {shown(size)})", rotation=0, ha="right", va="center", fontsize=9
        )
    axes[0].set_xlim(left=0)
    label_time(axes[-1], problem.time_unit)
    return figure


def _draw_tank(ax: Axes, problem: LineProblem, stock: Sequence[Row], palette: Palette) -> None:
    for job, held in groupby(stock, key=lambda row: row["job"]):
        if job is not None:
            times, levels = zip(*((row["time"], row["level"]) for row in held), strict=True)
            ax.stairs(levels, [*times, times[-1] + problem.time.step], fill=True, color=palette[_group(problem, job)])
    ax.set_ylim(0, 1.1 * max(row["level"] for row in stock) or 1.0)


def _against_fixed_dates(problem: LineProblem, outcome: Outcome, palette: Palette) -> Figure:
    tables, grid = outcome.tables, problem.time
    bars = _work(problem, tables["runs"], "windows: {}")
    bars += [Bar(f"windows: {row['unit']}", row["start"], row["end"], "maintenance") for row in tables["maintenance"]]
    compared = list(dict.fromkeys(run["dates"] for run in tables["fixed_runs"]))
    for dates in compared:
        bars += _work(problem, [run for run in tables["fixed_runs"] if run["dates"] == dates], dates + ": {}")
        for event, start in zip(problem.maintenance, problem.fixed_dates()[dates], strict=True):
            end = start + event.on_grid(grid)[2]
            bars.append(Bar(f"{dates}: {event.unit}", grid.clock(start), grid.clock(end), "maintenance"))
    lanes = [f"{dates}: {unit}" for dates in ("windows", *compared) for unit in problem.line.units]
    figure = gantt(bars, lanes, problem.time_unit, palette)
    for boundary in range(len(problem.line.units), len(lanes), len(problem.line.units)):
        figure.axes[0].axhline(boundary - 0.5, color=NEUTRAL, linewidth=0.8)
    figure.axes[0].set_xlim(left=0)
    return figure


def _due_dates(problem: LineProblem, jobs: Sequence[Row], palette: Palette) -> Figure:
    figure, (ax,) = panels(height=max(1.0, 0.22 * len(jobs)))
    for lane, row in enumerate(jobs):
        ax.barh(lane, row["finish"] - row["start"], 0.6, row["start"], color=palette[_group(problem, row["job"])])
        if row["due"] is not None and row["due"] <= problem.time.horizon:
            colour = BAD if row["late_by"] else "#111111"
            face = "white" if problem.jobs[row["job"]].soft else colour
            ax.plot(row["due"], lane, "D", markersize=6, markeredgecolor=colour, markerfacecolor=face, clip_on=False)
    label_lanes(ax, [row["job"] for row in jobs])
    ax.set_xlim(0, problem.time.horizon)
    label_time(ax, problem.time_unit)
    return figure
