"""A replay checks only plans. These tests hold every master's bound, and every family of cuts, to separate models."""

import itertools
import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ipsc
from ipsc.core.run import Run
from ipsc.integration import IpscProblem
from ipsc.integration.masters.base import Master, SearchState
from ipsc.integration.masters.features import Feature, features_of
from ipsc.integration.masters.flow.master import FlowMaster
from ipsc.integration.masters.patterns.master import PatternMaster
from ipsc.integration.masters.product_sets import all_sets
from ipsc.integration.masters.rounding_cuts import violated_rounding_cuts
from ipsc.integration.masters.sequence import supply
from ipsc.integration.masters.sequence.master import SequenceMaster
from ipsc.integration.masters.sequence.root import RootRelaxation
from ipsc.integration.plant.plant import Plant
from ipsc.integration.plant.transitions import open_transitions
from ipsc.integration.search import decomposition
from ipsc.integration.search.improvement.sequences import plan_from
from ipsc.integration.search.timing import best_schedule
from ipsc.integration.transitions.cache import PROCESS_CACHE
from ipsc.integration.transitions.frontier import Point
from ipsc.integration.transitions.jobs import Reply
from ipsc.integration.transitions.solver import TransitionSolver
from ipsc.integration.transitions.store import TransitionStore
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import Incumbent
from tests.integration.event_model import COLD, best_profit
from tests.integration.seeded import line_case, one_due_date_case, problem_of, small_case
from tests.integration.textbook_model import solve_textbook_model


def search_with(master, problem, monkeypatch, gap=1e-6):
    monkeypatch.setattr(decomposition, "masters_for", lambda _: [master])
    plant, run = Plant.of(problem), Run(gap=gap)
    with open_transitions(plant, run) as transitions:
        free = decomposition.first_relaxation(plant, run)
        return decomposition.find_best_plan(plant, transitions, free, run), transitions


def bounds_of(search):
    return [row["bound"] for row in search.iterations if row["bound"] is not None]


@pytest.mark.parametrize(
    ("grades", "periods", "maintenance"),
    [(4, 3, True), (4, 3, False), (9, 2, True), (10, 1, True), (11, 1, False), (12, 1, True)],
)
def test_every_master_that_supports_a_plant_bounds_its_optimum(grades, periods, maintenance, monkeypatch):
    problem = problem_of(one_due_date_case(grades, periods, seed=grades, maintenance=maintenance))
    best, features = solve_textbook_model(problem)[0], features_of(Plant.of(problem))
    masters = [master for master in (PatternMaster, FlowMaster, SequenceMaster) if features <= master.supports]
    assert FlowMaster in masters
    for master in masters:
        search, _ = search_with(master, problem, monkeypatch)
        assert min(bounds_of(search)) >= best * (1 - 1e-7), master
        assert search.objective <= best * (1 + 1e-7)
        if master is not FlowMaster:
            assert (search.status, search.objective) == ("optimal", pytest.approx(best, rel=2e-6))


def test_a_feature_that_a_master_does_not_list_excludes_it():
    plain = problem_of(one_due_date_case(3, 2, seed=0, maintenance=True))
    assert decomposition.masters_for(Plant.of(plain)) == [PatternMaster]
    changes = [
        {"products.G1.max_stock": 900},
        {"products.G1.demand": [5, 5]},
        {"products.G1.cost": [5, 6]},
        {"products.G1.draw": 0.1},
        {"orders": [{"product": "G1", "due": 336, "amount": 5, "price": 1}]},
        {"unit.may_stand": True},
        {"unit.outages": [{"start": 5, "duration": 5}]},
        {"maintenance.floating": True},
        {"units.L2": plain.to_dict()["units"]["L1"]},
        {"previous": {"runs": [{"unit": "L1", "period": 1, "product": "G1"}], "fixed_through": 1}},
    ]
    for change in changes:
        assert decomposition.masters_for(Plant.of(plain.replace(change))) == [SequenceMaster], change
    assert frozenset().union(*(master.supports for master in Master.__subclasses__())) == set(Feature)


