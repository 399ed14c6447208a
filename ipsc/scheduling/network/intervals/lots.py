"""Which batches the interval model schedules: their sizes, and how many there may be of each."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from ipsc.scheduling.network.parts import Order
from ipsc.scheduling.network.problem import NetworkProblem
from ipsc.scheduling.network.stepped import Recipe, SteppedPlant

MOST_BATCHES = 3_000
# The stock of a material is limited pair by pair among the batches that give or take it, and so is cleaning.
MOST_PAIRS = 100_000
# Each pass gives valid limits on the counts, so stopping early is safe.
MOST_PASSES = 200
SLACK = 1e-9


@dataclass(eq=False)
class Lot:
    """From `least` to `most` batches of one size, each of which runs by one of the `recipes` of one task."""

    recipes: list[Recipe]
    size: float
    least: int
    most: int

    @property
    def inputs(self) -> dict[str, float]:
        """What one batch takes of each material."""
        return {name: share * self.size for name, share in self.recipes[0].what.consumes.items() if share}

    @property
    def outputs(self) -> dict[str, float]:
        """What one batch gives of each material."""
        return {name: share * self.size for name, share in self.recipes[0].what.produces.items() if share}


def exact_lots(problem: NetworkProblem, plant: SteppedPlant) -> list[Lot] | None:
    """Lots that include an optimal schedule, or None if the interval model cannot stand for this case."""
    if not _has_only_supported_features(problem):
        return None
    lots: list[Lot] | None
    if all(recipe.terms.min_batch == recipe.terms.max_batch for recipe in plant.recipes.values()):
        lots = _lots_of_fixed_batches(problem, plant)
    else:
        lots = _single_batches(problem, plant)
    if lots is None or not is_small_enough(problem, lots):
        return None
    soft_orders = [order for order in problem.orders if order.late_cost is not None]
    return lots if all(sole_source(problem, plant, lots, order) for order in soft_orders) else None


def sole_source(problem: NetworkProblem, plant: SteppedPlant, lots: list[Lot], order: Order) -> Lot | None:
    """The one lot whose batches fill this order in turn, if nothing else gives, takes or limits its material."""
    name = order.material
    makers = [lot for lot in lots if name in lot.outputs]
    complications = [
        len(makers) != 1 or (makers[0].most > 1 and len(makers[0].recipes) > 1),
        any(name in lot.inputs for lot in lots),
        any(other.material == name and other is not order for other in problem.orders),
        problem.materials[name].initial or any(load.material == name for load in problem.deliveries),
        problem.own_storage(name) < math.inf or name in plant.max_wait,
        problem.due(order) > problem.time.horizon,
    ]
    return None if any(complications) else makers[0]


def room_for(plant: SteppedPlant, material: str) -> float:
    """The most of a material that can ever be kept outside the units, or thrown away."""
    problem = plant.problem
    if problem.materials[material].disposal_cost is not None:
        return math.inf
    return plant.storage[material] + sum(tank.capacity for tank in problem.tanks.values() if material in tank.materials)


def _has_only_supported_features(problem: NetworkProblem) -> bool:
    materials, tasks = problem.materials.values(), problem.tasks.values()
    unsupported = [
        "profit" in problem.network.goals,
        bool(problem.tanks),
        any(unit.holds for unit in problem.units.values()),
        any(material.disposal_cost is not None for material in materials),
        any(task.spread or task.released_after for task in tasks),
        any(terms.wear for task in tasks for terms in task.units.values()),
        any(task.utilities for task in tasks) and any(stop.pause for stop in problem.breaks),
    ]
    if "cost" in problem.network.goals:
        unsupported.append(any(material.holding_cost for material in materials))
        for utility in problem.utilities.values():
            unsupported.append(utility.price < 0 or any(change.price is not None for change in utility.changes))
    return not any(unsupported)


def _spare_batches_never_help(problem: NetworkProblem, plant: SteppedPlant) -> bool:
    """Otherwise a batch that no order needs may have to empty a store, or may shorten the cleaning."""
    has_room = all(room == math.inf for room in plant.storage.values())
    return has_room and not plant.max_wait and "cleaning" not in problem.network.goals


def _lots_of_fixed_batches(problem: NetworkProblem, plant: SteppedPlant) -> list[Lot]:
    by_size: dict[tuple[str, float], list[Recipe]] = defaultdict(list)
    for recipe in plant.recipes.values():
        by_size[recipe.task, recipe.terms.max_batch].append(recipe)
    lots = [
        Lot(recipes, size, least=0, most=sum(plant.grid.steps // recipe.steps for recipe in recipes))
        for (_, size), recipes in by_size.items()
    ]
    counts = _Counts(problem, plant, lots)
    for _ in range(MOST_PASSES):
        before = [(lot.least, lot.most) for lot in lots]
        # Limits pass down a chain of tasks and back up, so both orders are taken.
        for lot in [*lots, *reversed(lots)]:
            counts.tighten(lot)
        if before == [(lot.least, lot.most) for lot in lots]:
            break
    return [lot for lot in lots if lot.most]


class _Counts:
    """Limits the number of batches of each lot by the supply of its inputs and by the need for its outputs."""

    def __init__(self, problem: NetworkProblem, plant: SteppedPlant, lots: list[Lot]) -> None:
        self.wanted, self.ordered = ordered_amounts(problem.orders), ordered_amounts(problem.binding_orders)
        self.supplied = supplied_amounts(plant)
        self.initial = {name: material.initial for name, material in problem.materials.items()}
        self.no_spares = _spare_batches_never_help(problem, plant)
        self.makers: dict[str, list[tuple[Lot, float]]] = defaultdict(list)
        self.takers: dict[str, list[tuple[Lot, float]]] = defaultdict(list)
        for lot in lots:
            for name, amount in lot.outputs.items():
                self.makers[name].append((lot, amount))
            for name, amount in lot.inputs.items():
                self.takers[name].append((lot, amount))

    def tighten(self, lot: Lot) -> None:
        for name, amount in lot.inputs.items():
            available = self.supplied[name] + sum(maker.most * given for maker, given in self.makers[name])
            lot.most = math.floor(min(lot.most, available / amount + SLACK))
        useful = 0
        for name, amount in lot.outputs.items():
            # A delivery may come too late to be of use, so only the initial stock lowers the greatest need.
            greatest_need = self.wanted[name] + sum(taker.most * taken for taker, taken in self.takers[name])
            useful = max(useful, _batches_for(greatest_need - self.initial[name], amount))
            least_need = self.ordered[name] + sum(taker.least * taken for taker, taken in self.takers[name])
            others = sum(maker.most * given for maker, given in self.makers[name] if maker is not lot)
            lot.least = max(lot.least, _batches_for(least_need - self.supplied[name] - others, amount))
        if self.no_spares:
            lot.most = min(lot.most, useful)
        # If more are needed than are possible, the model's balances show that there is no schedule.
        lot.least = min(lot.least, lot.most)


def _single_batches(problem: NetworkProblem, plant: SteppedPlant) -> list[Lot] | None:
    """One batch of each task, where that covers the orders, as in a job shop whose batch sizes are left free.

    Let each material be in stock from the start or come from one task, with no limit on storage. The first batch of
    each task then follows the first batch of each of its suppliers, and could make all that the later ones make.
    """
    by_amount = any(use.per_amount for task in problem.tasks.values() for use in task.utilities.values())
    if len(problem.binding_orders) < len(problem.orders):
        return None
    if by_amount or problem.deliveries or not _spare_batches_never_help(problem, plant):
        return None
    maker: dict[str, str] = {}
    for name, task in problem.tasks.items():
        for material in task.produces:
            if material in maker or problem.materials[material].initial or not task.produces[material]:
                return None
            maker[material] = name
    sizes = _needed_sizes(problem, maker)
    if sizes is None:
        return None
    lots = []
    for name, size in sizes.items():
        recipes = [plant.recipes[name, unit] for unit in problem.tasks[name].units]
        if not all(fits(recipe, size) for recipe in recipes):
            return None
        # Two batches on different units could be quick for one order and cheap for the rest.
        if len(recipes) > 1 and "cost" in problem.network.goals:
            return None
        lots.append(Lot(recipes, size, least=1, most=1))
    return lots


def _needed_sizes(problem: NetworkProblem, maker: dict[str, str]) -> dict[str, float] | None:
    """The least that each task must process for the orders, or None if the tasks form a recycle."""
    takers = defaultdict(list)
    for name, task in problem.tasks.items():
        for material in task.consumes:
            takers[material].append(name)
    needs, sizes, waiting = ordered_amounts(problem.orders), dict[str, float](), dict(problem.tasks)
    while waiting:
        ready = [
            name
            for name, task in waiting.items()
            if not any(taker in waiting for material in task.produces for taker in takers[material])
        ]
        if not ready:
            return None
        for name in ready:
            task = waiting.pop(name)
            size = max((needs[material] / share for material, share in task.produces.items()), default=0.0)
            for material, share in task.consumes.items():
                needs[material] += share * size
            if size:
                sizes[name] = size
    return sizes


def is_small_enough(problem: NetworkProblem, lots: list[Lot]) -> bool:
    """Whether the interval model of these lots stays within its limits on size."""
    sharing: dict[tuple[str, str], int] = defaultdict(int)
    for lot in lots:
        for name in {*lot.inputs, *lot.outputs}:
            if not problem.materials[name].endless:
                sharing["material", name] += lot.most
        for recipe in lot.recipes:
            if recipe.unit in problem.cleaning:
                sharing["unit", recipe.unit] += lot.most
    pairs = sum(count**2 for count in sharing.values())
    return sum(lot.most for lot in lots) <= MOST_BATCHES and pairs <= MOST_PAIRS


def fits(recipe: Recipe, size: float) -> bool:
    """Whether the recipe allows a batch of this size."""
    return recipe.terms.min_batch * (1 - SLACK) <= size <= recipe.terms.max_batch * (1 + SLACK)


def _batches_for(amount: float, each: float) -> int:
    return math.ceil(min(amount / each, 1e15) - SLACK) if amount > 0 else 0


def ordered_amounts(orders: Iterable[Order]) -> dict[str, float]:
    """What these orders take of each material."""
    ordered: dict[str, float] = defaultdict(float)
    for order in orders:
        ordered[order.material] += order.amount
    return ordered


def supplied_amounts(plant: SteppedPlant) -> dict[str, float]:
    """The initial stock of each material, plus its deliveries within the horizon."""
    supplied = {name: material.initial for name, material in plant.problem.materials.items()}
    for point, loads in plant.arrivals.items():
        if point <= plant.grid.steps:
            for name, amount in loads:
                supplied[name] += amount
    return supplied
