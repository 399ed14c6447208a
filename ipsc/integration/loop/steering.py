"""Two ways to take a reactor through its spans: on the planned inputs alone, and with feedback."""

from typing import Any

import numpy as np

from ipsc.core.errors import InputError
from ipsc.core.outcome import Outcome, Row
from ipsc.core.receding import Decision
from ipsc.core.run import Run
from ipsc.dynamics.linearisation import Linearisation
from ipsc.dynamics.steady import SteadyStates
from ipsc.dynamics.symbolic import Model
from ipsc.integration.case.units import UnitCase
from ipsc.integration.checks.equipment import rows_of_unit
from ipsc.integration.loop.estimation import Estimator
from ipsc.integration.loop.followers import Follower
from ipsc.integration.loop.forecast import Forecast
from ipsc.integration.loop.moves import Move, UnitState
from ipsc.integration.loop.problem import ClosedLoopProblem
from ipsc.integration.loop.reactor_unit import loop_bands
from ipsc.integration.loop.timeline import Span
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


class PlannedInputs(Follower):
    """Applies the planned inputs at the planned times, whatever the reactor does."""

    def __init__(self, problem: ClosedLoopProblem, unit: UnitCase, grades: Grades, plan: Outcome) -> None:
        super().__init__(unit, problem.planning.horizon)
        self.problem, self.grades = problem, grades
        shortest = 1e-6 * grades.reactor.max_transition
        moves = rows_of_unit(plan.tables, "transitions", unit)
        durations = [row["duration"] for row in moves if row["duration"] > shortest]
        usual = float(np.mean(durations)) if durations else grades.reactor.max_transition
        self.sample_time = problem.loop.sample_time or usual / SAMPLES_PER_TRANSITION
        # All variables before the last step, if that was a transition or a run.
        self._earlier: Floats | None = None

    def decide(self, state: UnitState, run: Run) -> Decision[Move]:
        """The reactor's next move."""
        decision = super().decide(state, run)
        self._earlier = state.variables if decision.move.inputs is not None else None
        return decision

    def _produce(self, span: Span, state: UnitState, run: Run) -> Decision[Move]:
        assert span.grade is not None
        return self._steer(span, span.grade, state, run)

    def _steer(self, span: Span, grade: Floats, state: UnitState, run: Run) -> Decision[Move]:
        step = self._step_length(span, state)
        planned = reference(span, grade, np.array([state.time + step / 2]), self.grades.model)[0]
        return Decision(Move(span.activity, step, span.product, planned[self.grades.model.inputs]))

    def _step_length(self, span: Span, state: UnitState) -> float:
        """Product counts step by step, so steps are short while the states move."""
        if span.edges is not None:
            ahead = span.edges[span.edges > state.time + self._rounding]
            return float(ahead[0] if len(ahead) else span.end) - state.time
        step = self.sample_time
        if state.last_step and self._is_at_rest(state):
            step = max(step, STRETCH * (state.last_step["end"] - state.last_step["start"]))
        return min(step, span.end - state.time)

    def _is_at_rest(self, state: UnitState) -> bool:
        last = state.last_step
        if self._earlier is None or state.variables is None or last is None or last["activity"] != "run":
            return False
        moved = (np.abs(state.variables - self._earlier) / self.grades.spans)[self.grades.model.states]
        return not state.cut_short and bool((moved <= AT_REST).all())


class Feedback(PlannedInputs):
    """Tracks the plan by NMPC, on a model that it keeps fitting to the reactor."""

    def __init__(self, problem: ClosedLoopProblem, unit: UnitCase, grades: Grades, plan: Outcome) -> None:
        super().__init__(problem, unit, grades, plan)
        dynamics = grades.reactor.dynamics
        self.estimated = [name for name in dict.fromkeys(problem.loop.estimate) if name in dynamics.parameters]
        self.estimator = Estimator(dynamics, self.estimated, grades.spans, SAMPLES_PER_TRANSITION * self.sample_time)
        model = self.estimator.model
        self.tracker = Tracker(problem, grades, model, self.estimator.values)
        self._steady, self._targets = SteadyStates(model), _quality_targets(problem, grades)
        self._held: dict[str, Floats] = {}
        self._forecast = Forecast(grades, model, loop_bands(problem.loop, grades))
        self._linearisation = Linearisation(model, grades.spans)
        # What the present plan was made with.
        self._planned_values, self._off_spec = self.estimator.values, 0.0
        output = sum(row["amount"] for row in rows_of_unit(plan.tables, "runs", unit))
        self._period_output = output / problem.planning.periods

    @property
    def estimates(self) -> list[Row]:
        """The last estimate of each parameter."""
        label = {"unit": self.unit.name} if self.unit.is_named else {}
        values = zip(self.estimated, self.estimator.values.tolist(), strict=False)
        return [{**label, "parameter": name, "estimate": value} for name, value in values]

    @property
    def tracking_seconds(self) -> list[float]:
        """How long each solve of the NMPC took."""
        return self.tracker.seconds

    def observe(self, state: UnitState) -> None:
        """Fit the model to the last step."""
        last, earlier, now = state.last_step, self._earlier, state.variables
        if last is None or earlier is None or now is None:
            return
        if self.estimator.update(earlier, now, last["end"] - last["start"]):
            self._held.clear()

    def reason_to_replan(self, state: UnitState) -> str:
        """During a run, the estimates count only once the reactor is at rest."""
        if self.present_span(state).activity == "run" and not self._is_at_rest(state):
            return ""
        threshold = self.problem.loop.replan_threshold
        if self.estimator.moved_from(self._planned_values) > threshold:
            return "the plant differs from the model"
        return "product was off spec" if state.off_spec - self._off_spec > threshold * self._period_output else ""

    def keys_for_replanning(self, state: UnitState) -> dict[str, Any]:
        """The model as it is now estimated, the grades that it can hold, and where the reactor stands."""
        estimator = self.estimator
        # A model that has hardly moved is kept, and with it every transition that was solved on it.
        if estimator.moved_from(self._planned_values) > 0.1 * self.problem.loop.replan_threshold:
            self._planned_values = estimator.values
        self._off_spec = state.off_spec
        dynamics = estimator.dynamics_at(self._planned_values)
        finder = SteadyStates(Model(dynamics))
        targets = {name: target for name, target in self._targets.items() if _can_be_held(finder, target)}
        initial: dict[str, Any] = {}
        if state.last_step and state.last_step["amount"] and state.product in targets:
            initial["product"] = state.product
        elif state.variables is not None:
            states = zip(dynamics.states.items(), state.variables.tolist(), strict=False)
            initial["state"] = {name: min(max(value, limits.min), limits.max) for (name, limits), value in states}
        return {
            "products": list(targets),
            "initial": initial,
            "dynamics": dynamics.to_dict(),
            "targets": targets,
            "bands": {name: self.grades.reactor.bands[name] for name in targets},
            "end_tolerance": self.grades.end_tolerance,
        }

    def _steer(self, span: Span, grade: Floats, state: UnitState, run: Run) -> Decision[Move]:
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


def _can_be_held(finder: SteadyStates, target: dict[str, float]) -> bool:
    try:
        finder.find(target, "")
    except InputError:
        return False
    return True


def _time_held(state: UnitState, sample: float) -> float | None:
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
    for (name, band), grade in zip(loop_bands(problem.loop, grades).items(), grades.points, strict=False):
        targets[name] = dict(grades.reactor.targets[name])
        if len(band) == len(targets[name]):
            targets[name] = dict(zip(band, model.value(model.quantities(band), grade).tolist(), strict=True))
    return targets
