"""The master for periods that differ, and the last resort for all others."""

from typing import TYPE_CHECKING

from ipsc.core.run import Run
from ipsc.integration.masters.base import Master, SearchState
from ipsc.integration.masters.features import Feature
from ipsc.integration.plant.plan import Plan
from ipsc.solvers.linear.program import Solution
from ipsc.solvers.outer_approximation import Proposal
from ipsc.solvers.process.background import Background

if TYPE_CHECKING:
    from ipsc.integration.masters.sequence.proof import Proof

# In a plant with more possible transitions than this, the search has a few rounds before any branching.
FEW_ARCS, OPENING_ROUNDS = 400, 3
# Work that is over in this time needs no search beside it.
QUICK_SECONDS = 0.3
# However quick the steps of the proof are, the search may end a round once it has waited so long.
MOST_SECONDS_WITHOUT_SEARCH = 1.0


class SequenceMaster(Master):
    """Works on the proof in the background.

    Meanwhile the search for better plans has the other core. Each better plan or bound is proposed as it comes.
    If the case fixes `search_rounds`, those all come first, and nothing then depends on which core is faster.
    """

    supports = frozenset(
        [
            Feature.SEVERAL_UNITS,
            Feature.SEVERAL_DUE_DATES,
            Feature.DEMAND_CLASSES,
            Feature.VALUES_BY_PERIOD,
            Feature.TANKS,
            Feature.DRAWS,
            Feature.EMPTY_SLOTS,
            Feature.FLOATING_STOPS,
            Feature.CREWS,
            Feature.HELD_PERIODS,
            Feature.RUNS_ON,
            Feature.MANY_PRODUCTS,
        ]
    )

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._is_repeatable = state.plant.problem.search_rounds is not None
        arcs = sum(len(unit.pairs) * len(unit.calendar.slots) for unit in state.plant.units)
        self._opening_rounds = OPENING_ROUNDS if arcs > FEW_ARCS and not self._is_repeatable else 0
        self._proof: Proof | None = None
        self._step: Background[Solution | None] | None = None
        self._proposed_bound: float | None = None
        # When the search last ended a round. It is owed one after a series of quick steps.
        self._searched_at = 0.0

    def propose(self, run: Run) -> Proposal[Plan]:
        """Returns as soon as there is news."""
        state = self.state
        while self._is_repeatable and state.rounds_left and not run.stop:
            state.note_bound(None)
            if plan := state.search_round(run):
                return Proposal(None, plan)
        while True:
            proof, step = self._work_under_way(run)
            if self._is_repeatable:
                step.wait(run)
            elif proof.milp is not None:
                proof.milp.offer_best_plan(run)
            if terms := self._terms_of_search(step, run):
                plan = state.search_round(terms)
                if not terms.stop:
                    self._searched_at = run.elapsed
                proposal = self._news(proof, plan)
            else:
                found, self._step = step.result(), None
                proposal = proof.after_step(found, run) or self._news(proof, None)
            if proposal:
                return proposal

    def close(self) -> None:
        """End the work in the background."""
        if self._step is not None:
            self._step.cancel()
            self._step = None

    def _work_under_way(self, run: Run) -> tuple["Proof", Background[Solution | None]]:
        # Only now, since plants that another master takes need no SciPy, which is slow to load.
        from ipsc.integration.masters.sequence.proof import Proof

        proof = self._proof
        if proof is None or proof.is_void or (self._step is None and proof.is_outdated):
            self.close()
            self._proof = proof = Proof(self.state)
            self._proposed_bound, self._searched_at = None, run.elapsed
        if self._step is None:
            self._step = Background(proof.next_step(run), run)
        return proof, self._step

    def _terms_of_search(self, step: Background[Solution | None], run: Run) -> Run | None:
        """None if it is time to look at the step. A round mostly ends with the step, so that the proof can go on."""
        if run.stop or self._is_repeatable:
            return None
        self.state.note_bound(self._proposed_bound)
        if self._opening_rounds and self.state.best_plan is not None:
            self._opening_rounds -= 1
            return run
        if run.elapsed - self._searched_at > MOST_SECONDS_WITHOUT_SEARCH and self.state.best_plan is not None:
            return run if not step.finishes_within(0.0) else None
        return None if step.finishes_within(QUICK_SECONDS) else step.until_done(run)

    def _news(self, proof: "Proof", plan: Plan | None) -> Proposal[Plan] | None:
        """A better bound alone is proposed with the best plan, since a proposal with no plan ends the search."""
        bound, plan = proof.bound, plan or (proof.milp.new_plan() if proof.milp else None)
        has_fallen = bound is not None and (self._proposed_bound is None or bound < self._proposed_bound)
        if plan is None and not (has_fallen and self.state.best_plan):
            return None
        self._proposed_bound = bound
        self.state.note_bound(bound)
        return Proposal(bound, plan or self.state.best_plan)
