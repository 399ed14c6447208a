"""Two ways to run a plan: by the clock alone, and with feedback."""

import time
from collections import deque

import numpy as np

from ipsc.core.errors import InputError
from ipsc.core.outcome import Outcome, Row
from ipsc.core.receding import Decision
from ipsc.core.run import Run
from ipsc.dynamics.linearisation import Linearisation
from ipsc.dynamics.steady import SteadyStates
from ipsc.integration.loop.estimation import Estimator
from ipsc.integration.loop.forecast import Forecast
from ipsc.integration.loop.plant import Move, PlantState, loop_bands
from ipsc.integration.loop.problem import ClosedLoopProblem
from ipsc.integration.loop.replanning import replan
from ipsc.integration.loop.timeline import Span, spans_of
from ipsc.integration.loop.tracking import Situation, Tracker, reference
from ipsc.integration.plant.grades import Grades
from ipsc.solvers.linear.program import Floats

SAMPLES_PER_TRANSITION = 5
# While nothing moves, further samples would only repeat the last, so each step is this much longer than the one before.
STRETCH = 4.0
# A variable that moves by less than this share of its range in a step is at rest.
AT_REST = 1e-4
# This near to a stable grade, the NMPC would only return that grade's inputs.
ON_GRADE = 2e-4
# The longest step at an unstable grade, as a share of the time in which its errors grow by a factor of e.
UNSTABLE_STEP = 0.5


class ByTheClock:
    """Applies the planned inputs at the planned times, whatever the plant does. After a repair it fills and goes on."""

    def __init__(self, problem: ClosedLoopProblem, grades: Grades, plan: Outcome) -> None:
        self.problem, self.grades = problem, grades
        self._spans: deque[Span] = spans_of(plan, problem)
        shortest = 1e-6 * grades.reactor.max_transition
        durations = [row["duration"] for row in plan.tables["transitions"] if row["duration"] > shortest]
        usual = float(np.mean(durations)) if durations else grades.reactor.max_transition
        self.sample_time = problem.loop.sample_time or usual / SAMPLES_PER_TRANSITION
        self._earlier: Floats | None = None

    def step(self, state: PlantState, /, run: Run | None = None) -> Decision[Move]:
        """The move to make now."""
        decision = self._decide(state, run or Run())
        self._earlier = state.variables if decision.move.inputs is not None else None
        return decision

    def _decide(self, state: PlantState, run: Run) -> Decision[Move]:
        span, unit = self._present_span(state), self.problem.unit
        if span.grade is not None and state.variables is not None:
            return self._steer(span, span.grade, state, run)
        if span.grade is not None:
            return Decision(Move("fill", unit.fill_time))
        self._spans.popleft()
        stop = self.problem.maintenance.share * state.uptime
        durations = {
            "fill": unit.fill_time,
            "drain": unit.drain_time,
            "maintenance": stop,
            "idle": span.end - state.time,
        }
        return Decision(Move(span.activity, durations.get(span.activity, 0.0)))

    def _present_span(self, state: PlantState) -> Span:
        empty, rounding = state.variables is None, 1e-11 * self.problem.planning.horizon
        while True:
            span = self._spans[0]
            left = span.end - state.time - self.problem.unit.fill_time * (empty and span.grade is not None)
            over = span.activity in ("transition", "run", "idle") and left <= rounding
            if (
                not over
                and span.activity != ("drain" if empty else "fill")
                and (span.activity != "maintenance" or state.uptime)
            ):
                return span
            self._spans.popleft()

    def _steer(self, span: Span, grade: Floats, state: PlantState, run: Run) -> Decision[Move]:
        step = self._step_length(span, state)
        planned = reference(span, grade, np.array([state.time + step / 2]), self.grades.model)[0]
        return Decision(Move(span.activity, step, span.product, planned[self.grades.model.inputs]))

    def _step_length(self, span: Span, state: PlantState) -> float:
        """Product counts step by step, so steps are short while the states move."""
        if span.edges is not None:
            ahead = span.edges[span.edges > state.time + 1e-11 * self.problem.planning.horizon]
            return float(ahead[0] if len(ahead) else span.end) - state.time
        step = self.sample_time
        if state.last_step and self._is_at_rest(state):
            step = max(step, STRETCH * (state.last_step["end"] - state.last_step["start"]))
        return min(step, span.end - state.time)

    def _is_at_rest(self, state: PlantState) -> bool:
        last = state.last_step
        if self._earlier is None or state.variables is None or last is None or last["activity"] != "run":
            return False
        moved = (np.abs(state.variables - self._earlier) / self.grades.spans)[self.grades.model.states]
        return not state.cut_short and bool((moved <= AT_REST).all())


