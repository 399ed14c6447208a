"""The simulated site of a `site-plan` case: it also keeps the order book and the start-up times."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ipsc.core.errors import InputError, unknown_names
from ipsc.sitewide.plan.problem import DAY, Order, SitePlanProblem, order_faults
from ipsc.sitewide.plant import Move, Site, SiteState, reading_faults, refuse, state_faults, tidy


@dataclass(frozen=True, kw_only=True)
class PlanState(SiteState):
    """What is known of a site with orders, at the start of one hour.

    `time` counts hours, and `rates` are those of the hour before. In the other mappings an absent area has 0.
    """

    rates: Mapping[str, float]
    # The hour from which a stopped area may run again.
    restarts: Mapping[str, float] = field(default_factory=dict)
    # What was late at the last midnight.
    backlog: Mapping[str, float] = field(default_factory=dict)
    sold_today: Mapping[str, float] = field(default_factory=dict)
    # Left out, it is a day at `rates`.
    made_yesterday: Mapping[str, float] | None = None
    orders: Sequence[Order] = ()
    forecasts: Sequence[Order] = ()

    @property
    def day(self) -> int:
        """The present day, counted from 1."""
        return self.time // DAY + 1


class PlanPlant(Site):
    """A simulated site with an order book. What is sold goes to the orders first, and then to the forecasts."""

    _problem: SitePlanProblem

    def __init__(self, problem: SitePlanProblem) -> None:
        areas = problem.areas
        super().__init__(problem, (name for name, area in areas.items() if not area.first_rate))
        self._rates = {name: area.first_rate for name, area in areas.items()}
        self._made_yesterday = {name: DAY * rate for name, rate in self._rates.items()}
        self._backlog = {name: area.backlog for name, area in areas.items()}
        self._made_today, self._sold_today = dict.fromkeys(areas, 0.0), dict.fromkeys(areas, 0.0)
        self._restarts: dict[str, float] = {}
        self._orders, self._forecasts = list(problem.orders), list(problem.forecasts)
        self._learn()

    def observe(self) -> PlanState:
        """The present state, with the orders, forecasts and disturbances that are known by now."""
        return PlanState(
            **vars(super().observe()),
            rates=dict(self._rates),
            restarts=dict(self._restarts),
            backlog=dict(self._backlog),
            sold_today=dict(self._sold_today),
            made_yesterday=dict(self._made_yesterday),
            orders=self._known_orders,
            forecasts=self._known_forecasts,
        )

    def step(self, move: Move, /) -> None:
        """Apply the move for one hour. At midnight, what was due and not sold joins the backlog."""
        time, stopped = self._time, self._stopped
        super().step(move)
        self._rates = dict(move.rates)
        for name, area in self._problem.areas.items():
            self._made_today[name] += move.rates[name]
            self._sold_today[name] += move.sales[name]
            if name in self._stopped and name not in stopped:
                self._restarts[name] = restart_after(time, area.startup_days)
        if self._time % DAY == 0:
            self._close_day(self._time // DAY)

    def revise(self, orders: Sequence[Order] = (), forecasts: Sequence[Order] = ()) -> None:
        """Add rows to the case's orders and forecasts. None counts as known from before today."""
        areas, today = self._problem.areas, self._time // DAY + 1
        refuse([*order_faults("orders", orders, areas), *order_faults("forecasts", forecasts, areas)])
        for book, rows in ((self._orders, orders), (self._forecasts, forecasts)):
            book += [row.model_copy(update={"known_from": max(row.known_from, today)}) for row in rows]
        self._learn()

    def _close_day(self, day: int) -> None:
        due = amounts_due(self._problem, self._known_orders, day, 1)
        for name, area in self._problem.areas.items():
            late = tidy(self._backlog[name] + due[name][0] - self._sold_today[name], 1000 * area.max_rate)
            self._backlog[name] = max(late, 0.0)
        self._made_yesterday = self._made_today
        self._made_today, self._sold_today = dict.fromkeys(due, 0.0), dict.fromkeys(due, 0.0)
        self._learn()

    def _learn(self) -> None:
        today = self._time // DAY + 1
        self._known_orders = tuple(row for row in self._orders if row.known_from <= today)
        self._known_forecasts = tuple(row for row in self._forecasts if row.known_from <= today)


def restart_after(stop: int, startup_days: int) -> int:
    """The first hour in which an area may run again. Start-up days count from its first midnight down."""
    return DAY * (math.ceil(stop / DAY) + startup_days) if startup_days else stop


def amounts_due(problem: SitePlanProblem, rows: Iterable[Order], first_day: int, days: int) -> dict[str, list[float]]:
    """Each product's amounts on `days` days from `first_day`."""
    ordered = sorted(rows, key=lambda row: row.known_from)
    last_listed = max((row.last_day for row in ordered), default=0)
    wanted = range(first_day, first_day + days)
    listed = [min(day, last_listed) if problem.daily.repeat_last_day else day for day in wanted]
    amounts = {name: dict.fromkeys(listed, 0.0) for name in problem.areas}
    for row in ordered:
        for day in range(max(row.first_day, listed[0]), min(row.last_day, listed[-1]) + 1):
            for name, amount in row.amounts.items():
                amounts[name][day] = amount + (0.0 if row.replaces else amounts[name][day])
    return {name: [by_day[day] for day in listed] for name, by_day in amounts.items()}


def checked_state(problem: SitePlanProblem, state: PlanState) -> PlanState:
    """Refuses a faulty state. An area that cannot idle and made nothing is stopped, whether it is listed or not."""
    if not isinstance(state, PlanState):
        raise InputError.at("state", f"needs a PlanState (got {type(state).__name__})")
    faults = [*state_faults(problem, state), *reading_faults("rates", state.rates, problem.areas)]
    if state.made_yesterday is not None:
        faults += reading_faults("made_yesterday", state.made_yesterday, problem.areas)
    for place in ("restarts", "backlog", "sold_today"):
        readings = getattr(state, place)
        faults += [*unknown_names(place, "area", readings, problem.areas), *reading_faults(place, readings, readings)]
    refuse(faults)
    idle = [name for name, area in problem.areas.items() if area.min_rate and state.rates[name] <= 0]
    return replace(state, stopped={*state.stopped, *idle})
