"""What can be wrong with one unit, and with the time that it is given."""

import math
from collections.abc import Iterator

from ipsc.core.errors import Fault, unknown_names
from ipsc.core.expressions import ExpressionError, parse
from ipsc.core.text import listed
from ipsc.integration.case.planning import MOST_STOPS_PER_PERIOD, SAME_TIME, Planning
from ipsc.integration.case.units import EQUATION_KEYS, OWN_EQUATION_KEYS, TABLE_KEYS, UnitCase

MOST_NAMES_SHOWN = 8


def unit_faults(unit: UnitCase, planning: Planning) -> Iterator[Fault]:
    """All faults of a unit's keys."""
    yield from _name_faults(unit)
    yield from _equation_faults(unit) if unit.has_equations else _table_faults(unit)
    yield from _initial_faults(unit)
    yield from _maintenance_faults(unit, planning)


def _name_faults(unit: UnitCase) -> Iterator[Fault]:
    keys, own = unit.keys, unit.own
    named = {key: list(getattr(keys, key) or ()) for key in (*TABLE_KEYS, "forbidden")}
    named |= {"products": own.products or [], "targets": list(own.targets), "bands": list(own.bands)}
    for key in ("transition_times", "transition_costs", "forbidden"):
        rows = [row for row in getattr(keys, key).values() if not isinstance(row, str)]
        named[key] += [product for row in rows for product in row]
    for key, names in named.items():
        yield from unknown_names(unit.place_of(key), "product", dict.fromkeys(names), unit.shared.products)
    for product, followers in keys.forbidden.items():
        if product in followers:
            yield Fault(f"{unit.place_of('forbidden')}.{product}", "names itself, which is no transition; remove it")


def _equation_faults(unit: UnitCase) -> Iterator[Fault]:
    for key in TABLE_KEYS:
        if getattr(unit.own, key):
            yield Fault(unit.place_of(key), "is for a unit without equations; give rates too, or remove it")
    if unit.dynamics is None:
        yield Fault("dynamics", f"is missing; add it, or give {unit.place}.rates for a unit without equations")
        return
    for key in ("output", "max_transition"):
        if getattr(unit.keys, key) is None:
            yield Fault(unit.place_of(key), "is missing; a unit with equations needs it")
    declared = (unit.own.dynamics or unit.shared.dynamics or unit.dynamics).parameters
    yield from unknown_names(unit.place_of("parameters"), "parameter", unit.own.parameters, declared)
    has_slots = unit.maintenance.floats or unit.keys.outages
    for column, is_used in (("unit", unit.is_named), ("slot", unit.is_named or has_slots)):
        if is_used and column in unit.dynamics.variables:
            yield Fault(unit.dynamics.place_of(column), "is a column of the trajectories table; rename it")
    if undefined := [name for name in unit.products if unit.target_of(name) is None]:
        for name in undefined:
            yield Fault(f"products.{name}.target", f"is missing, but {unit.place} has equations and makes it; add it")
    elif unit.reactor is not None:
        yield from unit.reactor.faults()
    if unit.is_named and not unit.products:
        yield Fault(unit.place, "makes nothing; give a product a target, or give the unit rates")


def _table_faults(unit: UnitCase) -> Iterator[Fault]:
    keys, rates = unit.keys, unit.keys.rates or {}
    for key in (*EQUATION_KEYS, *OWN_EQUATION_KEYS):
        if getattr(unit.own, key):
            yield Fault(unit.place_of(key), "is for a unit with equations, but this one has rates; remove one of them")
    for key in ("running_cost", "transition_cost_rate"):
        if not _is_constant(unit, key):
            cure = f"give a number for {unit.place}.{key}"
            yield Fault(unit.place_of(key), f"needs equations, but {unit.place} has rates; {cure}")
    if not rates:
        yield Fault(unit.place_of("rates"), "is empty; give the rate of each product that the unit makes")
    if unrated := [name for name in unit.products if name not in rates]:
        yield Fault(unit.place_of("rates"), f"has no rate for {listed(unrated, MOST_NAMES_SHOWN)}; add each")
    if len(unit.products) > 1 and not keys.transition_times:
        yield Fault(unit.place_of("transition_times"), "is missing, so no product could follow another; add it")
    for key in ("transition_times", "transition_costs"):
        for product, row in getattr(keys, key).items():
            if row.get(product):
                yield Fault(f"{unit.place_of(key)}.{product}.{product}", "is no transition; make it 0, or remove it")
    if unit.initial.state is not None:
        yield Fault(f"{unit.place_of('initial')}.state", f"needs equations, but {unit.place} has rates; give product")


