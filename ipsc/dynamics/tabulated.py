"""Data in a model: time series, such as a tariff, and look-up tables, such as a pump curve."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field, model_validator

from ipsc.core.data import Data
from ipsc.core.errors import Fault
from ipsc.core.fields import Number, Positive, about
from ipsc.core.intervals import Interval

MOST_ROWS = 100_000
Numbers = Annotated[list[Number], Field(max_length=MOST_ROWS)]


class Piecewise(NamedTuple):
    """A piecewise polynomial. Piece k holds from `knots[k - 1]` up to `knots[k]`, and the outer two have no end."""

    knots: list[float]
    # For each piece: an origin, and then the coefficients of the rising powers of the distance from that origin.
    pieces: list[list[float]]
    # With a period, the argument is first brought into the period that starts at the first knot.
    period: float | None = None


class SeriesRow(Data):
    """One row of a time series."""

    time: Annotated[Number, about("Clock time", "time")]
    value: Annotated[Number, about("The value at that time")]


class Series(Data):
    """A quantity that is a given function of the clock time. After its last time, it keeps its last value."""

    times: Annotated[Numbers | None, about("Clock times, in rising order", "time")] = None
    every: Annotated[Positive | None, about("In place of `times`: the time between values, from time 0", "time")] = None
    values: Annotated[Numbers | None, about("One value for each time")] = None
    rows: Annotated[
        list[SeriesRow] | None, Field(max_length=MOST_ROWS), about("In place of `times` and `values`, as from a sheet")
    ] = None
    interpolation: Annotated[
        Literal["step", "linear"], about('`"step"` holds each value until the next time; `"linear"` joins them')
    ] = "step"
    period: Annotated[Positive | None, about("The series repeats after this time", "time")] = None
    unit: Annotated[str, about("Shown on plots")] = ""

    @model_validator(mode="before")
    @classmethod
    def _from_pandas(cls, given: Any) -> Any:
        return _unpacked_pandas(given, "times", "time")

    @property
    def samples(self) -> tuple[list[float], list[float]]:
        """The times and the values, however they were given."""
        if self.rows is not None:
            return [row.time for row in self.rows], [row.value for row in self.rows]
        values = self.values or []
        return self.times or [at * (self.every or 0.0) for at in range(len(values))], values

    @property
    def limits(self) -> Interval:
        """The least and the largest value."""
        return Interval(min(self.samples[1]), max(self.samples[1]))

    def piecewise(self) -> Piecewise:
        """The series as a function of the clock time."""
        times, values = self.samples
        if self.period is not None:
            times, values = [*times, times[0] + self.period], [*values, values[0]]
        slopes = [0.0] * len(times) if self.interpolation == "step" else [*_slopes(times, values), 0.0]
        pieces = [list(piece) for piece in zip(times, values, slopes, strict=True)]
        return Piecewise(times, [[times[0], values[0], 0.0], *pieces], self.period)

    def times_between(self, start: float, end: float) -> list[float]:
        """The times of its rows that lie between two clock times, in all periods."""
        times, period = self.samples[0], self.period
        if period is not None:
            periods = range(math.floor((start - times[0]) / period), math.ceil((end - times[0]) / period))
            times = [time + count * period for count in periods for time in times]
        return [time for time in times if start < time < end]

    def count_between(self, start: float, end: float) -> float:
        """About as many times as `times_between` lists, which may be infinitely many."""
        if self.period is None:
            return len(self.times_between(start, end))
        return len(self.samples[0]) * (end - start) / self.period

    def faults(self) -> Iterator[Fault]:
        """What is wrong across the keys."""
        forms = [key for key in ("times", "every", "rows") if getattr(self, key) is not None]
        if len(forms) != 1 or (self.values is None) != (forms == ["rows"]):
            yield Fault("", "needs times and values, or every and values, or rows; give just one of these forms")
            return
        times, values = self.samples
        yield from _row_faults(forms[0], self.times if self.times is not None else times, values, least=1)
        if self.period is not None and times and self.period <= times[-1] - times[0]:
            cure = "make it longer, or remove the last row if that repeats the first"
            yield Fault("period", f"{self.period:g} does not reach past the last time, {times[-1]:g}; {cure}")


class LookupRow(Data):
    """One row of a look-up table."""

    point: Annotated[Number, about("A value of the argument")]
    value: Annotated[Number, about("The table's value there")]


class Lookup(Data):
    """A quantity that is read from a table, at the value of an expression. Past its ends, it goes on straight."""

    of: Annotated[str, about("Expression for the argument, such as a temperature")]
    points: Annotated[Numbers | None, about("Values of the argument, in rising order")] = None
    values: Annotated[Numbers | None, about("One value for each point")] = None
    rows: Annotated[
        list[LookupRow] | None, Field(max_length=MOST_ROWS), about("In place of `points` and `values`, as from a sheet")
    ] = None
    interpolation: Annotated[
        Literal["smooth", "linear"], about('`"smooth"` is a cubic that never overshoots; `"linear"` has corners')
    ] = "smooth"

    @model_validator(mode="before")
    @classmethod
    def _from_pandas(cls, given: Any) -> Any:
        return _unpacked_pandas(given, "points", "point")

    @property
    def samples(self) -> tuple[list[float], list[float]]:
        """The points and the values, however they were given."""
        if self.rows is not None:
            return [row.point for row in self.rows], [row.value for row in self.rows]
        return self.points or [], self.values or []

    def limits(self, argument: Interval) -> Interval:
        """Limits on its value while the argument stays within its own."""
        points, values = self.samples
        inside = points[0] <= argument.low and argument.high <= points[-1]
        return Interval(min(values), max(values)) if inside else Interval()

    def piecewise(self, rounding: float = 0.0) -> Piecewise:
        """The table as a function of its argument. Corners are rounded over the share `rounding` of a row's width."""
        points, values = self.samples
        if self.interpolation == "smooth":
            return _monotone_cubic(points, values)
        slopes = _slopes(points, values)
        knots, pieces = [points[0]], [[points[0], values[0], slopes[0], 0.0]] * 2
        for at, (before, after) in enumerate(pairwise(slopes), start=1):
            point, value = points[at], values[at]
            reach = min(rounding, 0.25) * min(point - points[at - 1], points[at + 1] - point)
            if point - reach < point:
                knots.append(point - reach)
                pieces.append([point - reach, value - before * reach, before, (after - before) / (4 * reach)])
            knots.append(point + reach)
            pieces.append([point, value, after, 0.0])
        return Piecewise(knots, pieces)

    def faults(self) -> Iterator[Fault]:
        """What is wrong across the keys."""
        as_lists = self.points is not None and self.values is not None and self.rows is None
        as_rows = self.points is None and self.values is None and self.rows is not None
        if as_lists or as_rows:
            yield from _row_faults("rows" if as_rows else "points", *self.samples, least=2)
        else:
            yield Fault("", "needs points and values, or rows; give just one of these forms")


