"""Two ways to run a plan on the whole plant: by the clock alone, and with feedback and new plans."""

import time
from dataclasses import replace

from ipsc.core.outcome import Outcome, Row, rows_by
from ipsc.core.receding import Decision
from ipsc.core.run import Run
from ipsc.integration.loop.followers import Follower, TableFollower
from ipsc.integration.loop.moves import Move, PlantState
from ipsc.integration.loop.problem import ClosedLoopProblem
from ipsc.integration.loop.replanning import replan
from ipsc.integration.loop.timeline import Timeline, timeline_of
from ipsc.integration.plant.plant import Plant, UnitModel


class ByTheClock:
    """Each unit follows the first plan. The unit whose clock lags moves next."""

    has_feedback = False

    def __init__(self, problem: ClosedLoopProblem, plant: Plant, plan: Outcome) -> None:
        self.problem, self._edges = problem, problem.planning.edges
        self.followers = [self._follower(unit, plan) for unit in plant.units]
        self._follow(timeline_of(plan, problem, list(range(1, len(problem.orders) + 1))))

    def step(self, state: PlantState, /, run: Run | None = None) -> Decision[Move]:
        """The move to make now."""
        planning, period, run = self.problem.planning, state.ledger.period, run or Run()
        if not planning.flexible and state.time >= self._edges[period] - 1e-11 * planning.horizon:
            decision = Decision(Move("close"))
        else:
            number = min(range(len(state.units)), key=lambda at: state.units[at].time)
            self._look(number, state, run)
            decision = self.followers[number].decide(state.units[number], run)
            decision = replace(decision, move=replace(decision.move, unit=number))
        if decision.move.activity == "close":
            return Decision(Move("close", deliveries=self._timeline.deliveries.get(period, {})))
        return decision

    def _look(self, number: int, state: PlantState, run: Run) -> None:
        """What is done before a unit's move is chosen."""

    def _follow(self, timeline: Timeline) -> None:
        self._timeline = timeline
        for follower, spans in zip(self.followers, timeline.spans, strict=True):
            follower.spans = spans

    def _follower(self, unit: UnitModel, plan: Outcome) -> Follower:
        if unit.steady_states is None:
            return TableFollower(unit.case, self.problem.planning.horizon)
        # Only now, so that a plant without equations never loads CasADi.
        from ipsc.integration.loop.steering import Feedback, PlannedInputs

        follower = Feedback if self.has_feedback else PlannedInputs
        return follower(self.problem, unit.case, unit.steady_states, plan)


class WithFeedback(ByTheClock):
    """Reactors are steered by NMPC, and all units get a new plan when the present one fails."""

    has_feedback = True

    def __init__(self, problem: ClosedLoopProblem, plant: Plant, plan: Outcome) -> None:
        super().__init__(problem, plant, plan)
        self.plans: list[Row] = []
        self._news_heard = 0
        # The period in which a plan was made that counts on more stock than there is.
        self._short_in: int | None = None

    def _look(self, number: int, state: PlantState, run: Run) -> None:
        follower, own = self.followers[number], state.units[number]
        follower.observe(own)
        if not all(each.may_change_plan(unit) for each, unit in zip(self.followers, state.units, strict=True)):
            return
        # A single unit has nothing to gain from a new plan until it has work to do.
        if self.problem.has_simple_calendar and follower.present_span(own).activity == "idle":
            return
        reason = " and ".join(state.news[self._news_heard :]) or follower.reason_to_replan(own)
        if not reason and self._short_in is not None and state.ledger.period > self._short_in:
            reason = "a tank was short"
        if reason:
            self._replan(reason, state, run)

    def _replan(self, reason: str, state: PlantState, run: Run) -> None:
        started = time.perf_counter()
        new = replan(self.problem, state, self.followers, run)
        if new.timeline is not None:
            self._follow(new.timeline)
        self._news_heard = len(state.news)
        self._short_in = state.ledger.period if new.is_short else None
        words = "; ".join([reason, *new.remarks])
        self.plans.append(plan_row(state.time, words, new.outcome, time.perf_counter() - started))


def plan_row(time: float, reason: str, plan: Outcome | None, seconds: float) -> Row:
    """A row of the table `plans`."""
    periods = [{"unit": None} | row for row in plan.tables["periods"]] if plan else []
    sequences = {unit: " | ".join(row["sequence"] for row in rows) for unit, rows in rows_by(periods, "unit").items()}
    named = [f"{unit}: {sequence}" if len(sequences) > 1 else sequence for unit, sequence in sequences.items()]
    return {"time": time, "reason": reason, "sequence": "; ".join(named), "seconds": seconds}
