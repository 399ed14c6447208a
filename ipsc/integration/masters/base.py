"""What the masters have in common."""

import math
import statistics
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from ipsc.core.outcome import relative_gap
from ipsc.core.run import Run
from ipsc.integration.masters.features import Feature
from ipsc.integration.masters.rounding_cuts import RoundingCut
from ipsc.integration.plant.plan import Plan, legs_in
from ipsc.integration.plant.plant import Plant
from ipsc.integration.plant.transitions import PlantTransitions, PricedLeg
from ipsc.integration.transitions.frontier import Pair
from ipsc.solvers.outer_approximation import Proposal

# The run's gap is shared out: so much for the masters' own gap, and so much for the gaps of the transitions' curves.
MASTER_SHARE, TRANSITION_SHARE = 0.95, 0.1
# How often a master's relaxation is solved again after the transitions that it uses were sharpened.
MOST_ROOT_ROUNDS = 8
# However far the bound is, transitions are solved as well as this gap needs.
LOOSEST_GAP = 0.01
# A batch has NLPs with so many states together, and never fewer than so many NLPs.
STATES_PER_BATCH, LEAST_BATCH = 200, 8


@dataclass
class SearchState:
    """What the search has so far, for every master to build on."""

    plant: Plant
    transitions: PlantTransitions
    # For each unit, what its time would be worth if transitions took none.
    time_prices: list[float]
    best_plan: Plan | None = None
    best_profit: float | None = None
    # By unit, the price of time of each transition in the best plan.
    plan_prices: dict[int, list[float]] = field(default_factory=dict)
    # Runs one round of the search near the best plan, and gives a plan that looks better if it finds one.
    search_round: Callable[[Run], Plan | None] = field(default=lambda _: None)
    # How many more rounds it may run.
    rounds_left: float = math.inf
    # Whether that search runs from the start. Only then is a rough first plan worth building on.
    searches_near_plans: bool = False
    # The relative gap of a master that is still at work. A plan's transitions are solved only as well as that needs.
    open_gap: float = 0.0
    cuts: list[RoundingCut] = field(default_factory=list)
    # What went wrong on the way, each said once.
    notes: dict[str, None] = field(default_factory=dict)
    # Each plan that was tried, with the version of the transitions afterwards.
    tried: dict[Plan, int] = field(default_factory=dict)

    @property
    def prices_in_use(self) -> list[list[float]]:
        """For each unit, the prices of time in the best plan, or else the first price."""
        return [self.plan_prices.get(unit, [price]) for unit, price in enumerate(self.time_prices)]

    @property
    def latest_time_prices(self) -> list[float]:
        """For each unit, the median of those."""
        return [statistics.median_low(prices) for prices in self.prices_in_use]

    @property
    def batch(self) -> int:
        """How many NLPs take about as long as a round of the search. Their time is judged by the number of states."""
        states = [unit.steady_states.model.n_states for unit in self.plant.units if unit.steady_states is not None]
        return max(LEAST_BATCH, STATES_PER_BATCH // max(states, default=1))

    def tolerance(self, profit: float, run: Run) -> float:
        """The gap, in money, that may stay open on each leg of a plan."""
        market = self.plant.market
        usual = len(market.periods) * len(self.plant.units) + len(market.products)
        legs = max(usual, sum(1 for _ in legs_in(self.best_plan or ())))
        return TRANSITION_SHARE * max(run.gap, self.open_gap, 1e-9) * max(1.0, abs(profit)) / legs

    def note_bound(self, bound: float | None) -> None:
        """While a master is at work, transitions are solved only as well as the gap to this bound needs."""
        gap = relative_gap(self.best_profit, bound)
        self.open_gap = LOOSEST_GAP if gap is None else min(LOOSEST_GAP, gap)

    def give_first_cuts(self, run: Run, pairs: Sequence[tuple[int, Pair]] | None = None) -> None:
        """To all new transitions, or to these, each listed with its unit."""
        for number, (store, in_use) in enumerate(zip(self.transitions.stores, self.prices_in_use, strict=True)):
            # An early plan wastes time and so overrates it. The price with free transitions counts as much.
            prices = in_use + [self.time_prices[number]] * (len(in_use) - 1)
            store.first_cuts(prices, run, None if pairs is None else [pair for unit, pair in pairs if unit == number])

    def is_untried(self, plan: Plan | None) -> bool:
        """Whether timing this plan could give anything new."""
        return plan is not None and self.tried.get(plan) != self.transitions.version

    def sharpen(self, priced: Iterable[PricedLeg], profit: float | None, run: Run) -> bool:
        """Cut the legs that a master uses, at its prices. False if none had a gap."""
        return self.transitions.sharpen_for_master(priced, self.tolerance(profit or 0.0, run), run)


class Master(ABC):
    """A relaxation over the transitions' outer curves. It gives bounds, and plans to try."""

    # A plant with any other feature is never given to this master.
    supports: ClassVar[frozenset[Feature]]

    def __init__(self, state: SearchState) -> None:
        self.state = state

    @abstractmethod
    def propose(self, run: Run) -> Proposal[Plan]:
        """A bound and a plan to try. With no plan, this master has done what it can."""

    def close(self) -> None:  # noqa: B027
        """End any work that goes on between proposals."""
