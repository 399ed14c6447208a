"""The optimum against enumeration, the plain formulation and a second solver."""

import itertools
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ipsc
from ipsc.core.run import Run
from ipsc.scheduling.network import NetworkProblem
from ipsc.scheduling.network.model import offline_model
from ipsc.solvers.linear.goals import solve_program_goals
from tests.scheduling.network.plants import random_plant, solved

HORIZON = 8


def best_by_enumeration(durations, values, cleaning, window):
    """One unit, fixed batch sizes and one maintenance step."""

    def best(now, done, stop):
        options = [0.0]
        for task, start in itertools.product(durations, range(now, HORIZON)):
            end = start + durations[task]
            clean = all(start >= ended + cleaning[before][task] for before, ended in done)
            if end <= HORIZON and clean and not start <= stop < end:
                options.append(values[task] + best(end, [*done, (task, end)], stop))
        return max(options)

    return max(best(0, [], stop) for stop in window)


@given(st.integers(0, 10**6))
@settings(max_examples=12)
def test_cleaning_and_maintenance_match_enumeration(seed):
    chance = random.Random(seed)
    durations, values = {t: chance.randint(1, 3) for t in "abc"}, {t: chance.randint(1, 9) for t in "abc"}
    cleaning = {before: {after: chance.randint(0, 3) for after in "abc"} for before in "abc"}
    earliest = chance.randint(0, 5)
    problem = NetworkProblem(
        time={"horizon": HORIZON},
        materials={task: {"final_value": value} for task, value in values.items()},
        units={"U": {}},
        tasks={t: {"produces": {t: 1}, "duration": durations[t], "units": {"U": {"max_batch": 1}}} for t in "abc"},
        cleaning={"U": cleaning},
        maintenance=[{"unit": "U", "duration": 1, "earliest": earliest, "latest": earliest + 1}],
    )
    expected = best_by_enumeration(durations, values, cleaning, (earliest, earliest + 1))
    assert solved(problem).objective == pytest.approx(expected)


@given(st.integers(0, 10**6), st.sampled_from(["profit", "cost", "makespan"]))
def test_tightening_changes_no_optimum(seed, goal):
    problem = NetworkProblem.from_dict(random_plant(seed) | {"network": {"goals": [goal]}})
    plain, goals = offline_model(problem, Run(), tight=False)
    second = solve_program_goals(plain.program, goals, Run(solver="scip"))
    result = ipsc.solve(problem)
    assert result.status == second.status
    if second.found:
        assert result.verified, result.violations
        assert result.objective == pytest.approx(second.objective, rel=1e-5, abs=1e-5)


def test_orders_are_traced_back_to_counts_of_batches():
    orders = [{"material": "P2", "amount": 90}]
    model = ipsc.pyomo_model(ipsc.load("kondili", settings={"orders": orders}))
    least = {material: rule.lb for (material, _), rule in model.enough_batches.items()}
    assert least == {"P2": 1, "ImpureE": 2, "AB": 2}
