"""The sequence model: the route and the times of every slot of every unit, and the stock that they share."""

import copy
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ipsc.core.run import Run
from ipsc.integration.masters.blocks.arcs import USED, Arc, add_arc, with_own_time
from ipsc.integration.masters.blocks.clock import ClockBlock, SlotTimes
from ipsc.integration.masters.blocks.crews import add_crews
from ipsc.integration.masters.blocks.draws import add_draws
from ipsc.integration.masters.blocks.held import hold_routes, hold_run_times
from ipsc.integration.masters.blocks.routes import ArcRequest, RouteBlock, SlotRoutes
from ipsc.integration.masters.blocks.stock import StockBlock
from ipsc.integration.masters.relaxation import solve_relaxed, solve_with_integers_at
from ipsc.integration.plant.market import Market
from ipsc.integration.plant.plan import Plan, Schedule, SlotPlan, SlotSchedule, Step
from ipsc.integration.plant.plant import Plant, UnitModel
from ipsc.integration.plant.transitions import PricedLeg
from ipsc.integration.transitions.frontier import Leg, Point
from ipsc.solvers.linear.labelled import Index, LabelledProgram
from ipsc.solvers.linear.milp import LEAN_SEARCH, solve_program
from ipsc.solvers.linear.program import Floats, LinearProgram, Solution, Sum

# The plans of some slots, by the numbers of their unit and of the slot.
Kept = Mapping[tuple[int, int], SlotPlan]
ArcMaker = Callable[[LabelledProgram, ArcRequest], Arc]


def arc_on_outer_curve(model: LabelledProgram, request: ArcRequest) -> Arc:
    """No real transition is cheaper, so a model of such arcs gives a bound."""
    return add_arc(model, request.family, request.index, request.leg.piece.outer, request.least)


def all_slots(plan: Plan) -> dict[tuple[int, int], SlotPlan]:
    """A whole plan, in the form in which a model keeps it."""
    return {(unit, at): slot for unit, slots in enumerate(plan) for at, slot in enumerate(slots)}


def amounts_made(market: Market, clocks: Iterable[ClockBlock]) -> list[list[Sum]]:
    """made[product, period] = the sum of rate x run_time over all units and slots"""
    made: list[list[Sum]] = [[[] for _ in market.periods] for _ in market.products]
    for clock in clocks:
        unit, rates = clock.unit, clock.unit.rates.tolist()
        for times in clock.slots:
            date = times.routes.slot.period - market.periods[0]
            for grade, run_time in times.run_time.items():
                made[unit.products[grade]][date].append((run_time, rates[grade]))
    return made


