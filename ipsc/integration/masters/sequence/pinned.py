"""The sequence model with the decisions of a planner, and with its constraints in the planner's words."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from ipsc.core.decisions import Decision
from ipsc.integration.masters.blocks.clock import ClockBlock, SlotTimes
from ipsc.integration.masters.blocks.draws import runs_follow_each_other
from ipsc.integration.masters.sequence.model import SequenceModel
from ipsc.integration.plant.plan import Schedule, SlotSchedule
from ipsc.integration.plant.plant import Plant, UnitModel
from ipsc.integration.transitions.frontier import Leg, Point
from ipsc.solvers.linear.pins import Aspect, Option, Pins, Rules
from ipsc.solvers.linear.program import Floats

# The families of rows that state each rule. {0} is the first part of their index, and {1} the second.
RULES = {
    "a run on {0} lasts min_run or longer": ("shortest_run",),
    "{0} is up for maintenance.min_uptime before a stop": ("min_uptime",),
    "{0} is up for at most maintenance.max_uptime between stops": ("max_uptime", "stop_resets_uptime", "uptime_limit"),
    "the work and the stops of {0} fit into period {1}": ("ends_in_window", "maintenance_ends", "run_in_period"),
    "{0} has finished its earlier work, its filling and its transition before a run starts": (
        "first_run_starts",
        "next_run_starts",
    ),
    "{0} has finished and is drained before a stop": ("run_ends_in_slot", "work_fits"),
    "{0} makes something in period {1}, unless it has may_stand": ("makes_something",),
    "{0} stops at most max_stops_per_period times in period {1}": ("most_stops",),
    "the stock of {0} stays within its tank": ("tank_peak", "stock_limit"),
    "the firm orders of {0} are met on time": ("owed_limit",),
    "the tanks that {0} fills stay within their limits": ("tank_low", "tank_high"),
}
# The upper bounds of these variables become rows, so that a clash can name them.
BOUNDS_AS_ROWS = ("uptime", "stock", "owed")
UNNAMED_RULES: dict[Aspect, str] = {
    "start": "a run lies within its period and outside outages, and a stop needs a free crew",
    "amount": "a run fits between two stops and into one period, and the tanks cover their draws",
    "order": "each transition is allowed, and a period makes a product only once between stops",
    "run": "a unit without may_stand has a run in every period, each transition is allowed, and a period makes a "
    "product only once between stops",
}


class PinnedModel(SequenceModel):
    """`decisions` are by unit. If they are the whole plan, no other run is made."""

    def __init__(
        self, plant: Plant, legs: Sequence[Iterable[Leg]], decisions: Sequence[Sequence[Decision]], *, is_whole: bool
    ) -> None:
        super().__init__(plant, legs)
        self.pins = Pins(self.program, plant.problem, plant.problem.planning.horizon)
        for clock, own in zip(self.clocks, decisions, strict=True):
            if any(decision.start is not None for decision in own):
                self._give_runs_a_start(clock)
            for decision in own:
                self.pins.add(decision, list(self._options(clock, decision)))
        self.pins.close([made for _, times in self.slots() for made in times.made.values()] if is_whole else [])
        self._state_bounds_as_rows()

    @property
    def rules(self) -> Rules:
        """The rows that a plan may clash with."""
        rows, has_names = defaultdict(list), bool(self.plant.problem.units)
        for wording, families in RULES.items():
            for family in families:
                for (first, *rest), row in self.rows[family].items():
                    is_nameless_unit = not has_names and family not in ("tank_peak", "stock_limit", "owed_limit")
                    rows[wording.format("the unit" if is_nameless_unit else first, *rest)].append(row)
        return Rules(rows, UNNAMED_RULES)

    @property
    def periods(self) -> dict[int, int]:
        """The period of each binary of the routes."""
        periods: dict[int, int] = {}
        for _, times in self.slots():
            routes = times.routes
            columns = [*(arc.count for _, arc in routes.arcs()), *times.made.values(), routes.stop]
            periods |= {at: routes.slot.period for at in columns if at is not None and self.program.integer[at]}
        return periods

    def schedule(self, values: Floats, points: Iterable[Point]) -> Schedule:
        """The runs and stops with a given start wait for it. All else is as early as it can be."""
        schedule = super().schedule(values, points)
        timed = {option.start for option in self.pins.timed(values)}
        for clock, slots in zip(self.clocks, schedule.slots, strict=True):
            slots[:] = [_waiting(slot, times, values, timed) for slot, times in zip(slots, clock.slots, strict=True)]
        return schedule

    def _give_runs_a_start(self, clock: ClockBlock) -> None:
        if not self.plant.serves_a_draw(clock.unit):
            for times in clock.slots:
                runs_follow_each_other(self, clock.unit, times, (times.routes.slot.start, times.routes.slot.end))

    def _options(self, clock: ClockBlock, decision: Decision) -> Iterator[Option]:
        """An option for each slot of the decision's period, or of any period. A stop ranks after its slot's runs."""
        for rank, times in enumerate(clock.slots):
            slot, stop = times.routes.slot, times.routes.stop
            if decision.period not in (None, slot.period):
                continue
            if decision.activity == "production":
                yield from self._run_option(clock.unit, times, rank, str(decision.what))
            elif stop is not None and times.maintenance is not None:
                yield Option(stop, rank + 0.5, (slot.start, slot.end), times.end)

    def _run_option(self, unit: UnitModel, times: SlotTimes, rank: int, product: str) -> Iterator[Option]:
        grade, slot = unit.node_names.index(product), times.routes.slot
        if grade in times.made:
            rate = float(unit.rates[grade])
            yield Option(
                runs=times.made[grade],
                rank=rank,
                window=(slot.start, slot.end),
                start=times.run_start.get(grade),
                amount=[(times.run_time[grade], rate)],
                most_amount=rate * slot.most_work,
                position=self.columns["position"].get((*times.routes.index, product)),
            )

    def _state_bounds_as_rows(self) -> None:
        program = self.program
        for family in BOUNDS_AS_ROWS:
            for index, column in self.columns[family].items():
                is_a_rule = program.upper[column] == 0 if family == "owed" else program.upper[column] < math.inf
                if is_a_rule:
                    self.row(f"{family}_limit", index, [(column, 1.0)], upper=program.upper[column])
                    program.upper[column] = math.inf
        # The rows for the window and for the uptime imply this bound.
        for column in self.columns["work"].values():
            program.upper[column] = math.inf


def _waiting(slot: SlotSchedule, times: SlotTimes, values: Floats, timed: set[int | None]) -> SlotSchedule:
    steps = []
    for step in slot.steps:
        start = times.run_start.get(step.product)
        steps.append(step._replace(run_start=float(values[start])) if start is not None and start in timed else step)
    return slot._replace(steps=steps, stop_at=float(values[times.end]) if times.end in timed else slot.stop_at)
