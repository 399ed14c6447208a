import itertools

import pytest
from scipy.integrate import quad

import ipsc
from ipsc.core.run import Run
from ipsc.integration.masters.flow.master import FlowMaster
from ipsc.integration.plant.grades import Grades
from ipsc.integration.search import decomposition
from ipsc.integration.transitions.jobs import Job
from ipsc.integration.transitions.solver import TransitionSolver
from ipsc.integration.transitions.spec import TransitionSpec, UnitSpec
from tests.integration.plants import best_by_enumeration, ramp_case

MODES = list(itertools.product([True, False], repeat=3))


def solved(problem, **options):
    result = ipsc.solve(problem, **options)
    assert (result.status, result.stop, result.proof, result.violations) == ("optimal", "converged", "local", [])
    return result


@pytest.mark.parametrize(("seed", "mode"), list(enumerate(MODES)))
def test_optimum_matches_enumeration(seed, mode):
    problem = ramp_case(seed, **dict(zip(("maintenance", "flexible", "dated"), mode, strict=True)))
    result, best = solved(problem), best_by_enumeration(problem)
    assert result.objective == pytest.approx(best, rel=5e-6)


@pytest.mark.parametrize("seed", range(3))
def test_masters_agree_and_the_relaxation_bounds_them(seed, monkeypatch):
    problem = ramp_case(seed, products=4, periods=3, flexible=seed != 1)
    best = solved(problem).objective
    assert solved(problem.replace({"master": "sequence"})).objective == pytest.approx(best, rel=2e-6)
    monkeypatch.setattr(decomposition, "masters_for", lambda *_: [FlowMaster])
    relaxed = ipsc.solve(problem)
    assert relaxed.verified
    assert relaxed.objective <= best + 2e-6 * abs(best) <= relaxed.bound + 4e-6 * abs(best)


def test_second_solver_agrees():
    problem = ramp_case(5, dated=True)
    assert solved(problem, solver="scip").objective == pytest.approx(solved(problem).objective, rel=2e-6)


def test_more_products_than_the_pattern_master_takes():
    result = solved(ramp_case(1, products=12, periods=3, load=0.7), gap=0.02)
    assert result.gap <= 0.02


@pytest.mark.parametrize(("origin", "product", "hours"), [("B", "A", 20.50), ("D", "B", 4.631), ("A", "E", None)])
def test_least_times_match_the_exact_integral(origin, product, hours):
    problem = ipsc.load("cstr5")
    grades = Grades.of(problem.unit_cases[0].reactor)
    ends = [grades.names.index(name) for name in (origin, product)]
    first, last = grades.points[ends, 0]
    flow = 3000 if last > first else 0
    exact = quad(lambda c: 1 / (flow / 5000 * (1 - c) - 2 * c**3), first, last)[0]
    solver = TransitionSolver(UnitSpec.of(grades), Run())
    assert solver(Job(TransitionSpec.between(grades, *ends), float("inf"), 0, 30)).points[0].duration == pytest.approx(
        exact, rel=1e-5
    )
    assert hours is None or exact == pytest.approx(hours, rel=2e-4)


def test_cstr8_keeps_the_pattern_of_the_paper():
    profits = [solved(ipsc.load("cstr8", name)).objective for name in (None, "fixed-periods", "no-maintenance")]
    assert profits == pytest.approx([8_706_452, 8_706_180, 9_053_680], rel=1e-6)


def test_cstr5_meets_its_weekly_demands():
    assert solved("cstr5").objective == pytest.approx(10_077_455, rel=1e-6)


def test_hicks4_needs_the_loop():
    result = solved("hicks4")
    assert result.objective == pytest.approx(524_330, rel=1e-4)
    assert max(row["gap"] or 0 for row in result.rows["iterations"]) > 1e-3


def test_spare_time_finds_the_slow_cheap_start_up():
    """From cold to A costs 19,562 in 6.2 h, but has a second local optimum near 16,400 in about 12 h."""
    result = solved(ipsc.load("hicks4").replace({"planning.horizon": 400}))
    assert min(row["cost"] for row in result.rows["transitions"] if row["to"] == "A") < 16_500


def test_seconds_give_the_same_plan_as_hours():
    hours = ramp_case(2, load=0.9)
    times = ["unit.fill_time", "unit.drain_time", "unit.min_run", "unit.max_transition", "planning.horizon"]
    times += [f"maintenance.{key}" for key in ("min_uptime", "max_uptime", "duration")]
    changes = {path: 3600 * hours.to_dict()[path.split(".")[0]][path.split(".")[1]] for path in times}
    changes |= {"dynamics.states.x.rate": "u/3600", "unit.output": "(5 + x)/3600", "time_unit": "s"}
    changes |= {"unit.running_cost": f"({hours.unit.running_cost})/3600", "maintenance.hourly_cost": 6 / 3600}
    seconds = solved(hours.replace(changes | {"maintenance.lost_production_cost": 2 / 3600}))
    assert seconds.objective == pytest.approx(solved(hours).objective, rel=2e-6)
    assert [row["sequence"] for row in seconds.rows["periods"]] == [
        r["sequence"] for r in solved(hours).rows["periods"]
    ]


@pytest.mark.parametrize("solver", ["oa", "bonmin"])
@pytest.mark.parametrize("maintenance", [True, False])
def test_single_minlp_agrees_and_claims_no_proof(solver, maintenance):
    problem = ramp_case(2, products=2, load=0.9, maintenance=maintenance)
    result = ipsc.solve(problem.replace({"method": "monolithic", "minlp_solver": solver}))
    assert (result.status, result.proof, result.verified) == ("feasible", "none", True)
    assert result.objective == pytest.approx(solved(problem).objective, rel=2e-6)