@given(st.lists(st.integers(0, 30), min_size=3, max_size=3), st.integers(3, 12), st.integers(0, 2**31))
def test_rounding_cuts_hold_for_any_whole_number_of_entries(demand, most_work, seed):
    draw, demand = np.random.default_rng(seed), np.array(demand, dtype=float)
    sets, owed = all_sets(3), demand * draw.choice([0, 0, 0.2], 3)
    for cut in violated_rounding_cuts(sets, sets @ (demand - owed) / most_work, demand, owed, most_work, 7):
        assert not (cut.served & ~cut.entered).any()
        for entries in range(int(cut.periods) + 1):
            least_owed = max(0.0, demand[cut.served].sum() - entries * most_work)
            assert entries + least_owed / cut.last_load >= cut.periods - 1e-9


@pytest.mark.parametrize("most_shares", [supply.MOST_SHARES, 1])
@pytest.mark.parametrize(
    "case", [line_case(6, 5, lines=1), line_case(6, 4, lines=2), small_case(1, ["orders", "draws", "standing"])]
)
def test_supply_shares_subtour_cuts_and_visit_cuts_cut_off_no_plan(case, most_shares, monkeypatch):
    monkeypatch.setattr(supply, "MOST_SHARES", most_shares)
    monkeypatch.setattr(supply, "LEAST_REACH", 1)
    plant, run, draw = Plant.of(problem_of(case)), Run(), random.Random(0)
    with open_transitions(plant, run) as transitions:
        root = RootRelaxation(SearchState(plant, transitions, [0.0] * len(plant.units)))
        root.tighten(run, Incumbent())
        model = root.reduced_model(-math.inf, None).model
        assert model.rows["path_cut"] or "orders" in case, "the lines are large enough to need cuts"
        compared = 0
        for _ in range(12):
            outline = [
                [(tuple(draw.sample(unit.grades, draw.randint(2, 3))), False) for _ in unit.calendar.slots]
                for unit in plant.units
            ]
            plan = plan_from(outline, plant.units, transitions.stores, [0.0] * len(outline))
            if schedule := best_schedule(plant, plan, transitions, 0.0, run):
                assert model.program.objective_at(model.values_of(plan, run)) == pytest.approx(
                    schedule.profit, rel=2e-6
                )
                compared += 1
    assert compared >= 3


class TwoValleys:
    """Stands in for the NLPs of x' = u. A move has a fast and dear range of durations, and a slow and cheap one.

    With `hides_slow`, the slow range is found only at a price of time that a master asks for later.
    """

    levels = {"A": 1.0, "B": 2.0, "C": 4.0, COLD: 0.0}

    def __init__(self, hides_slow):
        self.hides_slow, self.first_price = hides_slow, None

    @staticmethod
    def corners(distance):
        return [
            (0.5 * distance, 90.0),
            (1.0 * distance, 70.0),
            (1.5 * distance, 68.0),
            (2.0 * distance, 5.0),
            (9.0, 40.0),
        ]

    def reply(self, job):
        first, last = job.spec.ends
        durations, costs = zip(*self.corners(abs(first[0] - last[0])), strict=True)
        shortest, longest = max(job.shortest, durations[0]), job.longest
        if self.hides_slow and job.price in (math.inf, self.first_price):
            longest = min(longest, durations[1])
        tried = [time for time in (shortest, longest, *durations) if shortest <= time <= longest]
        points = [Point(time, float(np.interp(time, durations, costs))) for time in tried]
        return (
            Reply("solved", [min(points, key=lambda point: point.value(job.price))]) if points else Reply("failed", [])
        )

    def cases(self, maintenance):
        """The same plant with equations, and as plain data for the event model."""
        plain = small_case(4)
        plain["planning"] = {"horizon": 48.0, "periods": 2, "flexible": False}
        for product in plain["products"].values():
            product["demand"] = 80
        unit = plain["units"]["U1"] | {"rates": dict.fromkeys("ABC", 5), "running_cost": 0, "min_run": 1}
        rules = {
            "max_uptime": 30,
            "min_uptime": 0,
            "duration": 2,
            "hourly_cost": 1,
            "cost_per_stop": 0,
            "fixed_cost": 0,
        }
        plain["units"]["U1"] = unit | ({"maintenance": rules} if maintenance else {})
        case = {
            "dynamics": {"states": {"x": {"rate": "u", "min": 0, "max": 5}}, "inputs": {"u": {"min": -2, "max": 2}}},
            "unit": {key: unit[key] for key in ("min_run", "fill_time", "drain_time")}
            | {"output": "5", "cold_start": {"x": 0}, "max_transition": 9},
            "products": {name: keys | {"target": {"x": self.levels[name]}} for name, keys in plain["products"].items()},
            "planning": plain["planning"],
            "maintenance": rules | {"enabled": maintenance},
            "collocation": {"refine": False, "elements": 1, "points": 1},
        }
        pairs = [(origin, name) for origin in self.levels for name in "ABC" if origin != name]
        curves = {
            (a, b): list(itertools.pairwise(self.corners(abs(self.levels[a] - self.levels[b])))) for a, b in pairs
        }
        return IpscProblem.from_dict(case), plain, curves