def _is_constant(unit: UnitCase, key: str) -> bool:
    try:
        return not parse(getattr(unit.keys, key)).names and math.isfinite(unit.constant(key))
    except ExpressionError:
        return False


def _initial_faults(unit: UnitCase) -> Iterator[Fault]:
    place, product = unit.place_of("initial"), unit.initial.product
    if product is not None and product in unit.shared.products and product not in unit.products:
        cure = f"choose from {listed(unit.products, MOST_NAMES_SHOWN)}, in {unit.place}.initial"
        yield Fault(f"{place}.product", f"{product} is not made by {unit.place}; {cure}")
    elif product is not None:
        yield from unknown_names(f"{place}.product", "product", [product], unit.shared.products)
    if unit.own.initial is not None and "period" in unit.own.initial.model_fields_set:
        yield Fault(f"{place}.period", "is the same for all units; move it to initial.period")


def _maintenance_faults(unit: UnitCase, planning: Planning) -> Iterator[Fault]:
    place, maintenance = unit.place_of("maintenance"), unit.maintenance
    yield from (fault.under(place) for fault in maintenance.limit_faults())
    if unit.own.maintenance is not None and unit.own.maintenance.crews is not None:
        yield Fault(f"{place}.crews", "is shared by all units; move it to maintenance.crews")
    longest_period = max(planning.lengths or [planning.horizon / planning.periods])
    if (stops := maintenance.most_stops_in(longest_period)) > MOST_STOPS_PER_PERIOD:
        needs = f"needs up to {stops:,} stops in a period, above {MOST_STOPS_PER_PERIOD}"
        yield Fault(f"{place}.max_uptime", f"{needs}; raise it, or use more periods")


def calendar_faults(unit: UnitCase, planning: Planning, time_unit: str) -> Iterator[Fault]:
    """Plans that no transitions could make possible, however fast."""
    maintenance, keys, initial = unit.maintenance, unit.keys, unit.initial
    periods = range(initial.period, planning.periods + 1)
    may_be_empty = keys.may_stand or keys.outages or initial.time > unit.shared.initial.time
    if not periods or may_be_empty or planning.horizon <= 0 or any(maintenance.limit_faults()):
        return

    def timed(value: float) -> str:
        return f"{value:.5g} {time_unit}"

    stops = maintenance.ends_each_period
    share = maintenance.share if stops else 0.0
    lengths = []
    for number in periods:
        is_first = number == initial.period
        fills = not initial.running if is_first else stops
        drains = stops or number == planning.periods
        used = initial.uptime if is_first and not maintenance.floats else 0.0
        uptime = used + keys.min_run + (keys.fill_time if fills else 0.0) + (keys.drain_time if drains else 0.0)
        if maintenance.enabled and uptime > (maintenance.max_uptime or 0.0):
            need = f"a period needs {timed(uptime)} of uptime with its shortest run"
            cure = f"raise it, or lower {unit.place_of('min_run')}"
            yield Fault(f"{unit.place_of('maintenance')}.max_uptime", f"is too short, as {need}; {cure}")
            return
        if stops:
            uptime = max(uptime, maintenance.min_uptime)
        lengths.append(uptime * (1 + share) - used)
    if _has_room_for(lengths, planning, unit):
        return
    stop = lengths[-1] * share / (1 + share)
    each = timed(lengths[-1] - stop) + (f" of uptime and {timed(stop)} of maintenance" if share else "")
    key = unit.place_of("min_run")
    if stops and uptime == maintenance.min_uptime:
        key = f"{unit.place_of('maintenance')}.min_uptime"
    room = f"the {timed(planning.horizon - initial.time)} that planning.horizon leaves"
    if planning.lengths:
        room += f" as periods of as little as {timed(min(planning.lengths))}"
    elif not planning.flexible:
        room += f" as periods of {timed(planning.horizon / planning.periods)}"
    clash = f"{len(lengths)} periods of at least {each} need {timed(sum(lengths))}, and do not fit in {room}"
    yield Fault("planning.periods", f"{clash}; use fewer periods, a longer horizon or a lower {key}")


def _has_room_for(lengths: list[float], planning: Planning, unit: UnitCase) -> bool:
    rounding, initial, edges = SAME_TIME * planning.horizon, unit.initial, planning.edges
    if planning.flexible:
        return initial.time + sum(lengths) <= planning.horizon + rounding
    return all(
        max(initial.time, edges[number - 1]) + length <= edges[number] + rounding
        for number, length in enumerate(lengths, start=initial.period)
    )