class SequenceModel(LabelledProgram):
    """With no slot kept, this is the master. With all kept it times one plan, and with some it searches near a plan.

    `legs` are by unit. `every_row` is for a model to which a user may add constraints. `dropped` has the family and
    index of each arc to leave out. A model that is not `ordered` allows subtours, and leaves them to cuts.
    """

    def __init__(
        self,
        plant: Plant,
        legs: Sequence[Iterable[Leg]],
        *,
        kept: Kept | None = None,
        make_arc: ArcMaker = arc_on_outer_curve,
        every_row: bool = False,
        dropped: Container[tuple[str, Index]] = (),
        ordered: bool = True,
    ) -> None:
        super().__init__(LinearProgram(sense="max"))
        self.plant, self._make_arc, self._dropped, self._ordered = plant, make_arc, dropped, ordered
        self.clocks = [self._add_unit(number, unit_legs, kept or {}) for number, unit_legs in enumerate(legs)]
        self.stock = StockBlock(self, plant.market, amounts_made(plant.market, self.clocks), every_row=every_row)
        add_draws(self, plant.market, self.clocks, self.stock)
        if plant.crews is not None:
            add_crews(self, self.clocks, plant.crews)

    def slots(self) -> Iterator[tuple[int, SlotTimes]]:
        """The variables of each slot, with the number of its unit."""
        for number, clock in enumerate(self.clocks):
            for times in clock.slots:
                yield number, times

    def solve_with_duals(self, run: Run) -> Solution:
        """For a model with all slots kept. The only integers left order the stops of crews and the runs into a tank."""
        if not any(self.program.integer):
            return solve_relaxed(self.program, run)
        found = solve_program(self.program, run.within(gap=0.01 * run.gap))
        return found if found.values is None else solve_with_integers_at(self.program, found.values, run.grace(0.2))

    def priced_legs(self, solution: Solution) -> list[PricedLeg]:
        """Each transition that the solution of a linear program uses, with the price of its time."""
        values, duals = solution.values, solution.duals
        if values is None or duals is None:
            return []
        return [
            PricedLeg(unit, leg, times.time_price(duals) if arc.time_row is None else arc.time_price(duals))
            for unit, times in self.slots()
            for leg, arc in times.routes.arcs()
            if values[arc.count] > USED
        ]

    def plan(self, values: Floats) -> Plan:
        """The plan of a solution."""
        return tuple(tuple(times.routes.plan(values) for times in clock.slots) for clock in self.clocks)

    def with_whole_routes_in(self, slots: Container[Index]) -> LinearProgram:
        """A relaxation in which it is whole what each slot makes, but only these slots have whole transitions."""
        view = copy.copy(self.program)
        view.integer = list(view.integer)
        for _, times in self.slots():
            if times.routes.index not in slots:
                for _, arc in times.routes.arcs():
                    view.integer[arc.count] = False
        return view

    def fractional_slots(self, values: Floats) -> set[Index]:
        """The slots whose transitions are fractions in a solution. With none, the solution is a plan."""
        slots = set()
        for _, times in self.slots():
            counts = values[[arc.count for _, arc in times.routes.arcs()]]
            if np.any(np.abs(counts - np.round(counts)) > USED):
                slots.add(times.routes.index)
        return slots

    def plan_that_makes_the_same(self, values: Floats, run: Run) -> Plan | None:
        """The best plan whose slots make what they make in a solution with fractional routes."""
        start = np.full(len(self.program.cost), np.nan)
        made = list(self.columns["made"].values())
        start[made] = np.round(values[made])
        found = self._solve_with_fixed(start, run)
        return None if found is None else self.plan(found)

    def schedule(self, values: Floats, points: Iterable[Point]) -> Schedule:
        """The schedule of a solution. `points` are its transitions, in the order of its plan."""
        remaining = iter(points)
        slots = [
            [self._slot_schedule(clock.unit, times, values, remaining) for times in clock.slots]
            for clock in self.clocks
        ]
        return Schedule(self.program.objective_at(values), slots, self.stock.delivered(values))

    def start_from(self, plan: Plan) -> Floats:
        """The values of a plan's binaries, and NaN for all else."""
        start = np.full(len(self.program.cost), np.nan)
        for clock, slots in zip(self.clocks, plan, strict=True):
            for times, (route, stops) in zip(clock.slots, slots, strict=True):
                routes, made = times.routes, {leg.product for leg in route}
                start[[arc.count for arc in routes.entries.values()]] = [leg in route[:1] for leg in routes.entries]
                start[[arc.count for arc in routes.changes.values()]] = [leg in route[1:] for leg in routes.changes]
                start[list(routes.made.values())] = [grade in made for grade in routes.made]
                if routes.slot.may_stop and routes.stop is not None:
                    start[routes.stop] = stops
        return start

    def values_of(self, plan: Plan, run: Run) -> Floats | None:
        """The best solution that follows a plan. None if the plan cannot be run in this model."""
        return self._solve_with_fixed(self.start_from(plan), run)

    def _solve_with_fixed(self, start: Floats, run: Run) -> Floats | None:
        fixed = copy.copy(self.program)
        fixed.lower = np.where(np.isnan(start), fixed.lower, start).tolist()
        fixed.upper = np.where(np.isnan(start), fixed.upper, start).tolist()
        return solve_program(fixed, replace(run, solver=None), options=LEAN_SEARCH).values

    def _add_unit(self, number: int, legs: Iterable[Leg], kept: Kept) -> ClockBlock:
        unit = self.plant.units[number]
        serves_a_draw = self.plant.serves_a_draw(unit)

        def make_arc(request: ArcRequest) -> Arc | None:
            if (request.family, request.index) in self._dropped:
                return None
            arc = self._make_arc(self, request)
            # Under a draw, the price of a transition's time depends on where it lies in its slot.
            needs_own_price = serves_a_draw and not request.leg.piece.is_single_point
            return with_own_time(self, request.family, request.index, arc) if needs_own_price else arc

        routes, clock = RouteBlock(self, unit, legs, make_arc, self._ordered), ClockBlock(self, unit)
        for at, slot in enumerate(unit.calendar.slots):
            slot_routes = routes.add_slot(slot, kept.get((number, at)))
            transition_time = [term for _, arc in slot_routes.arcs() for term in arc.time]
            clock.add_slot(slot_routes, self._made(unit, slot_routes), transition_time)
        routes.add_period_rules()
        self._hold_previous_plan(clock)
        return clock

    def _hold_previous_plan(self, clock: ClockBlock) -> None:
        hold_run_times(self, clock)
        hold_routes(self, clock)

    def _made(self, unit: UnitModel, routes: SlotRoutes) -> dict[int, int]:
        """For each grade, the binary that says whether a slot makes it."""
        return routes.made

    def _slot_schedule(
        self, unit: UnitModel, times: SlotTimes, values: Floats, points: Iterator[Point]
    ) -> SlotSchedule:
        routes, steps = times.routes, []
        for leg, _ in routes.chosen(values):
            run_time = max(unit.min_run, float(values[times.run_time[leg.product]]))
            start = float(values[times.run_start[leg.product]]) if self.plant.is_drawn(unit, leg.product) else None
            steps.append(Step(leg.origin, leg.product, next(points), run_time, start))
        drains = sum(values[column] for column, _ in routes.drains) > 0.5
        maintained = times.maintenance is not None and routes.stop is not None and values[routes.stop] > 0.5
        stop_at = float(values[times.end]) if maintained and self.plant.crews is not None else None
        return SlotSchedule(steps, bool(drains), bool(maintained), stop_at)
