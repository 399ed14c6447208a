"""What more time on a unit and more room in a tank are worth, with the sequence of a result held."""

from collections import defaultdict
from collections.abc import Iterator

from ipsc.core.outcome import Outcome, Row
from ipsc.core.quantities import Units
from ipsc.core.run import Run
from ipsc.core.worth import MORE, Worth, gain_of
from ipsc.integration.checks.equipment import Tables, rows_of_unit
from ipsc.integration.masters.relaxation import solve_relaxed
from ipsc.integration.masters.sequence.model import SequenceModel, all_slots
from ipsc.integration.plant.plan import SlotPlan
from ipsc.integration.plant.plant import Plant, UnitModel
from ipsc.integration.problem import IpscProblem
from ipsc.integration.transitions.frontier import Point
from ipsc.integration.transitions.known import KnownTransitions
from ipsc.solvers.linear.program import LinearProgram


def worth(problem: IpscProblem, outcome: Outcome, run: Run) -> Iterator[Worth]:
    """Each change is made in the linear program that times the sequence, which is then solved again."""
    if problem.planning.cyclic or "stops" not in outcome.tables:
        return
    plant, units = Plant.of(problem), Units.of(problem)
    plan = tuple(tuple(_slot_plans(unit, outcome.tables)) for unit in plant.units)
    model = SequenceModel(plant, [[] for _ in plan], kept=all_slots(plan))
    base = model.solve_with_duals(run)
    held = None if base.values is None else model.program.with_integers_at(base.values)

    def gain(rows: list[int], columns: list[int], more: float) -> float | None:
        if held is None or base.objective is None or run.stop:
            return None
        return gain_of(base.objective, solve_relaxed(_loosened(held, rows, columns, more), run).objective, "max")

    for clock in model.clocks:
        if not clock.slots:
            continue
        name = clock.unit.name if clock.unit.case.is_named else "the unit"
        duals = base.duals
        best = max(clock.slots, key=lambda times: 0.0 if duals is None else times.time_price(duals))
        change = f"{units.words(1, 'duration')} more of production on {name} in period {best.routes.slot.period}"
        yield Worth(f"time on {name}", change, gain([best.work_row], [], 1.0))
    for name, product in problem.products.items():
        if product.max_stock:
            rows = [row for index, row in model.rows["tank_peak"].items() if index[0] == name]
            rows += [row for index, row in model.rows["tank_high"].items() if index[-1] == name]
            columns = [column for index, column in model.columns["stock"].items() if index[0] == name]
            more = MORE * product.max_stock
            change = f"Room for {units.words(more, 'amount')} more in the tank of {name}"
            yield Worth(f"room for {name}", change, gain(rows, columns, more))


def _loosened(program: LinearProgram, rows: list[int], columns: list[int], more: float) -> LinearProgram:
    """A copy in which each of these rows may be missed by `more`, and each of these variables may be so much higher."""
    loose = program.without_rows([])
    loose.upper = list(program.upper)
    for row in rows:
        loose.row_lower[row] -= more
        loose.row_upper[row] += more
    for column in columns:
        loose.upper[column] += more
    return loose


def _slot_plans(unit: UnitModel, tables: Tables) -> Iterator[SlotPlan]:
    """The plan that the tables show, with each transition as it was made."""
    by_slot: dict[tuple[str, int, int], list[Row]] = defaultdict(list)
    for table in ("runs", "transitions", "stops"):
        for row in rows_of_unit(tables, table, unit.case):
            by_slot[table, row["period"], row.get("slot", 1)].append(row)
    node = unit.first_node
    for slot in unit.calendar.slots:
        moves = {move["to"]: move for move in by_slot["transitions", slot.period, slot.part]}
        route = []
        for made in by_slot["runs", slot.period, slot.part]:
            pair, move = (node, unit.node_names.index(made["product"])), moves.get(made["product"])
            point = Point(0.0, 0.0) if move is None else Point(move["duration"], move["cost"])
            route += KnownTransitions.of_points([(pair, point)]).legs_of(pair)
            node = pair[1]
        stops = bool(by_slot["stops", slot.period, slot.part])
        if stops or slot.must_drain:
            node = unit.cold
        yield SlotPlan(tuple(route), stops and slot.may_stop)
