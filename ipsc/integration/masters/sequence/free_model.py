"""The same plant if all its transitions and start-ups were allowed, free and instant."""

import statistics
from typing import NamedTuple

from ipsc.core.run import Run
from ipsc.integration.masters.blocks.clock import ClockBlock
from ipsc.integration.masters.blocks.held import hold_run_times
from ipsc.integration.masters.blocks.routes import SlotRoutes
from ipsc.integration.masters.relaxation import solve_relaxed
from ipsc.integration.masters.sequence.model import SequenceModel
from ipsc.integration.plant.plant import Plant, UnitModel
from ipsc.integration.transitions.curves import rounded
from ipsc.integration.transitions.frontier import Leg, Point
from ipsc.integration.transitions.known import KnownTransitions


class FreeModel(SequenceModel):
    """The order of products then matters only under a draw. The route of any other unit has a single grade, which
    stands for all of them, so that the model grows with the products and not with their pairs.
    """

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant, [_free_legs(plant, unit) for unit in plant.units])

    def _hold_previous_plan(self, clock: ClockBlock) -> None:
        hold_run_times(self, clock)

    def _made(self, unit: UnitModel, routes: SlotRoutes) -> dict[int, int]:
        """made[j] <= used <= the sum of made"""
        if self.plant.serves_a_draw(unit):
            return routes.made
        made = {}
        for grade in unit.grades:
            index = (*routes.index, unit.node_labels[grade])
            made[grade] = self.variable("made_in_any_order", index, upper=1.0, integer=unit.min_run > 0)
            self.row("made_if_used", index, [(made[grade], 1.0), (routes.used, -1.0)], upper=0.0)
        any_made = [(column, 1.0) for column in made.values()]
        self.row("used_if_made", routes.index, [*any_made, (routes.used, -1.0)], lower=0.0)
        return made


class FreeRelaxation(NamedTuple):
    """What the relaxation of the free model says, before any transition is solved."""

    # For each unit, the usual price of its time. Its transitions are first solved at this price.
    time_prices: list[float]
    # No plan with free transitions earns more.
    profit: float | None = None
    # The same, if it holds for the real plant too.
    bound: float | None = None


def relax_free_model(plant: Plant, run: Run) -> FreeRelaxation:
    """It gives a bound unless a transition can earn money, or can serve to fill a least uptime."""
    model = FreeModel(plant)
    found = solve_relaxed(model.program, run)
    if found.duals is None:
        return FreeRelaxation([0.0] * len(plant.units))
    prices = []
    for clock in model.clocks:
        by_period = [times.time_price(found.duals) for times in clock.slots if times.routes.slot.part == 1]
        prices.append(rounded(statistics.median_high(by_period or [0.0])))
    return FreeRelaxation(prices, found.bound, None if any(map(_transitions_may_pay, plant.units)) else found.bound)


def _transitions_may_pay(unit: UnitModel) -> bool:
    case = unit.case
    if case.maintenance.enabled and case.maintenance.min_uptime > 0:
        return True
    if unit.steady_states is not None:
        # What settling inside a band costs above the grade's running cost may be negative.
        return unit.steady_states.least_running_cost < 0 or any(unit.steady_states.reactor.bands.values())
    return case.constant("running_cost") + case.constant("transition_cost_rate") < 0


def _free_legs(plant: Plant, unit: UnitModel) -> list[Leg]:
    grades = unit.grades if plant.serves_a_draw(unit) else unit.grades[:1]
    origins = {*grades, unit.cold, unit.first_node}
    pairs = [(origin, grade) for origin in sorted(origins) for grade in grades]
    return KnownTransitions.of_points((pair, Point(0.0, 0.0)) for pair in pairs).legs()
