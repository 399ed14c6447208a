"""The parts that the outer-approximation loop runs for this kind."""

from contextlib import closing

from ipsc.core.outcome import grade
from ipsc.core.run import Run
from ipsc.integration.masters.base import Master, SearchState
from ipsc.integration.masters.features import features_of
from ipsc.integration.masters.flow.master import FlowMaster
from ipsc.integration.masters.patterns.master import PatternMaster
from ipsc.integration.masters.sequence.free_model import FreeRelaxation, relax_free_model
from ipsc.integration.masters.sequence.master import SequenceMaster
from ipsc.integration.masters.wheel.cycle import Wheel
from ipsc.integration.masters.wheel.master import WheelMaster
from ipsc.integration.plant.plan import Plan, Schedule, SlotPlan, legs_in
from ipsc.integration.plant.plant import Plant
from ipsc.integration.plant.transitions import PlantTransitions
from ipsc.integration.search.first_plans import first_plans
from ipsc.integration.search.improvement.rounds import PlanSearch
from ipsc.integration.search.timing import best_schedule
from ipsc.integration.transitions.curves import rounded
from ipsc.integration.transitions.frontier import Leg
from ipsc.solvers.outer_approximation import Evaluation, Proposal, Search, outer_approximation

# With more products the flow relaxation closes most gaps sooner than the patterns do.
FEW_PRODUCTS = 8
# A solve that has taken less than this does not say what it is doing.
QUIET_SECONDS = 2.0


def find_best_plan(plant: Plant, transitions: PlantTransitions, free: FreeRelaxation, run: Run) -> Search[Schedule]:
    """Run the outer-approximation loop on a plant. `free` is its `first_relaxation`."""
    with closing(Decomposition(plant, transitions, free, run)) as parts:
        search = outer_approximation(parts, "max", run)
    search.notes += parts.notes
    return search


