"""What the masters have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field

from ipsc.core.run import Run
from ipsc.integration.masters.blocks import USED, ArcVariables
from ipsc.integration.masters.cuts import Cut
from ipsc.integration.plant.economics import Economics
from ipsc.integration.transitions.frontier import Leg, Plan
from ipsc.integration.transitions.store import TransitionStore
from ipsc.solvers.linear.program import Solution
from ipsc.solvers.outer_approximation import Proposal

# The run's gap is shared out: so much for the masters' own gap, and so much for doubt about the transitions.
MASTER_SHARE, TRANSITION_SHARE = 0.95, 0.1
# How often a master's relaxation is solved again after the transitions that it uses were sharpened.
MOST_ROOT_ROUNDS = 8


@dataclass
class SearchState:
    """What the search has so far, for every master to build on."""

    economics: Economics
    store: TransitionStore
    price: float
    best_plan: Plan | None = None
    best_profit: float | None = None
    cuts: list[Cut] = field(default_factory=list)
    # Each plan that was tried, with the store's version afterwards.
    tried: dict[Plan, int] = field(default_factory=dict)

    def tolerance(self, profit: float, run: Run) -> float:
        """The money that may stay in doubt on each leg of a plan."""
        economics = self.economics
        usual = len(economics.periods) + len(economics.products)
        legs = max(usual, sum(map(len, self.best_plan or ())))
        return TRANSITION_SHARE * max(run.gap, 1e-9) * max(1.0, abs(profit)) / legs

    def is_news(self, plan: Plan | None) -> bool:
        return plan is not None and self.tried.get(plan) != self.store.version

    def sharpen(self, passages: Iterable[tuple[Leg, ArcVariables]], solution: Solution, run: Run) -> bool:
        """Cut the legs that a linear program uses, at its prices."""
        values, duals = solution.values, solution.duals
        if values is None or duals is None:
            return False
        priced = [(leg, passage.price(duals)) for leg, passage in passages if values[passage.count] > USED]
        return self.store.sharpen_for_master(priced, self.tolerance(solution.objective or 0.0, run), run)


class Master(ABC):
    def __init__(self, findings: SearchState) -> None:
        self.findings, self.economics, self.store = findings, findings.economics, findings.store

    @abstractmethod
    def propose(self, run: Run) -> Proposal[Plan]:
        """A bound and a plan to try. With no plan, this master has done what it can."""
