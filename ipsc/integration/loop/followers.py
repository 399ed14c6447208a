"""Takes one unit through its spans by the clock."""

from abc import ABC, abstractmethod
from collections import deque
from typing import Any

from ipsc.core.outcome import Row
from ipsc.core.receding import Decision
from ipsc.core.run import Run
from ipsc.integration.case.units import UnitCase
from ipsc.integration.loop.moves import Move, UnitState
from ipsc.integration.loop.timeline import Span
from ipsc.integration.reactor import COLD


class Follower(ABC):
    """Runs end at their planned times, whatever has happened. After a repair the unit fills and goes on."""

    def __init__(self, unit: UnitCase, horizon: float) -> None:
        self.unit, self._horizon = unit, horizon
        self.spans: deque[Span] = deque()
        self._rounding = 1e-11 * horizon

    def decide(self, state: UnitState, run: Run) -> Decision[Move]:
        """The unit's next move."""
        span, keys = self.present_span(state), self.unit.keys
        if span.product is not None:
            return self._produce(span, state, run) if state.is_full else Decision(Move("fill", keys.fill_time))
        if span.activity == "idle":
            return Decision(Move("idle", span.end - state.time))
        self.spans.popleft()
        stop = self.unit.maintenance.share * state.uptime
        durations = {"fill": keys.fill_time, "drain": keys.drain_time, "maintenance": stop}
        return Decision(Move(span.activity, durations.get(span.activity, 0.0)))

    def present_span(self, state: UnitState) -> Span:
        """Drops the spans that are over or needless. After the last, the unit idles until the horizon."""
        while self.spans and self._is_over(self.spans[0], state):
            self.spans.popleft()
        return self.spans[0] if self.spans else Span("idle", self._horizon)

    def may_change_plan(self, state: UnitState) -> bool:
        """A transition and its settling part are finished first, and a stop that has begun is seen through."""
        span = self.present_span(state)
        is_on_course = span.edges is not None and state.is_full and state.product == span.product
        return not is_on_course and span.activity not in ("drain", "maintenance", "close")

    def observe(self, state: UnitState) -> None:  # noqa: B027
        """Learn from the unit's last step."""

    def reason_to_replan(self, state: UnitState) -> str:
        """What the unit itself has shown that calls for a new plan, if anything."""
        return ""

    def keys_for_replanning(self, state: UnitState) -> dict[str, Any]:
        """Those of the unit's keys that a new plan must get from the controller, with its `initial` table."""
        return {"products": self.unit.products, "initial": {"product": state.product} if state.product else {}}

    @property
    def estimates(self) -> list[Row]:
        """The unit's rows of the table `estimates`."""
        return []

    @property
    def tracking_seconds(self) -> list[float]:
        """How long each solve of its NMPC took."""
        return []

    def _is_over(self, span: Span, state: UnitState) -> bool:
        if span.product is not None:
            filling = 0.0 if state.is_full else self.unit.keys.fill_time
            return span.end - state.time - filling <= self._rounding
        has_just_drained = state.last_step is not None and state.last_step["activity"] == "drain"
        needless = {
            "idle": span.end - state.time <= self._rounding,
            "fill": state.is_full or self._is_late_to_fill(state),
            "drain": not state.is_full,
            "maintenance": not state.uptime and not has_just_drained,
        }
        return needless.get(span.activity, False)

    def _is_late_to_fill(self, state: UnitState) -> bool:
        """Whether the span after a filling would be over by then. The next that is not over fills the unit itself."""
        return len(self.spans) > 1 and self.spans[1].end - state.time - self.unit.keys.fill_time < -self._rounding

    @abstractmethod
    def _produce(self, span: Span, state: UnitState, run: Run) -> Decision[Move]:
        """The move of a full unit in a transition or a run."""


class TableFollower(Follower):
    """For a unit without equations. A run is skipped if its transition is forbidden or would outlast it."""

    def __init__(self, unit: UnitCase, horizon: float) -> None:
        super().__init__(unit, horizon)
        self._durations = {(origin, product): duration for origin, product, duration, _ in unit.tabled_transitions()}
        # The solver's times are only so exact.
        self._slack = 1e-7 * horizon

    def may_change_plan(self, state: UnitState) -> bool:
        """A unit that has been filled is started up first."""
        return super().may_change_plan(state) and not (state.is_full and state.product is None)

    def _is_over(self, span: Span, state: UnitState) -> bool:
        if span.product is None or span.product == state.product:
            return super()._is_over(span, state)
        needed = self._durations.get((state.product or COLD, span.product))
        if needed is None:
            return True
        filling = 0.0 if state.is_full else self.unit.keys.fill_time
        return state.time + filling + needed > span.end + self._slack

    def _produce(self, span: Span, state: UnitState, run: Run) -> Decision[Move]:
        if state.product != span.product:
            return Decision(Move("transition", self._durations[state.product or COLD, str(span.product)], span.product))
        return Decision(Move("run", span.end - state.time, span.product))
