"""The search for better plans, and plans that start from earlier ones."""

import math
import os
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ipsc
from ipsc.core.run import Progress, Run
from ipsc.integration.masters.base import SearchState
from ipsc.integration.masters.sequence import master
from ipsc.integration.plant.plant import Plant
from ipsc.integration.plant.transitions import open_transitions
from ipsc.integration.search.decomposition import first_relaxation
from ipsc.integration.search.first_plans import first_plans
from ipsc.integration.search.improvement import rounds
from ipsc.integration.search.improvement.rounds import PlanSearch
from ipsc.integration.search.improvement.sequences import Line, Matrices
from ipsc.integration.search.timing import best_schedule
from tests.integration.event_model import best_profit
from tests.integration.seeded import line_case, problem_of, reactor_case, small_case
from tests.integration.textbook_model import solve_textbook_model
from tests.support import CtrlCAfter, column


def profits_of_rounds(problem, count):
    """The search alone, with no master beside it."""
    plant, run = Plant.of(problem), Run()
    with open_transitions(plant, run) as transitions:
        state = SearchState(plant, transitions, first_relaxation(plant, run).time_prices, searches_near_plans=True)
        list(first_plans(state, run))
        search, profits = PlanSearch(state), [state.best_profit]
        for _ in range(count):
            if (plan := search.next_round(run)) and (schedule := best_schedule(plant, plan, transitions, 0.0, run)):
                state.best_plan, state.best_profit = plan, schedule.profit
            profits.append(state.best_profit)
    return profits


def test_annealing_alone_comes_near_the_optimum_and_repeats_with_its_seed():
    problem = problem_of(line_case(6, 4, lines=2, seed=1))
    profits, best = profits_of_rounds(problem, 3), solve_textbook_model(problem)[0]
    assert profits == sorted(profits)
    assert profits[0] < 0.99 * best < profits[-1] <= best * (1 + 1e-9)
    assert profits_of_rounds(problem, 3) == profits


def test_another_seed_takes_another_way():
    problem = problem_of(line_case(12, 6))
    assert profits_of_rounds(problem, 1) != profits_of_rounds(problem.replace({"seed": 1}), 1)


@pytest.mark.parametrize(
    ("features", "maintenance"), [(["draws"], None), (["units"], "floating"), (["outages"], "each period")]
)
def test_search_reaches_the_optimum_with_draws_stops_and_crews(features, maintenance):
    case = small_case(5, features, maintenance)
    assert profits_of_rounds(problem_of(case), 6)[-1] == pytest.approx(best_profit(case), rel=0.01)


def test_search_works_where_there_is_no_fork(without_fork):
    first, better = profits_of_rounds(problem_of(line_case(6, 4, lines=2, seed=1)), 1)
    assert better > first


def test_ctrl_c_on_a_large_plant_keeps_a_checked_plan_with_a_bound():
    result = ipsc.solve(problem_of(line_case(20, 12)), progress=CtrlCAfter())
    assert (result.status, result.stop, result.verified) == ("feasible", "interrupted", True)
    assert result.bound > result.objective
    assert result.metrics["gap_over_transition_loss"] > 0


def test_progress_names_each_phase():
    class Phases(Progress):
        names = []

        def phase(self, name):
            self.names.append(name.split(",")[0])

    ipsc.solve("two-lines", progress=Phases())
    assert Phases.names[:2] == ["tightening the bound", "branching"]


@pytest.fixture(scope="module")
def earlier():
    return ipsc.solve(problem_of(small_case(5, ["units"], "floating")))


def test_earlier_plan_is_the_first_plan(earlier, tmp_path):
    earlier.export(tmp_path)
    sheets = {f"previous.{table}": str(tmp_path / f"{table}.csv") for table in ("runs", "stops")}
    again = ipsc.solve(earlier.problem.replace(sheets))
    assert again.rows["iterations"][0]["objective"] == pytest.approx(earlier.objective)


def test_first_periods_are_held_against_better_prices(earlier):
    previous = {"runs": earlier.rows["runs"], "stops": earlier.rows["stops"]}
    changed = earlier.problem.replace({"products.A.price": 0, "products.B.price": 40, "previous": previous})
    free, held = ipsc.solve(changed), ipsc.solve(changed.replace({"previous.fixed_through": 1}))
    assert (held.status, held.verified) == ("optimal", True)
    assert held.objective < free.objective - 1
    for key in ("product", "duration"):
        assert column(held, "runs", key, period=1) == pytest.approx(column(earlier, "runs", key, period=1))


@pytest.mark.parametrize("case", [line_case(8, 4, lines=2), reactor_case(6, 3)])
def test_a_fixed_number_of_rounds_repeats_the_whole_solve(case, monkeypatch):
    problem = problem_of(case | {"search_rounds": 2})
    first = ipsc.solve(problem, gap=0.005)
    # As on a machine where every step of the proof is slow.
    monkeypatch.setattr(master, "QUICK_SECONDS", 0.0)
    second = ipsc.solve(problem, gap=0.005)
    assert (first.status, first.verified) == ("optimal", True)
    assert (first.rows["runs"], first.bound) == (second.rows["runs"], second.bound)
    assert column(first, "iterations", "objective") == column(second, "iterations", "objective")


def test_search_ends_after_its_rounds():
    problem = problem_of(line_case(12, 6))
    endless, short = profits_of_rounds(problem, 3), profits_of_rounds(problem.replace({"search_rounds": 1}), 3)
    assert short == [*endless[:2], endless[1], endless[1]]
    assert endless[-1] > endless[1]


def test_a_lost_round_is_noted(monkeypatch):
    monkeypatch.setattr(rounds, "anneal", lambda *_: os._exit(1))
    result = ipsc.solve(problem_of(line_case(4, 2) | {"search_rounds": 1}))
    assert result.status == "optimal"
    assert rounds.LOST_ROUND in result.notes


@given(st.lists(st.sampled_from([0.0, 100.0, 200.0, 900.0, -100.0, math.inf]), min_size=35, max_size=35))
def test_ordering_ends_and_never_worsens_a_slot_even_where_a_detour_is_a_short_cut(entries):
    values = [[*entries[5 * origin : 5 * origin + 5], 0.0] for origin in range(7)]
    unit = Plant.of(problem_of(line_case(5, 1))).units[0]
    grades = (0, 1, 2, 3, 4)
    order = Line(unit, [(grades, False)], Matrices([], values)).best_order(unit.cold, grades, -1)
    before, after = (sum(values[a][b] for a, b in pairwise((unit.cold, *each))) for each in (grades, order))
    assert sorted(order) == list(grades)
    assert after <= before