def _monotone_cubic(points: list[float], values: list[float]) -> Piecewise:
    from scipy.interpolate import PchipInterpolator

    curve = PchipInterpolator(points, values)
    first, last = curve([points[0], points[-1]], 1).tolist()
    inner = [[point, *powers] for point, powers in zip(points, curve.c[::-1].T.tolist(), strict=False)]
    before, after = [points[0], values[0], first, 0.0, 0.0], [points[-1], values[-1], last, 0.0, 0.0]
    return Piecewise(points, [before, *inner, after])


def _slopes(points: Sequence[float], values: Sequence[float]) -> list[float]:
    return [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(zip(points, values, strict=True))]


def _row_faults(key: str, points: Sequence[float], values: Sequence[float], *, least: int) -> Iterator[Fault]:
    if len(points) != len(values):
        yield Fault("values", f"has {len(values)} numbers, but {key} has {len(points)}; give one value for each")
    elif len(values) < least:
        yield Fault(key if key == "rows" else "values", f"has {len(values)} entries; give at least {least}")
    for at, (before, after) in enumerate(pairwise(points), start=1):
        if after <= before:
            yield Fault(f"{key}[{at}]", f"{after:g} does not come after {before:g}; sort them, and remove repeats")
            return


def _unpacked_pandas(given: Any, key: str, column: str) -> Any:
    """A pandas Series or DataFrame, in the place of the whole table or of its `rows`, as two lists."""
    keys = given if isinstance(given, dict) else {"rows": given}
    frame: Any = keys.get("rows")
    if not hasattr(frame, "to_numpy") or not hasattr(frame, "index"):
        return given
    if frame.ndim == 1 or frame.shape[1] == 1:
        arguments, values = frame.index, frame.to_numpy().ravel()
    elif column in frame and "value" in frame:
        arguments, values = frame[column], frame["value"]
    elif frame.shape[1] == 2:
        arguments, values = frame.iloc[:, 0], frame.iloc[:, 1]
    else:
        raise ValueError(f"has {frame.shape[1]} columns; keep two, or name them {column} and value")
    if arguments.dtype.kind in "mM":
        raise ValueError(f"has dates as its {key}; give numbers, such as (dates - dates[0]) / pandas.Timedelta('1h')")
    others = {name: value for name, value in keys.items() if name != "rows"}
    return others | {key: arguments.tolist(), "values": values.tolist()}
