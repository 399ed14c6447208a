"""The parts that the outer-approximation loop runs for this kind."""

from collections.abc import Callable
from dataclasses import replace

from ipsc.core.outcome import grade
from ipsc.core.run import Run
from ipsc.integration.masters import pattern_master
from ipsc.integration.masters.base import Master, SearchState
from ipsc.integration.masters.blocks import first_price
from ipsc.integration.masters.flow_master import FlowMaster
from ipsc.integration.masters.sequence_master import SequenceMaster
from ipsc.integration.plant.economics import Economics
from ipsc.integration.problem import IpscProblem
from ipsc.integration.search.timing import Schedule, Step, best_schedule
from ipsc.integration.transitions.store import Leg, Plan, TransitionStore
from ipsc.solvers.outer_approximation import Evaluation, Proposal

MOST_HALVINGS = 4
# With more products the flow relaxation closes most gaps sooner than the patterns do.
FEW_PRODUCTS = 8


class Decomposition:
    def __init__(
        self,
        problem: IpscProblem,
        economics: Economics,
        store: TransitionStore,
        replays: Callable[[Step], bool],
        run: Run,
    ) -> None:
        self._store, self._replays, self._refine = store, replays, problem.collocation.refine
        self._findings = SearchState(economics, store, first_price(economics, run))
        self._masters = [master(self._findings) for master in masters_for(problem, economics)]
        self._bound = 0.0
        self._price: float | None = None

    def propose(self, best: float | None, run: Run) -> Proposal[Plan]:
        """Each master goes on until it has nothing new, and then hands over to a more exact one."""
        store = self._store
        store.first_cuts(self._findings.price, run)
        if self._price is not None:
            store.sweep(self._price, self._findings.tolerance(self._bound, run), run)
        bounds: list[float] = []
        voided = store.refuted
        while not run.stop:
            store.refuted = False
            proposal = self._masters[0].propose(run)
            if store.refuted:
                bounds, voided = [], True
            elif proposal.bound is not None and not store.pairs("abandoned"):
                bounds.append(proposal.bound)
            self._bound, bound = proposal.bound or self._bound, min(bounds, default=None)
            if proposal.candidate or grade(best, bound, "max", run.gap) == "optimal" or len(self._masters) == 1:
                stop = "solver_error" if store.failures and proposal.stop == "converged" else proposal.stop
                return Proposal(bound, proposal.candidate, stop, voided)
            self._masters.pop(0)
        return Proposal(min(bounds, default=None), None, run.stop or "time_limit", voided)

    def evaluate(self, plan: Plan, run: Run) -> Evaluation[Schedule]:
        findings, store = self._findings, self._store
        schedule = None
        if self._has_transitions(plan, run):
            schedule = best_schedule(plan, findings.economics, store, findings.tolerance(self._bound, run), run)
        findings.tried[plan] = store.version
        if schedule is None or (findings.best_profit is not None and schedule.profit <= findings.best_profit):
            return Evaluation(voids_bound=store.refuted)
        if self._refined_any(schedule):
            store.first_cuts(findings.price, run)
            again = self._on_present_pieces(plan)
            return replace(self.evaluate(again, run) if again else Evaluation(), voids_bound=True)
        findings.best_plan, findings.best_profit = plan, schedule.profit
        self._price = schedule.price
        return Evaluation(schedule.profit, schedule, store.refuted)

    def _has_transitions(self, plan: Plan, run: Run) -> bool:
        """One whose NLPs have all failed stays in the masters until it is wanted, and then has one more try."""
        unsolved = [leg for route in plan for leg in route if not leg.piece.points]
        self._store.sharpen([(leg, 0.5 * self._findings.price + 1.0) for leg in unsolved], 0.0, run)
        for leg in unsolved:
            if not leg.piece.frontier.points and leg.piece.frontier.state == "open" and not run.stop:
                leg.piece.frontier.rule_out("abandoned")
                self._store.version += 1
        return all(leg.piece.points for leg in unsolved)

    def _refined_any(self, schedule: Schedule) -> bool:
        """Re-simulate the chosen transitions. Only one that fails gets a finer mesh."""
        refined = False
        for step in (step for steps in schedule.periods for step in steps):
            frontier = self._store.frontiers[step.origin, step.product]
            if step.point in frontier.replayed or frontier.state == "new" or not self._refine:
                continue
            if self._replays(step):
                frontier.replayed.add(step.point)
            elif frontier.halvings < MOST_HALVINGS:
                frontier.start_again_on_finer_mesh()
                refined = True
        return refined

    def _on_present_pieces(self, plan: Plan) -> Plan | None:
        def present(leg: Leg) -> Leg | None:
            return (
                leg if leg.piece in leg.piece.frontier.pieces else self._store.best_leg(leg[:2], self._findings.price)
            )

        routes = tuple(tuple(new for leg in route if (new := present(leg)) and new.piece.points) for route in plan)
        return routes if list(map(len, routes)) == list(map(len, plan)) else None


def masters_for(problem: IpscProblem, economics: Economics) -> list[type[Master]]:
    if problem.master == "sequence" or not economics.has_one_due_date:
        return [SequenceMaster]
    products = len(economics.products)
    if economics.runs_on or products > pattern_master.MOST_PRODUCTS:
        return [FlowMaster, SequenceMaster]
    exact = pattern_master.PatternMaster
    return [exact] if products <= FEW_PRODUCTS else [FlowMaster, exact]