class Decomposition:
    """A candidate is a plan, or one of the first schedules, which come already timed and checked."""

    def __init__(self, plant: Plant, transitions: PlantTransitions, free: FreeRelaxation, run: Run) -> None:
        self._transitions = transitions
        self._first_bound = free.bound
        self._state = SearchState(plant, transitions, free.time_prices)
        self.notes = self._state.notes
        self._state.search_round = PlanSearch(self._state).next_round
        self._masters = [master(self._state) for master in masters_for(plant)]
        self._state.searches_near_plans = isinstance(self._masters[0], SequenceMaster)
        self._first_plans = first_plans(self._state, run, free.bound)
        self._bound = free.profit or 0.0
        # The corrections that the loop has been told of.
        self._corrections = 0

    def propose(self, best: float | None, run: Run) -> Proposal[Plan | Schedule]:
        """Each master goes on until it has nothing new, and then hands over to a more exact one."""
        if candidate := next(self._first_plans, None):
            return Proposal(self._first_bound, candidate)
        transitions = self._transitions
        if run.elapsed > QUIET_SECONDS and any(store.pairs("new") for store in transitions.stores):
            run.progress.phase("solving the transitions")
        self._state.give_first_cuts(run)
        if not self._state.searches_near_plans:
            if run.elapsed > QUIET_SECONDS:
                run.progress.phase("closing the gap")
            for unit in self._state.plan_prices:
                price = self._state.latest_time_prices[unit]
                transitions.stores[unit].sweep(price, self._state.tolerance(self._bound, run), run)
        # No cut is in the first bound, so it outlasts every correction.
        first_bounds = [] if self._first_bound is None else [self._first_bound]
        bounds = list(first_bounds)
        voided = self._was_corrected()
        while not run.stop:
            proposal = self._masters[0].propose(run)
            if self._was_corrected():
                bounds, voided = list(first_bounds), True
            elif proposal.bound is not None and not transitions.has_abandoned_pairs:
                bounds.append(proposal.bound)
            self._bound = proposal.bound or self._bound
            bound = min(bounds, default=None)
            is_proved = grade(best, bound, "max", run.gap) == "optimal"
            if proposal.candidate is not None or is_proved or len(self._masters) == 1:
                stop = "solver_error" if transitions.has_failures and proposal.stop == "converged" else proposal.stop
                return Proposal(bound, proposal.candidate, stop, voided)
            self._masters.pop(0)
        return Proposal(min(bounds, default=None), None, run.stop or "time_limit", voided)

    def evaluate(self, candidate: Plan | Schedule, run: Run) -> Evaluation[Schedule]:
        """The best timing of a plan, if it is better than those before it and passes its replay."""
        schedule = candidate if isinstance(candidate, Schedule) else self._improving_schedule(candidate, run)
        return Evaluation(schedule.profit if schedule else None, schedule, self._was_corrected())

    def close(self) -> None:
        """End the masters' work in the background."""
        for master in self._masters:
            master.close()

    def _was_corrected(self) -> bool:
        """Whether a cut has turned out to be wrong since this was last asked."""
        before, self._corrections = self._corrections, self._transitions.corrections
        return self._corrections > before

    def _improving_schedule(self, plan: Plan, run: Run) -> Schedule | None:
        state, transitions = self._state, self._transitions
        if not state.is_untried(plan):
            return None
        schedule = None
        # A plan that comes while a master is still at work is likely to be replaced, so it gets no further starts.
        is_final = state.open_gap == 0 or not state.plant.has_equations
        if self._has_points(plan, run):
            tolerance = state.tolerance(self._bound, run)
            schedule = best_schedule(state.plant, plan, transitions, tolerance, run, thorough=is_final)
        if is_final:
            state.tried[plan] = transitions.version
        if schedule is None or (state.best_profit is not None and schedule.profit <= state.best_profit):
            return None
        if not transitions.confirm(schedule.moves()):
            state.give_first_cuts(run, [(unit, leg.pair) for unit, leg in legs_in(plan)])
            again = self._on_present_pieces(plan)
            return self._improving_schedule(again, run) if again else None
        state.best_plan, state.best_profit = plan, schedule.profit
        state.plan_prices = schedule.time_prices
        return schedule

    def _has_points(self, plan: Plan, run: Run) -> bool:
        """A leg whose NLPs have all failed gets its last try at a price that it has not had."""
        legs, has_points = list(legs_in(plan)), []
        self._transitions.find_least_times([(unit, leg.pair) for unit, leg in legs], run)
        for number, (store, price) in enumerate(zip(self._transitions.stores, self._state.time_prices, strict=True)):
            own_legs = [leg for unit, leg in legs if unit == number]
            has_points.append(store.require_points(own_legs, 0.5 * price + 1.0, run))
        return all(has_points)

    def _on_present_pieces(self, plan: Plan) -> Plan | None:
        """The same plan after some frontiers have started again, or None if one of them has no transition now."""
        present: dict[tuple[int, Leg], Leg] = {}
        for unit, leg in legs_in(plan):
            store, price = self._transitions.stores[unit], self._state.time_prices[unit]
            new = leg if leg.piece in leg.piece.frontier.pieces else store.best_leg(leg.pair, price)
            if new is None or not new.piece.points:
                return None
            present[unit, leg] = new
        return tuple(
            tuple(SlotPlan(tuple(present[unit, leg] for leg in slot.route), slot.stops) for slot in slots)
            for unit, slots in enumerate(plan)
        )


def first_relaxation(plant: Plant, run: Run) -> FreeRelaxation:
    """For each unit, about what its time is worth; and a first bound if there is one."""
    if plant.problem.planning.cyclic:
        return FreeRelaxation([rounded(max(0.0, float(Wheel.of(plant).margins.max())))])
    return relax_free_model(plant, run)


def masters_for(plant: Plant) -> list[type[Master]]:
    """The masters that support the plant, in the order in which they are tried. The last one is exact."""
    features = features_of(plant)
    preferred: list[type[Master]] = [SequenceMaster, WheelMaster]
    if plant.problem.master == "auto":
        preferred.insert(0, PatternMaster)
    exact = next(master for master in preferred if features <= master.supports)
    is_small = exact is PatternMaster and len(plant.market.products) <= FEW_PRODUCTS
    if plant.problem.master == "auto" and features <= FlowMaster.supports and not is_small:
        return [FlowMaster, exact]
    return [exact]
