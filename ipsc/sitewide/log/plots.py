"""The report's pictures."""

import math
from collections.abc import Iterator
from statistics import NormalDist

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from ipsc.core.clock import DAY, HOUR
from ipsc.core.outcome import Outcome, Row
from ipsc.core.text import shown
from ipsc.report.figures import (
    BAD,
    NEUTRAL,
    PALETTE,
    Picture,
    label_lanes,
    label_time,
    legend,
    literal,
    panels,
    plain_ticks,
)
from ipsc.sitewide.log.cycles import trajectory
from ipsc.sitewide.log.problem import UtilityLogProblem

MOST_BARS = 30
MOST_MODELS = 6
# A cycle that explains less of a signal's variance is not drawn.
FAINT_CYCLE = 0.1


def pictures(problem: UtilityLogProblem, outcome: Outcome) -> Iterator[Picture]:
    """The pictures of the report."""
    tables = outcome.tables
    has_tanks = any(area.tank for area in problem.areas.values())
    caption = "Direct: in the areas that use the utility. Total: with the areas downstream. Only root causes count."
    yield Picture("Revenue lost to each utility", _losses(tables["utilities"], "utility", has_tanks), caption)
    caption = "Direct: while the area's own utilities fail. Total: also while an area upstream stands."
    yield Picture("Revenue lost on each product", _losses(tables["areas"], "area", has_tanks), caption)
    costliest = [row["utility"] for row in sorted(tables["utilities"], key=lambda row: row["rank"])][:MOST_BARS]
    if tables["events"]:
        timeline = _timeline(tables["events"], costliest, outcome.metrics["span"], problem.time_unit)
        caption = (
            f"Failures of which each is the root cause, from the log's start at {shown(outcome.metrics['log_start'])}."
        )
        yield Picture("When the utilities failed", timeline, caption)
    cycles = [row for row in tables["cycles"] if row["periodic"] or row["explained"] >= FAINT_CYCLE][:MOST_MODELS]
    if cycles:
        yield Picture("Daily and yearly cycles", _cycles(cycles), "The band is the range of each day.")
    periodic = {row["utility"] for row in cycles if row["periodic"]}
    models = [row for name in costliest for row in tables["models"] if row["utility"] == name and name not in periodic]
    if models:
        caption = "Logged events (dots) beside the fitted lognormal and Weibull (lines), the costliest utilities first."
        yield Picture(
            "Disturbance models", _fits(models[:MOST_MODELS], tables["quantiles"], problem.time_unit), caption
        )
    if drawn := tables.get("disturbances"):
        horizon = max(problem.draws.horizon if problem.draws else 0, *(row["start"] for row in drawn))
        yield Picture("Drawn disturbances", _timeline(drawn, costliest, horizon, problem.time_unit))


def _losses(rows: list[Row], key: str, has_tanks: bool) -> Figure:
    rows = sorted(rows, key=lambda row: row["rank"])[:MOST_BARS]
    losses = {"total_loss": "total", "buffered_loss": "total, with tanks", "direct_loss": "direct"}
    if not has_tanks:
        del losses["buffered_loss"]
    figure, (ax,) = panels(height=max(1.4, 0.13 * len(losses) * len(rows)))
    thickness = 0.8 / len(losses)
    for at, (column, label) in enumerate(losses.items()):
        places = np.arange(len(rows)) - 0.4 + (at + 0.5) * thickness
        bars = ax.barh(places, [row[column] for row in rows], thickness, label=label)
        if at == 0:
            ax.bar_label(bars, [shown(float(f"{row[column]:.4g}")) for row in rows], padding=3, fontsize=8)
    label_lanes(ax, [row[key] for row in rows])
    ax.margins(x=0.1)
    plain_ticks(ax.xaxis)
    legend(ax)
    return figure


def _timeline(events: list[Row], names: list[str], span: float, time_unit: str) -> Figure:
    figure, (ax,) = panels(height=max(1.4, 0.26 * len(names)))
    for lane, name in enumerate(names):
        bars: list[tuple[float, float]] = []
        for row in (row for row in events if row["utility"] == name):
            # Events closer than the picture can show become one bar, and none is thinner than can be seen.
            start = bars.pop()[0] if bars and row["start"] <= sum(bars[-1]) else row["start"]
            bars.append((start, row["start"] - start + max(row["duration"], span / 2000)))
        ax.broken_barh(bars, (lane - 0.35, 0.7), facecolor=BAD, linewidth=0)
    label_lanes(ax, names)
    ax.set_xlim(0, span)
    label_time(ax, time_unit)
    return figure


def _cycles(rows: list[Row]) -> Figure:
    figure, axes = panels(len(rows), 2, height=1.7, sharex="col")
    days, hours = np.arange(366), np.linspace(0, 24, 97)
    for row, yearly, daily in zip(rows, axes[::2], axes[1::2], strict=True):
        season, swing = trajectory(row | {"daily_amplitude": 0}, days * DAY), row["daily_amplitude"] or 0
        yearly.fill_between(days, season - swing, season + swing, alpha=0.25, linewidth=0)
        yearly.plot(days, season)
        yearly.set_ylabel(literal(row["utility"]))
        daily.plot(hours, trajectory(row | {"yearly_amplitude": 0}, hours * HOUR))
    axes[-2].set_xlabel("day of the year")
    axes[-1].set(xlabel="hour of the day", xticks=range(0, 25, 3))
    return figure


def _fits(models: list[Row], quantiles: list[Row], time_unit: str) -> Figure:
    figure, axes = panels(len(models), 3, height=1.35, sharex=False)
    shares = np.linspace(0.005, 0.995, 100)
    normal = np.array([NormalDist().inv_cdf(share) for share in shares])
    for model, durations, gaps, severity in zip(models, axes[::3], axes[1::3], axes[2::3], strict=True):
        rows = [row for row in quantiles if row["utility"] == model["utility"]]
        fitted = {
            "duration": np.exp(model["mu"] + model["sigma"] * normal),
            "gap": model["scale"] * (-np.log1p(-shares)) ** (1 / model["shape"]),
        }
        for ax, (key, curve) in zip((durations, gaps), fitted.items(), strict=True):
            ax.plot([row[key] for row in rows], [row["share"] for row in rows], ".", markersize=3, color=NEUTRAL)
            ax.plot(curve, shares, color=PALETTE[0], linewidth=1.2)
            ax.set_xscale("log")
            plain_ticks(ax.xaxis)
            ax.xaxis.set_minor_formatter(NullFormatter())
            ax.text(0.03, 0.85, f"KS {model[f'{key}_ks']:.2f}", transform=ax.transAxes, fontsize=8)
        durations.set_ylabel(literal(model["utility"]))
        deviations = [row["deviation"] for row in rows if row["deviation"] is not None]
        severity.hist(deviations, math.isqrt(len(rows)) + 2, weights=[1 / len(rows)] * len(deviations), rwidth=0.9)
    labels = f"duration ({time_unit})", f"time between failures ({time_unit})", "largest deviation from normal"
    for ax, label in zip(axes[-3:], labels, strict=True):
        ax.set_xlabel(literal(label))
    return figure
