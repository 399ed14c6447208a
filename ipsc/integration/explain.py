"""What needs attention in a plan, and why: demand that is late or unmet, unused time, and limits that bind."""

from collections.abc import Iterator

from ipsc.core.decisions import DECISIONS
from ipsc.core.outcome import Outcome, Row, rows_by
from ipsc.core.quantities import Units
from ipsc.core.text import counted, listed
from ipsc.integration.case.units import UnitCase
from ipsc.integration.checks.equipment import Tables, rows_of_unit
from ipsc.integration.problem import IpscProblem

MOST_NAMED = 5
# A limit counts as reached within this share, and time counts as unused from this share of the horizon on.
REACHED, NOTABLE_SHARE = 1e-6, 0.02


def headline(problem: IpscProblem, outcome: Outcome) -> Iterator[tuple[str, str]]:
    """How much of the demand is met."""
    products = outcome.tables["products"]
    if not problem.planning.cyclic and (demand := sum(row["demand"] for row in products)):
        yield "demand met", f"{1 - sum(row['backlog'] for row in products) / demand:.1%}"


def attention(problem: IpscProblem, outcome: Outcome) -> Iterator[str]:
    """A wheel meets its draws by design, so it has nothing to report."""
    if problem.planning.cyclic:
        return
    tables, units = outcome.tables, Units.of(problem)
    owed = sorted((row for row in tables["products"] if row["backlog"] > 0), key=lambda row: -row["backlog"])
    if owed:
        amounts = [
            f"{row['product']} ({units.words(row['backlog'], 'amount')} of {units.words(row['demand'], 'amount')})"
            for row in owed
        ]
        yield f"Still owed at the end: {listed(amounts, MOST_NAMED)}."
    yield from _late_orders(tables, units)
    if owed:
        yield from _too_little_time(problem, tables, units)
    for unit in problem.unit_cases:
        yield from _unused_time(problem, unit, tables, units, [row["product"] for row in owed])
    yield from _tanks_at_their_limits(problem, tables)


def _late_orders(tables: Tables, units: Units) -> Iterator[str]:
    orders = tables.get("orders", [])
    late = [row for row in orders if row["on_time"] < (1 - REACHED) * row["amount"]]
    late.sort(key=lambda row: row["on_time"] - row["amount"])
    names = [
        f"{units.words(row['amount'] - row['on_time'], 'amount')} of {row['product']} for "
        f"{row['customer'] or 'order ' + str(row['order'])}, due at {units.words(row['due'], 'moment')}"
        for row in late
    ]
    if late:
        yield f"Late or short: {len(late)} of {counted(len(orders), 'order')}. The most: {listed(names, 3, '; ')}."


def _too_little_time(problem: IpscProblem, tables: Tables, units: Units) -> Iterator[str]:
    """The running time that the demand needs even at the best rates, against all time of all units."""
    needs = {}
    for row in tables["products"]:
        to_make = row["demand"] - max(0.0, problem.products[row["product"]].initial_stock)
        needs[row["product"]] = max(0.0, to_make) / row["rate"] if row["rate"] > 0 else 0.0
    available = sum(problem.planning.horizon - unit.initial.time for unit in problem.unit_cases)
    if sum(needs.values()) > available:
        most = max(needs, key=needs.__getitem__)
        needed, there_is, alone = (units.words(x, "duration") for x in (sum(needs.values()), available, needs[most]))
        yield (
            f"The demand needs {needed} of running time, but there are only {there_is}. {most} alone needs {alone}. "
            "Check the demand and its unit, or add capacity."
        )


def _unused_time(problem: IpscProblem, unit: UnitCase, tables: Tables, units: Units, owed: list[str]) -> Iterator[str]:
    """Flexible periods may end before the horizon, and the time after them is in no period's idle time."""
    periods, horizon = rows_of_unit(tables, "periods", unit), problem.planning.horizon
    available = horizon - unit.initial.time
    outages = sum(max(0.0, min(out.end, horizon) - max(out.start, unit.initial.time)) for out in unit.keys.outages)
    unused = sum(row["idle"] for row in periods) + horizon - periods[-1]["end"] - outages
    name, wanted = unit.name if unit.is_named else "The unit", [name for name in owed if name in unit.products]
    if unused > NOTABLE_SHARE * available:
        times = f"{units.words(round(unused, 6), 'duration')} of {units.words(available, 'duration')}"
        yield f"{name} is unused for {times}. {_why_unused(unit, tables, units, wanted)}"
    elif wanted:
        yield f"{name} has almost no time left, so more {listed(wanted, MOST_NAMED)} would displace other work."


def _why_unused(unit: UnitCase, tables: Tables, units: Units, wanted: list[str]) -> str:
    if not wanted:
        return "Nothing that it can make is owed at the end."
    rules, stops = unit.maintenance, rows_of_unit(tables, "stops", unit)
    at_limit = [stop for stop in stops if stop["uptime"] >= (1 - REACHED) * (rules.max_uptime or 0.0)]
    if rules.ends_each_period and at_limit:
        limit, periods = units.words(rules.max_uptime, "duration"), [str(stop["period"]) for stop in at_limit]
        return (
            f"It reaches maintenance.max_uptime = {limit} in period {listed(periods, MOST_NAMED)}, and a period has "
            "only one stop. Use more planning.periods, or set maintenance.floating = true."
        )
    if DECISIONS in tables:
        return f"It could make {listed(wanted, MOST_NAMED)}. See whether your own rows keep it from that."
    return (
        f"It could make {listed(wanted, MOST_NAMED)}, but in the plan that was found this would not pay, or the free "
        "time lies where a tank, a due date or a shortest run keeps it from being used."
    )


def _tanks_at_their_limits(problem: IpscProblem, tables: Tables) -> Iterator[str]:
    full, low = [], []
    for name, rows in rows_by(tables.get("levels", []), "product").items():
        product, levels = problem.products[name], _after_the_start(rows)
        if product.max_stock and max(levels) >= (1 - REACHED) * product.max_stock:
            full.append(name)
        if product.min_stock and min(levels) <= (1 + REACHED) * product.min_stock:
            low.append(name)
    if full:
        yield f"These tanks reach their max_stock: {listed(full, MOST_NAMED)}."
    if low:
        yield f"These tanks fall to their min_stock: {listed(low, MOST_NAMED)}."


def _after_the_start(levels: list[Row]) -> list[float]:
    return [row["level"] for row in levels[1:] or levels]
