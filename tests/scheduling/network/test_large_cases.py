"""The interval model and the search in windows, against the plain MILP and a plain job shop model."""

import random

import pytest

import ipsc
from benchmarks.scheduling.baselines import job_shop_on_cp_sat
from benchmarks.scheduling.instances import job_shop, ordered_plant
from ipsc.core.run import Run
from ipsc.scheduling.network import NetworkProblem, problem, search, solve
from ipsc.scheduling.network.intervals import search as intervals
from ipsc.scheduling.network.intervals.lots import exact_lots
from ipsc.scheduling.network.intervals.sizing import LotSizing
from ipsc.scheduling.network.model import offline_model
from ipsc.scheduling.network.stepped import SteppedPlant
from ipsc.scheduling.online import OnlineProblem
from ipsc.solvers.linear.cpsat import SatSolution
from ipsc.solvers.linear.program import Solution
from ipsc.solvers.linear.windows import Windows
from tests.scheduling.network.plants import random_plant, solved, two_stages
from tests.support import CtrlCAfter, corrupted, violations


@pytest.fixture(autouse=True)
def no_diagnosis(monkeypatch):
    monkeypatch.setattr(solve, "why_infeasible", lambda *_: [])


def assert_agrees_with_the_plain_milp(case):
    ours, plain = ipsc.solve(case), ipsc.solve(case, solver="highs")
    assert (ours.status, ours.violations) == (plain.status, [])
    if ours.status == "optimal":
        for goal in case.network.goals:
            assert ours.metrics[goal] == pytest.approx(plain.metrics[goal], rel=1e-5, abs=1e-5)


def random_assembly(seed, fixed):
    """Uneven yields and sizes, a by-product, and with fixed batches also a delivery and small stores."""
    pick = random.Random(seed)

    def task(consumes, produces):
        units = {}
        for unit in pick.choice(["U", "V", "UV"]):
            size = pick.choice([2.5, 4, 10 / 3]) if fixed else 30
            units[unit] = {"max_batch": size, "min_batch": size if fixed else 0, "fixed_cost": pick.randint(0, 3)}
        return {"consumes": consumes, "produces": produces, "duration": pick.randint(1, 2), "units": units}

    tasks = {"a": task({"F": 1}, {"I": 0.9}), "b": task({"F": 1.1}, {"J": 0.7, "Q": 0.3})}
    tasks["c"] = task({"I": 0.6, "J": 0.4}, {"P": 1}) | {"utilities": {"power": {"fixed": 1}}}
    store = {"capacity": 3} if fixed and pick.random() < 0.4 else {}
    return NetworkProblem(
        time={"horizon": 10},
        network={"goals": pick.sample(["makespan", "cost"], pick.randint(1, 2))},
        materials={"F": {"initial": pick.choice(["inf", 14]), "feed_cost": 0.1}, "I": store, "J": {}, "P": {}, "Q": {}},
        units={"U": {}, "V": {}},
        tasks=tasks,
        utilities={"power": {"price": 0.3, "changes": [{"at": 3, "limit": 0.5}, {"at": 4.5, "limit": 2}]}},
        deliveries=[{"material": "I", "amount": 2, "at": pick.randint(0, 9)}] if fixed else [],
        orders=[{"material": "P", "amount": pick.choice([3, 5])}, {"material": "Q", "amount": 0.7, "due": 5}],
    )


@pytest.mark.parametrize("fixed", [True, False])
@pytest.mark.parametrize("seed", range(8))
def test_the_interval_model_agrees_with_the_plain_milp(seed, fixed):
    case = random_assembly(seed, fixed)
    if fixed or "cost" not in case.network.goals:
        assert exact_lots(case, SteppedPlant(case))
    assert_agrees_with_the_plain_milp(case)


@pytest.mark.parametrize("seed", range(12))
def test_the_interval_model_values_lateness_as_the_milp_does(seed):
    late = {"material": "P", "amount": [3, 5, 7][seed % 3], "due": 2 + seed % 5, "late_cost": [0.2, 3][seed % 2]}
    assert_agrees_with_the_plain_milp(random_assembly(seed, fixed=seed % 4 > 0).replace({"orders[0]": late}))


def test_a_job_shop_with_soft_due_dates_goes_to_the_interval_model():
    dates = {f"orders[{job}].{key}": value for job in range(4) for key, value in (("due", 150), ("late_cost", 1 + job))}
    case = job_shop(4, 3, 0).replace(dates | {"network.goals": ["cost"], "time.step": 20})
    assert exact_lots(case, SteppedPlant(case))
    assert_agrees_with_the_plain_milp(case)


@pytest.mark.parametrize("seed", range(3))
def test_job_shops_agree_with_a_plain_model(seed):
    result = solved(job_shop(6, 4, seed))
    assert (result.status, result.objective) == ("optimal", job_shop_on_cp_sat(6, 4, seed, 60).value)


