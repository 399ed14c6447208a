"""Each fast way against brute force, against the general model, and against itself without its bounds."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ipsc.core.run import Run
from ipsc.scheduling.line import LineProblem, batch
from ipsc.scheduling.line.incumbent import Incumbent
from ipsc.scheduling.line.methods import solve_natively
from ipsc.scheduling.line.simple_bound import simple_bound
from ipsc.scheduling.line.stepped import stepped
from ipsc.scheduling.line.steps import states
from ipsc.scheduling.line.steps.search import StepSearch
from tests.scheduling.line.brute_force import best_values
from tests.scheduling.line.lines import goal_values, random_case, small_line

both_modes = pytest.mark.parametrize("mode", ["batch", "continuous"])


def alike(values):
    return values and pytest.approx(values, abs=1e-6)


@both_modes
@pytest.mark.parametrize("seed", range(15))
def test_random_small_lines_agree_with_brute_force(mode, seed):
    jobs, units, longest = [(2, 2, 3), (3, 2, 2), (2, 3, 2), (1, 3, 3), (3, 1, 3)][seed % 5]
    case = random_case(seed, mode, jobs, units, longest)
    assert goal_values(LineProblem.from_dict(case)) == alike(best_values(case))


@both_modes
@pytest.mark.parametrize(
    ("solver", "seed"), [*(("highs", seed) for seed in range(100, 108)), ("scip", 108), ("scip", 109)]
)
def test_the_general_model_agrees(mode, solver, seed):
    problem = LineProblem.from_dict(random_case(seed, mode, jobs=2, units=2 + seed % 2))
    assert goal_values(problem, solver=solver) == alike(goal_values(problem))


class NoBounds:
    """Credits all the throughput that there could be, and expects no other cost."""

    def of(self, states, t):
        line, to_do = states.line, states.to_do[-1]
        credits = np.array([[goal.costs.get("throughput", 0)] for goal in line.goals])
        overdue = ((to_do > 0) * (t + to_do - line.deadlines[:, None])).max(axis=0)
        return states.costs + credits * line.horizon * (line.rates[-1] @ to_do), overdue


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([(3, 2, 5), (2, 3, 5), (4, 2, 3)]), st.sampled_from([None, "makespan"]))
def test_the_bounds_of_the_search_cut_off_no_optimum(seed, shape, first_goal):
    line, _ = stepped(LineProblem.from_dict(random_case(seed, "continuous", *shape, first_goal)))
    blind = StepSearch(line, Run())
    blind.bounds = NoBounds()
    blind._pass(10**6)
    assert blind.exhausted
    assert solve_natively(line, Run()).costs == (alike(tuple(blind.upper_bound)) if blind.best else ())


def test_a_step_that_has_no_room_is_taken_in_halves(monkeypatch):
    problem = LineProblem.from_dict(random_case(3, "continuous", 3, 2, 4, "throughput"))
    roomy = goal_values(problem)
    monkeypatch.setattr(states, "MOST_CELLS", 1000)
    assert goal_values(problem) == alike(roomy)


def toured(line):
    incumbent = Incumbent(line, Run())
    batch.solve_by_tours(incumbent, Run())
    return incumbent


@pytest.mark.parametrize("seed", range(12))
def test_tours_prove_the_optimum_that_the_model_of_orders_finds(seed):
    goal = ["makespan", "throughput", "lateness"][seed % 3]
    line, _ = stepped(LineProblem.from_dict(random_case(seed, "batch", 4, 2 + seed % 2, 3, goal)))
    # With ample crews, one event on a unit, and no cleaning that outlasts a job, a tour leaves out nothing.
    line = replace(line, crews=9, events=list({event.unit: event for event in line.events}.values()))
    line = replace(line, goals=line.goals[:1], cleaning=line.cleaning.clip(max=1))
    expected, found = solve_natively(line, Run()), toured(line)
    assert (found.status, found.costs) == (expected.status, alike(expected.costs))
    assert all(simple_bound(line) <= cost + 1e-9 for cost in expected.costs)


def test_a_tour_parks_a_job_where_that_is_best():
    jobs = {"slow": {"size": 4, "durations": [2, 4]}, "rush": {"size": 4, "durations": [2, 2], "due": 5}}
    stop = {"unit": "a", "duration": 20, "earliest": 4, "latest": 4}
    found = toured(stepped(small_line(jobs, maintenance=[stop], cleaning={"a": {"rush": {"slow": 1}}}))[0])
    assert (found.status, found.costs) == ("optimal", (9,))


@pytest.mark.parametrize("first_goal", ["makespan", "inventory", "switches", "throughput"])
@pytest.mark.parametrize("seed", range(2))
def test_the_way_for_long_batch_lines_agrees_on_short_ones(monkeypatch, first_goal, seed):
    problem = LineProblem.from_dict(random_case(seed + 20, "batch", 4, 2, 3, first_goal))
    expected = goal_values(problem)
    monkeypatch.setattr(batch, "FEWEST_TOURED_JOBS", 2)
    monkeypatch.setattr(batch, "MOST_JOBS_TRIED_BRIEFLY", 0)
    assert goal_values(problem) == alike(expected)


@both_modes
def test_a_long_line_without_cleaning_takes_its_work_and_one_step(mode):
    jobs = {f"J{at}": {"size": 5, "durations": [1 + at % 3] * 2} for at in range(14)}
    assert goal_values(small_line(jobs, horizon=40, mode=mode, tanks=[5])) == [28]
