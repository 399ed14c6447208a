"""The same plant if all its transitions and start-ups were allowed, free and instant."""

import statistics

from ipsc.core.run import Run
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


def free_time_prices(plant: Plant, run: Run) -> list[float]:
    """For each unit, the usual price of its time if transitions took none. They are first solved at this price."""
    model = FreeModel(plant)
    duals = solve_relaxed(model.program, run).duals
    if duals is None:
        return [0.0] * len(plant.units)
    prices = [
        [times.time_price(duals) for times in clock.slots if times.routes.slot.part == 1] for clock in model.clocks
    ]
    return [rounded(statistics.median_high(by_slot or [0.0])) for by_slot in prices]


def _free_legs(plant: Plant, unit: UnitModel) -> list[Leg]:
    grades = unit.grades if plant.serves_a_draw(unit) else unit.grades[:1]
    origins = {*grades, unit.cold, unit.first_node}
    pairs = [(origin, grade) for origin in sorted(origins) for grade in grades]
    return KnownTransitions.of_points((pair, Point(0.0, 0.0)) for pair in pairs).legs()
