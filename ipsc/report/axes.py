"""The last touches to every picture: dates on its time axes, units in its labels, and no magnified noise."""

from datetime import datetime, timedelta

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ipsc.core.clock import DAY, HOUR, Clock
from ipsc.core.quantities import Units, quantity_of
from ipsc.core.text import shown
from ipsc.report.figures import ShownFigure, literal, time_label

WEEK = 7 * DAY
# The distances between the ticks of a date axis, in seconds.
TICK_STEPS = (
    *(1, 5, 15, 30, 60, 300, 900, 1800),
    *(hours * HOUR for hours in (1, 2, 3, 6, 12, 24, 48)),
    *(weeks * WEEK for weeks in (1, 2, 4, 8, 13, 26, 52, 260, 1300)),
)
TICKS_PER_INCH = 1.2
# A curve that moves by less than this share of its size, or by less than this amount around 0, is flat.
NOISE_SHARE, NOISE_AROUND_ZERO = 1e-4, 1e-7
FLAT_MARGIN = 0.05


def finish(figure: Figure, units: Units) -> None:
    """Apply the case's calendar and units to a figure that a kind has drawn."""
    labelled = [ax for ax in figure.axes if ax.get_xlabel() == literal(time_label(units.time_unit))]
    timed = [sibling for ax in labelled for sibling in ax.get_shared_x_axes().get_siblings(ax)]
    if isinstance(figure, ShownFigure) and labelled:
        # Of several Gantt charts above each other, only the lowest has a label.
        timed += [chart.ax for chart in figure.charts]
        figure.time_axes = timed
    for ax in figure.axes:
        _flatten_noise(ax)
        for axis in (ax.xaxis, ax.yaxis):
            label = axis.get_label_text()
            if label in ("amount", "money", "profit") and (unit := units.unit(quantity_of(label))):
                axis.set_label_text(f"{label} ({literal(unit)})")
    if (clock := units.clock) is not None:
        for ax in dict.fromkeys(timed):
            _show_dates(ax, clock)
        for ax in labelled:
            ax.set_xlabel("date" if clock.zero.tzinfo is None else literal(f"date ({clock.zero.tzinfo})"))


def time_ticks(clock: Clock | None, low: float, high: float, most: int) -> dict[float, str]:
    """The label of each tick from `low` to `high`. Dates fall on round hours of the wall clock, or on Mondays."""
    first, last = (clock.date(low), clock.date(high)) if clock else (None, None)
    if clock is None or first is None or last is None:
        values = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high)
        return {float(time): shown(round(float(time), 12)) for time in values if low <= time <= high}
    seconds = (high - low) * clock.seconds_per_unit
    step = next((step for step in TICK_STEPS if seconds / step <= most), TICK_STEPS[-1])
    origin = datetime(first.year, first.month, first.day)
    if step >= WEEK:
        origin -= timedelta(days=origin.weekday())
    steps_before = int((first.replace(tzinfo=None) - origin).total_seconds() // step)
    ticks = {}
    # A change of the clocks may put more hours of the wall clock into the span than have passed.
    for count in range(steps_before, steps_before + 2 * most + 2):
        time = clock.time(origin + timedelta(seconds=count * step))
        if low <= time <= high and (moment := clock.date(time)):
            ticks[time] = moment.strftime(_tick_format(step))
    return ticks


def _tick_format(step: float) -> str:
    if step >= WEEK:
        return "%d %b\n%Y"
    if step >= DAY:
        return "%a\n%d %b"
    return "%H:%M\n%a %d %b" if step >= 60 else "%H:%M:%S\n%a %d %b"


def _show_dates(ax: Axes, clock: Clock) -> None:
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    low, high = ax.get_xlim()
    ticks = time_ticks(clock, low, high, max(2, round(inches * TICKS_PER_INCH)))
    ax.set_xticks(list(ticks), list(ticks.values()))
    ax.set_xlim(low, high)


def _flatten_noise(ax: Axes) -> None:
    """Matplotlib stretches any curve to fill its panel, so a constant would look like wild swings."""
    low, high = ax.get_ylim()
    if ax.get_yscale() != "linear" or low > high:
        return
    size = max(abs(low), abs(high))
    if low <= 0 <= high and size < NOISE_AROUND_ZERO:
        ax.set_ylim(-FLAT_MARGIN, FLAT_MARGIN)
    elif high - low < NOISE_SHARE * size:
        ax.set_ylim(low - FLAT_MARGIN * size, high + FLAT_MARGIN * size)
