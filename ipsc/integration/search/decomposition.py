"""The parts that the outer-approximation loop runs for this kind."""

from ipsc.core.outcome import grade
from ipsc.core.run import Run
from ipsc.integration.masters import pattern_master
from ipsc.integration.masters.base import Master, SearchState
from ipsc.integration.masters.blocks import first_price
from ipsc.integration.masters.flow_master import FlowMaster
from ipsc.integration.masters.sequence_master import SequenceMaster
from ipsc.integration.plant.economics import Economics
from ipsc.integration.problem import IpscProblem
from ipsc.integration.search.first_plans import first_plans
from ipsc.integration.search.timing import Schedule, best_schedule
from ipsc.integration.transitions.frontier import Leg, Plan
from ipsc.integration.transitions.store import TransitionStore
from ipsc.solvers.outer_approximation import Evaluation, Proposal

# With more products the flow relaxation closes most gaps sooner than the patterns do.
FEW_PRODUCTS = 8


class Decomposition:
    """A candidate is a master's plan, or one of the first plans, which come already timed and checked."""

    def __init__(self, problem: IpscProblem, economics: Economics, store: TransitionStore, run: Run) -> None:
        self._store = store
        self._findings = SearchState(economics, store, first_price(economics, run))
        self._masters = [master(self._findings) for master in masters_for(problem, economics)]
        self._first_plans = first_plans(economics, store, self._findings.price, run)
        self._bound = 0.0
        self._price: float | None = None
        # The store's corrections that the loop has been told of.
        self._corrections = 0

    def propose(self, best: float | None, run: Run) -> Proposal[Plan | Schedule]:
        """Each master goes on until it has nothing new, and then hands over to a more exact one."""
        if schedule := next(self._first_plans, None):
            return Proposal(None, schedule)
        store = self._store
        store.first_cuts(self._findings.price, run)
        if self._price is not None:
            store.sweep(self._price, self._findings.tolerance(self._bound, run), run)
        bounds: list[float] = []
        voided = self._was_corrected()
        while not run.stop:
            proposal = self._masters[0].propose(run)
            if self._was_corrected():
                bounds, voided = [], True
            elif proposal.bound is not None and not store.pairs("abandoned"):
                bounds.append(proposal.bound)
            self._bound, bound = proposal.bound or self._bound, min(bounds, default=None)
            if proposal.candidate or grade(best, bound, "max", run.gap) == "optimal" or len(self._masters) == 1:
                failed = store.failures or store.pairs("abandoned")
                stop = "solver_error" if failed and proposal.stop == "converged" else proposal.stop
                return Proposal(bound, proposal.candidate, stop, voided)
            self._masters.pop(0)
        return Proposal(min(bounds, default=None), None, run.stop or "time_limit", voided)

    def evaluate(self, candidate: Plan | Schedule, run: Run) -> Evaluation[Schedule]:
        """The best timing of a plan, if it is better than those before it and passes its replay."""
        schedule = candidate if isinstance(candidate, Schedule) else self._improving_schedule(candidate, run)
        return Evaluation(schedule.profit if schedule else None, schedule, self._was_corrected())

    def _was_corrected(self) -> bool:
        """Whether a cut has turned out to be wrong since this was last asked."""
        before, self._corrections = self._corrections, self._store.corrections
        return self._corrections > before

    def _improving_schedule(self, plan: Plan, run: Run) -> Schedule | None:
        findings, store = self._findings, self._store
        schedule = None
        if store.require_points([leg for route in plan for leg in route], 0.5 * findings.price + 1.0, run):
            schedule = best_schedule(plan, findings.economics, store, findings.tolerance(self._bound, run), run)
        findings.tried[plan] = store.version
        if schedule is None or (findings.best_profit is not None and schedule.profit <= findings.best_profit):
            return None
        steps = [step for period in schedule.periods for step in period]
        confirmed = [store.confirm((step.origin, step.product), step.point) for step in steps]
        if not all(confirmed):
            store.first_cuts(findings.price, run)
            again = self._on_present_pieces(plan)
            return self._improving_schedule(again, run) if again else None
        findings.best_plan, findings.best_profit = plan, schedule.profit
        self._price = schedule.price
        return schedule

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
