"""A case reduced to what the masters need. All amounts are in time: the time that it takes to make them."""

from dataclasses import dataclass

import numpy as np

from ipsc.integration.plant.grades import Grades
from ipsc.integration.problem import IpscProblem
from ipsc.solvers.linear.program import Floats


@dataclass(frozen=True)
class Period:
    """Working time is that of runs and transitions. Equal periods are interchangeable."""

    # The node that it starts from, or None if the unit runs on from the period before.
    origin: int | None
    least_work: float
    most_work: float


@dataclass(frozen=True)
class Economics:
    periods: tuple[Period, ...]
    total_work: float
    min_run: float
    # What maintenance costs for each unit of working time, and apart from that.
    work_cost: float
    fixed_cost: float
    # For each product, and for each unit of its run time.
    run_cost: Floats
    price: Floats
    holding_cost: Floats
    backlog_cost: Floats
    initial_stock: Floats
    # By product and period. NaN where the period's end is no due date.
    demand: Floats

    @classmethod
    def of(cls, problem: IpscProblem, grades: Grades) -> "Economics":
        maintenance, products, share = problem.maintenance, problem.products.values(), problem.maintenance.share
        periods, overheads = zip(*(_period(problem, number) for number in problem.planned_periods), strict=True)
        total = sum(period.most_work for period in periods)
        if problem.planning.flexible:
            room = problem.planning.horizon - problem.initial.time + problem.initial.uptime
            total = min(total, room / (1 + share) - sum(overheads))

        def per_time(key: str) -> Floats:
            return np.array([getattr(product, key) for product in products]) * grades.rates

        work_cost = share * hourly_maintenance(problem, grades)
        stops = (maintenance.fixed_cost + maintenance.cost_per_stop * len(periods)) * maintenance.enabled
        at_end = [np.nan] * (problem.planning.periods - 1)
        demand = np.array([p.demand if isinstance(p.demand, list) else [*at_end, p.demand] for p in products])
        return cls(
            periods=periods,
            total_work=total,
            min_run=problem.unit.min_run,
            work_cost=work_cost,
            fixed_cost=stops + work_cost * sum(overheads),
            run_cost=per_time("cost") + grades.running_costs,
            price=per_time("price"),
            holding_cost=per_time("holding_cost"),
            backlog_cost=per_time("backlog_cost"),
            initial_stock=np.array([product.initial_stock for product in products]) / grades.rates,
            demand=demand[:, problem.initial.period - 1 :] / grades.rates[:, None],
        )

    @property
    def products(self) -> range:
        return range(len(self.price))

    @property
    def has_one_due_date(self) -> bool:
        return bool(np.isnan(self.demand[:, :-1]).all())

    @property
    def runs_on(self) -> bool:
        return self.periods[-1].origin is None

    @property
    def net_demand(self) -> Floats:
        """What is still to be made over the whole horizon."""
        return np.maximum(0.0, np.nansum(self.demand, axis=1) - self.initial_stock)


def hourly_maintenance(problem: IpscProblem, grades: Grades) -> float:
    """Equations 9 and 10. The paper charges its average margin, which is money per amount, as money per time."""
    lost = problem.maintenance.lost_production_cost
    if isinstance(lost, str):
        lost = float(np.average([p.price - p.cost for p in problem.products.values()], weights=grades.rates))
    return problem.maintenance.hourly_cost + lost


def _period(problem: IpscProblem, number: int) -> tuple[Period, float]:
    """The period, and the part of its uptime that is not working time."""
    unit, maintenance, initial, cold = problem.unit, problem.maintenance, problem.initial, len(problem.products)
    first = number == initial.period
    used = initial.uptime if first else 0.0
    origin = cold + initial.running if first else cold if maintenance.enabled else None
    drains = maintenance.enabled or number == problem.planning.periods
    overhead = used + unit.fill_time * (origin == cold) + unit.drain_time * drains
    room = problem.planning.horizon - initial.time
    if not problem.planning.flexible:
        start, end = problem.fixed_window(number)
        room = round(end - start, 12 - int(np.log10(problem.planning.horizon)))  # so that equal periods compare equal
    most = (room + used) / (1 + maintenance.share)
    if not maintenance.enabled:
        return Period(origin, 0.0, most - overhead), overhead
    most = min(most, maintenance.max_uptime or 0.0)
    return Period(origin, max(0.0, min(most, maintenance.min_uptime) - overhead), most - overhead), overhead