class WithFeedback(ByTheClock):
    """Tracks the plan by NMPC on a model that it keeps fitting to the plant, and plans again when the plan fails."""

    def __init__(self, problem: ClosedLoopProblem, grades: Grades, plan: Outcome) -> None:
        super().__init__(problem, grades, plan)
        self.plans: list[Row] = []
        self.estimator = Estimator(problem, grades.spans, SAMPLES_PER_TRANSITION * self.sample_time)
        model = self.estimator.model
        self.tracker = Tracker(problem, grades, model, self.estimator.values)
        self._steady, self._targets = SteadyStates(model), _quality_targets(problem, grades)
        self._held: dict[str, Floats] = {}
        self._forecast = Forecast(grades, model, loop_bands(problem, grades))
        self._linearisation = Linearisation(model, grades.spans)
        # What the present plan was made with.
        self._planned_values, self._news_heard, self._off_spec = self.estimator.values, 0, 0.0
        self._period_output = sum(row["amount"] for row in plan.tables["runs"]) / problem.planning.periods

    def _decide(self, state: PlantState, run: Run) -> Decision[Move]:
        last, earlier, now = state.last_step, self._earlier, state.variables
        if (
            last
            and earlier is not None
            and now is not None
            and self.estimator.update(earlier, now, last["end"] - last["start"])
        ):
            self._held.clear()
        span = self._present_span(state)
        # A transition and its settling part are finished first, and a stop that has begun is seen through.
        may_replan = (span.activity in ("run", "fill") and span.edges is None) or (
            span.grade is not None and now is None
        )
        if may_replan and (reason := self._reason_to_replan(span, state)):
            self._replan(reason, state, run)
        return super()._decide(state, run)

    def _reason_to_replan(self, span: Span, state: PlantState) -> str:
        if news := state.news[self._news_heard :]:
            return " and ".join(news)
        if span.activity == "run" and not self._is_at_rest(state):
            return ""
        threshold = self.problem.loop.replan_threshold
        if self.estimator.moved_from(self._planned_values) > threshold:
            return "the plant differs from the model"
        return "product was off spec" if state.off_spec - self._off_spec > threshold * self._period_output else ""

    def _replan(self, reason: str, state: PlantState, run: Run) -> None:
        started, estimator = time.perf_counter(), self.estimator
        # A model that has hardly moved is kept, and with it every transition that was solved on it.
        if estimator.moved_from(self._planned_values) > 0.1 * self.problem.loop.replan_threshold:
            self._planned_values = estimator.values
        at_grade = state.last_step["product"] if state.last_step and state.last_step["amount"] else None
        dynamics = estimator.dynamics_at(self._planned_values)
        new = replan(self.problem, state, dynamics, self._targets, at_grade, self.grades.end_tolerance, run)
        self._spans, self._news_heard, self._off_spec = new.spans, len(state.news), state.off_spec
        self.plans.append(
            plan_row(
                state.time, "; ".join(filter(None, (reason, new.remark))), new.outcome, time.perf_counter() - started
            )
        )

    def _steer(self, span: Span, grade: Floats, state: PlantState, run: Run) -> Decision[Move]:
        assert state.variables is not None
        model, values = self.estimator.model, self.estimator.values
        if span.edges is not None and self._forecast.holds(span, state.time, state.variables, values):
            return super()._steer(span, grade, state, run)
        grade, step = self._steady_state(str(span.product), grade), self._step_length(span, state)
        sample = self.sample_time
        if span.edges is not None and span.times is not None:
            sample = max(step, float(np.diff(span.edges, prepend=span.times[0]).min()))
        elif (growth := self._linearisation.at(grade, values).growth) > 0:
            # An unstable grade cannot be left alone for long.
            step = min(step, self.problem.loop.sample_time or UNSTABLE_STEP / growth)
            sample = max(step, min(sample, UNSTABLE_STEP / growth))
        elif (np.abs(state.variables - grade) <= ON_GRADE * self.grades.spans).all():
            return Decision(Move(span.activity, step, span.product, grade[model.inputs]))
        situation = Situation(state.time, state.variables, _time_held(state, sample), span, grade, sample, values)
        fallback = None
        inputs = self.tracker.inputs(situation, run)
        if inputs is None:
            inputs = self.tracker.inputs_past_limits(situation, run)
            fallback = "the NMPC could not keep the states within their limits, so it steered without those"
        if inputs is None:
            inputs = super()._steer(span, grade, state, run).move.inputs
            fallback = "the NMPC failed, so the planned inputs were used, within their rate limits"
        return Decision(Move(span.activity, step, span.product, inputs), fallback)

    def _steady_state(self, product: str, planned: Floats) -> Floats:
        """The grade on the model as now estimated, or as planned if that has none."""
        if product not in self._held:
            try:
                self._held[product] = self._steady.find(self._targets[product], product, tuple(self.estimator.values))[
                    0
                ]
            except InputError:
                self._held[product] = planned
        return self._held[product]


def plan_row(time: float, reason: str, plan: Outcome | None, seconds: float) -> Row:
    """A row of the table `plans`."""
    sequence = " | ".join(row["sequence"] for row in plan.tables["periods"]) if plan else ""
    return {"time": time, "reason": reason, "sequence": sequence, "seconds": seconds}


def _time_held(state: PlantState, sample: float) -> float | None:
    """For how long the present inputs count as held, or None after a filling, when they are free to step.

    A long step at rest counts as one sample only, or else it would allow a jump.
    """
    last = state.last_step
    if last is None or last["activity"] == "fill":
        return None
    length = last["end"] - last["start"]
    return min(length, sample) if last["activity"] == "run" else length


def _quality_targets(problem: ClosedLoopProblem, grades: Grades) -> dict[str, dict[str, float]]:
    """A grade that is defined by an input is held by its banded qualities instead, if they settle it."""
    model, targets = grades.model, {}
    for (name, band), grade in zip(loop_bands(problem, grades).items(), grades.points, strict=False):
        targets[name] = dict(grades.reactor.targets[name])
        if len(band) == len(targets[name]):
            targets[name] = dict(zip(band, model.value(model.quantities(band), grade).tolist(), strict=True))
    return targets