def test_a_job_shop_too_large_for_the_grid_is_solved_and_lists_only_changes_of_stock():
    case = job_shop(4, 3, 0).replace({"time.step": 0.01})
    result = solved(case)
    assert (result.status, result.objective) == ("optimal", job_shop_on_cp_sat(4, 3, 0, 60).value)
    assert len(result.rows["stock"]) < 100 and "leaves out the time points" in result.notes[0]
    assert "used and left" in corrupted(result, "stock", -1, by={"amount": 1})
    saved = result.to_dict()
    del saved["tables"]["stock"][len(result.rows["stock"]) // 2]
    assert violations(saved)
    with pytest.raises(ipsc.InputError, match="the model would have about"):
        ipsc.solve(case, solver="highs")
    with pytest.raises(ipsc.InputError, match="the model would have about"):
        solve.precheck(case.replace({"units.M0.holds": ["J0.1"]}))
    assert "too large to find what clashes" in ipsc.solve(case.replace({"orders[0].due": 1})).notes[0]


def test_a_short_table_of_stock_must_list_every_time_point():
    saved = solved(job_shop(2, 2, 0)).to_dict()
    assert len(saved["tables"]["stock"]) < problem.MOST_STOCK_ROWS
    del saved["tables"]["stock"][-20]
    assert violations(saved)


def test_the_milp_goes_on_where_the_interval_model_fails(monkeypatch):
    monkeypatch.setattr(intervals, "solve_sat", lambda *_, **__: SatSolution("solver_error", message="It broke."))
    assert_agrees_with_the_plain_milp(random_assembly(0, fixed=True))
    result = ipsc.solve(job_shop(2, 2, 0))
    assert (result.status, result.stop, result.notes) == ("no_solution", "solver_error", ["It broke."])


@pytest.mark.parametrize("goals", [["profit"], ["cost", "makespan"], ["makespan", "cost"]])
@pytest.mark.parametrize("seed", range(6))
def test_the_search_in_windows_changes_no_optimum(monkeypatch, seed, goals):
    monkeypatch.setattr(search, "SMALL_MODEL", 0)
    monkeypatch.setattr(search, "BRIEF_SECONDS", 0)
    case = NetworkProblem.from_dict(random_plant(seed) | {"network": {"goals": goals}})
    assert_agrees_with_the_plain_milp(case)


@pytest.mark.parametrize("seed", range(10))
def test_the_bound_from_lot_sizing_is_below_the_least_makespan(seed):
    case = NetworkProblem.from_dict(random_plant(seed) | {"network": {"goals": ["makespan"]}})
    bound = LotSizing(case, SteppedPlant(case), dict.fromkeys(case.units, 0)).least_makespan(Run())
    result = ipsc.solve(case)
    assert result.status == "infeasible" or 0 < bound <= result.objective


@pytest.fixture
def no_whole_milp(monkeypatch):
    monkeypatch.setattr(search, "solve_program_goals", lambda *_, **__: Solution("no_solution", "time_limit"))


@pytest.mark.usefixtures("no_whole_milp")
def test_lots_for_the_orders_give_a_proved_plan_without_the_whole_milp():
    assert solved(ordered_plant(1)).status == "optimal"


@pytest.mark.usefixtures("no_whole_milp")
def test_windows_alone_come_near_the_bound():
    result = solved(two_stages({"time.horizon": 120, "materials.mix.capacity": 0}))
    assert result.objective >= 0.98 * result.bound


@pytest.mark.usefixtures("no_whole_milp")
@pytest.mark.parametrize("left_out", [(search, "starts_for_the_orders"), (Windows, "relax_and_fix")])
def test_either_use_of_the_windows_gives_a_first_plan_for_the_orders(monkeypatch, left_out):
    monkeypatch.setattr(*left_out, lambda *_: None)
    case = two_stages({"time.horizon": 30, "orders": [{"material": "packs", "amount": 100, "due": 24}]})
    model, goals = offline_model(case.replace({"network.goals": ["makespan"]}), Run())
    assert search.Search(model, goals, Run(), {}).solve().objective == pytest.approx(21)


def test_an_interrupt_keeps_the_first_plan():
    result = solved(ipsc.load("kondili", settings={"time.horizon": 60}), progress=CtrlCAfter())
    assert (result.status, result.stop) == ("feasible", "interrupted")


def test_online_steps_use_the_search_under_a_time_limit(monkeypatch):
    monkeypatch.setattr(search, "SMALL_MODEL", 0)
    monkeypatch.setattr(search, "solve_program_goals", lambda *_, **__: Solution("no_solution", "time_limit"))
    keys = two_stages({"orders": [{"material": "packs", "amount": 15, "due": 6, "late_cost": 9}]}).to_dict()
    keys = {key: value for key, value in keys.items() if key not in ("kind", "network", "breaks")}
    result = solved(OnlineProblem.from_dict(keys | {"online": {"until": 8, "solve_seconds": 600}}))
    assert (result.metrics["fallbacks"], result.objective) == (0, 0)
