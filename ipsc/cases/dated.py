"""Dates in a case: those that stand for times, and the start date that its sheets imply."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime
from typing import Any

from ipsc.cases.sheets import Sheets
from ipsc.core.clock import Clock, as_datetime, known_zone
from ipsc.core.errors import Fault
from ipsc.core.problem import Problem
from ipsc.core.wording import place_of
from ipsc.sheets.context import Context, name_lists_in
from ipsc.sheets.shapes import Shape, Steps


def case_context(values: Mapping[str, Any]) -> Context:
    """What sheets need to know of a case's plain data. A faulty key is passed over, and reported when validated."""
    time_unit = str(values.get("time_unit", Problem.model_fields["time_unit"].default))
    context = Context(time_unit, [names for _, names in name_lists_in(values)])
    with suppress(ValueError, KeyError):
        context.time_zone = known_zone(str(values["time_zone"]))
    with suppress(ValueError, KeyError):
        context.clock = Clock.of(as_datetime(values["start_date"]), context.time_zone, time_unit)
    for key, measures in (("currency", "money"), ("amount_unit", "amount")):
        with suppress(ValueError, KeyError):
            context.units.add(str(values[key]), measures, "", f"the case's {key}")
    return context


def dates_as_times(value: Any, shape: Shape, sheets: Sheets, path: Steps = ()) -> Any:
    """`value`, with the time since the start date in the place of each date that stands for a time."""
    if isinstance(value, list):
        return [dates_as_times(item, shape.item, sheets, (*path, at)) for at, item in enumerate(value)]
    if isinstance(value, Mapping):
        return {key: dates_as_times(item, shape.below(key), sheets, (*path, key)) for key, item in value.items()}
    if not isinstance(value, date) or shape.unit != "time" or shape.takes(datetime):
        return value
    place, clock = place_of(path), sheets.context.clock
    try:
        if clock is None:
            raise ValueError("is a date, but times count from 0; give the case a start_date")
        time = clock.time(as_datetime(value))
        if time < 0:
            raise ValueError(f"is before start_date, which is {clock.shown(0)}; change one of them")
    except ValueError as error:
        sheets.cell_faults[place] = Fault(place, str(error))
        return value
    return time


def start_from_sheets(problem: type[Problem], values: dict[str, Any], sheets: Sheets) -> dict[str, Any]:
    """A case with no start date takes the `time_zero` of its sheets, so that dates that go in also come out."""
    context = sheets.context
    if not sheets.time_zeros or problem.obstacle_to_dates(context.time_unit):
        return values
    clock = context.clock
    if clock is None:
        start_date, time_zone = next(iter(sheets.time_zeros.values()))
        clock = Clock.of(start_date, time_zone, context.time_unit)
        values = {"start_date": start_date, "time_zone": time_zone, **values}
    for place, (time_zero, time_zone) in sheets.time_zeros.items():
        if clock.time(Clock.of(time_zero, time_zone, context.time_unit).zero) != 0:
            sheets.notes.append(
                f"{place}.time_zero is not the case's start date, {clock.shown(0)}. "
                "The dates of that sheet are therefore shifted in the result."
            )
    return values
