"""The work list: all that a schedule tells the plant to do, in one table and in the order of time."""

from collections.abc import Mapping, Sequence

from ipsc.core.outcome import Row

WORK_LIST = "work list"
COLUMNS = ("start", "end", "duration", "unit", "activity", "what", "amount", "period")
# The tables that hold work, in whichever kind has them, with the activity of a row that does not name its own.
_ACTIVITIES = {
    "runs": "production",
    "batches": "batch",
    "transitions": "transition",
    "cleaning": "cleaning",
    "maintenance": "maintenance",
    "downtime": "downtime",
    "stops": "maintenance",
}


def work_list(tables: Mapping[str, Sequence[Row]]) -> list[Row]:
    """The rows of these tables that start at some time and take time or make something. Some kinds have none."""
    entries = [
        _entry(row, activity)
        for name, activity in _ACTIVITIES.items()
        for row in tables.get(name, ())
        if row.get("start") is not None
    ]
    entries = [entry for entry in entries if entry["duration"] != 0 or entry["amount"] is not None]
    entries.sort(key=lambda entry: (round(entry["start"], 9), str(entry["unit"]), entry["duration"] or 0))
    used = [column for column in COLUMNS if any(entry[column] is not None for entry in entries)]
    return [{column: entry[column] for column in used} for entry in entries]


def _entry(row: Row, activity: str) -> Row:
    start, end = row["start"], row.get("end")
    if end is None and row.get("duration") is not None:
        end = start + row["duration"]
    if "area" in row:
        activity = "stop"  # an area of a site stops for want of a utility or of orders
    what = _first_of(row, "product", "job", "task", "event", "name")
    if "to" in row:
        what = f"to {row['to']}" if row.get("from") is None else f"{row['from']} to {row['to']}"
    return {
        "start": start,
        "end": end,
        "duration": None if end is None else end - start,
        "unit": _first_of(row, "unit", "area"),
        "activity": row.get("activity") or activity,
        "what": what,
        "amount": _first_of(row, "amount", "size"),
        "period": row.get("period"),
    }


def _first_of(row: Row, *columns: str) -> object:
    return next((row[column] for column in columns if row.get(column) is not None), None)