@pytest.mark.parametrize("hides_slow", [False, True])
@pytest.mark.parametrize(
    ("master", "maintenance"), [(PatternMaster, True), (FlowMaster, True), (SequenceMaster, False)]
)
def test_bound_holds_on_curves_that_are_not_convex_and_after_a_cut_is_refuted(
    master, maintenance, hides_slow, monkeypatch
):
    valleys = TwoValleys(hides_slow)
    problem, plain, curves = valleys.cases(maintenance)
    monkeypatch.setattr(TransitionSolver, "__call__", lambda _, job: valleys.reply(job))
    monkeypatch.setattr(PROCESS_CACHE, "_units", {})
    # A first price far from that of any plan, so that each pair is solved again at another.
    valleys.first_price = 0.125
    first_cuts = TransitionStore.first_cuts
    monkeypatch.setattr(TransitionStore, "first_cuts", lambda store, _, *rest: first_cuts(store, [0.125], *rest))
    search, transitions = search_with(master, problem, monkeypatch, gap=1e-5)
    best = best_profit(plain, curves)
    assert (transitions.corrections > 0) == hides_slow
    assert search.objective <= best + 1e-6 * abs(best)
    assert search.bound >= best - 1e-6 * abs(best)
    if not hides_slow:
        assert min(bounds_of(search)) >= best - 1e-6 * abs(best)
    if master is not FlowMaster:
        assert search.objective == pytest.approx(best, rel=2e-5)


def test_first_bound_is_left_out_where_a_transition_can_fill_a_least_uptime():
    problem = problem_of(one_due_date_case(3, 2, seed=0, maintenance=True))
    assert decomposition.first_relaxation(Plant.of(problem), Run()).bound is None
    eased = problem.replace({"maintenance.min_uptime": 0})
    assert decomposition.first_relaxation(Plant.of(eased), Run()).bound >= ipsc.solve(eased).objective


def test_no_plan_with_a_dropped_arc_earns_more_than_the_ceiling():
    plant, run = Plant.of(problem_of(line_case(5, 3, seed=2))), Run()
    with open_transitions(plant, run) as transitions:
        root = RootRelaxation(SearchState(plant, transitions, [0.0]))
        cutoff = 0.99 * root.tighten(run, Incumbent()).bound
        whole, (reduced, ceiling) = root.reduced_model(-math.inf, None).model, root.reduced_model(cutoff, None)
    dropped = [
        column
        for family in ("entry", "change")
        for index, column in whole.columns[family].items()
        if index not in reduced.columns[family]
    ]
    assert len(dropped) > 20
    whole.program.row([(column, 1.0) for column in dropped], lower=1.0)
    assert solve_program(whole.program, run).objective <= ceiling < cutoff
