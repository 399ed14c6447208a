"""What the masters have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import ClassVar

from ipsc.core.run import Run
from ipsc.integration.masters.features import Feature
from ipsc.integration.masters.rounding_cuts import RoundingCut
from ipsc.integration.plant.plan import Plan, legs_in
from ipsc.integration.plant.plant import Plant
from ipsc.integration.plant.transitions import PlantTransitions, PricedLeg
from ipsc.solvers.outer_approximation import Proposal

# The run's gap is shared out: so much for the masters' own gap, and so much for the gaps of the transitions' curves.
MASTER_SHARE, TRANSITION_SHARE = 0.95, 0.1
# How often a master's relaxation is solved again after the transitions that it uses were sharpened.
MOST_ROOT_ROUNDS = 8


@dataclass
class SearchState:
    """What the search has so far, for every master to build on."""

    plant: Plant
    transitions: PlantTransitions
    # For each unit, what its time would be worth if transitions took none.
    time_prices: list[float]
    best_plan: Plan | None = None
    best_profit: float | None = None
    # By unit, the usual price of time in the best plan.
    plan_prices: dict[int, float] = field(default_factory=dict)
    # Runs one round of the search near the best plan, and gives a plan that looks better if it finds one.
    search_round: Callable[[Run], Plan | None] = field(default=lambda _: None)
    # Whether that search runs from the start. Only then is a rough first plan worth building on.
    searches_near_plans: bool = False
    # The relative gap of a master that is still at work. A plan's transitions are solved only as well as that needs.
    open_gap: float = 0.0
    cuts: list[RoundingCut] = field(default_factory=list)
    # Each plan that was tried, with the version of the transitions afterwards.
    tried: dict[Plan, int] = field(default_factory=dict)

    @property
    def latest_time_prices(self) -> list[float]:
        """For each unit, the price of time in the best plan, or else the first price."""
        return [self.plan_prices.get(unit, price) for unit, price in enumerate(self.time_prices)]

    def tolerance(self, profit: float, run: Run) -> float:
        """The gap, in money, that may stay open on each leg of a plan."""
        market = self.plant.market
        usual = len(market.periods) * len(self.plant.units) + len(market.products)
        legs = max(usual, sum(1 for _ in legs_in(self.best_plan or ())))
        return TRANSITION_SHARE * max(run.gap, self.open_gap, 1e-9) * max(1.0, abs(profit)) / legs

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
