"""Every kind that hands out a Pyomo model treats a user's changes to it alike."""

import pyomo.environ as pyo
import pytest

import ipsc
from ipsc.kinds import KINDS

CASES = {
    "buffers": ("buffers-two-units", {}),
    "network": ("kondili", {"time.horizon": 5}),
    "control": ("batch-reactor", {"collocation.elements": 10}),
    "line": ("line-batch", {}),
    "ipsc": (
        "two-lines",
        {"planning.periods": 1, "planning.horizon": 168} | {f"products.G{n}.demand": 500 for n in range(1, 7)},
    ),
}
STOP = {"duration": 5, "cost": 20}
PLANT = {
    "kind": "reliability",
    "planning": {"periods": 2, "period_length": 100},
    "materials": {"P": {"price": 5, "max_sales": 1000}},
    "tasks": {"Make": {"units": ["R"], "duration": 10, "produces": {"P": 1}}},
    "units": {"R": {"sizes": [10], "failure_rate": [0.001, 0.003], "repair": STOP, "maintenance": STOP}},
}
# Something in each model for a user's objective or constraint to act on.
LEVERS = {
    "ipsc": lambda model: model.run_time["L1", 1, 1, "G1"],
    "buffers": lambda model: model.level["b1"],
    "network": lambda model: sum(model.batch_count.values()),
    "reliability": lambda model: sum(model.sales.values()),
    "control": lambda model: model.input["T", 1],
}


def case_of(kind):
    if kind == "reliability":
        return KINDS[kind].problem.from_dict(PLANT)
    name, settings = CASES[kind]
    return ipsc.load(name, settings=settings)


def objective_of(model):
    return next(model.component_data_objects(pyo.Objective, active=True))


def test_all_kinds_with_a_model_are_covered():
    assert {name for name, kind in KINDS.items() if kind.user_model} == {*CASES, *LEVERS}


@pytest.mark.parametrize("kind", LEVERS)
def test_a_copy_of_an_unchanged_model_keeps_its_proof(kind):
    result = ipsc.solve(case_of(kind), model=ipsc.pyomo_model(case_of(kind)).clone())
    assert (result.status, result.verified) == ("optimal", True)


@pytest.mark.parametrize("in_place", [True, False])
@pytest.mark.parametrize("kind", LEVERS)
def test_another_objective_proves_nothing_about_the_cases(kind, in_place):
    problem = case_of(kind)
    model = ipsc.pyomo_model(problem)
    old = objective_of(model)
    mine = old.expr + (0.01 if old.is_minimizing() else -0.01) * LEVERS[kind](model) + 12345
    if in_place:
        old.set_value(mine)
    else:
        old.deactivate()
        model.mine = pyo.Objective(expr=mine, sense=old.sense)
    result = ipsc.solve(problem, model=model)
    assert (result.status, result.proof, result.bound, result.verified) == ("feasible", "none", None, True)
    assert sum(note.startswith("Your own objective is") for note in result.notes) == 1


def test_a_change_of_sense_or_of_a_named_expression_is_another_objective():
    problem = case_of("network")
    turned, edited = ipsc.pyomo_model(problem), ipsc.pyomo_model(problem)
    turned.objective.sense = pyo.minimize
    edited.goal["profit"].set_value(2 * edited.goal["profit"].expr)
    for model in (turned, edited):
        result = ipsc.solve(problem, model=model)
        assert (result.status, result.bound, result.verified) == ("feasible", None, True)


@pytest.mark.parametrize("kind", sorted({*CASES, *LEVERS}))
def test_the_model_of_another_case_is_refused(kind):
    problem = case_of(kind)
    for model in (ipsc.pyomo_model(problem.replace({"title": "Another"})), pyo.ConcreteModel(), "model.lp"):
        with pytest.raises(ipsc.InputError, match="built from another case"):
            ipsc.solve(problem, model=model)


@pytest.mark.parametrize("kind", ["buffers", "ipsc", "network", "reliability"])
def test_a_clash_names_the_added_constraint_that_causes_it(kind):
    model = ipsc.pyomo_model(case_of(kind))
    model.harmless = pyo.Constraint(expr=LEVERS[kind](model) <= 1e6)
    model.impossible = pyo.Constraint(expr=LEVERS[kind](model) <= -1)
    result = ipsc.solve(case_of(kind), model=model)
    assert result.status == "infeasible"
    assert result.notes == ["This cannot be met, so relax it: the added constraint impossible."]


def test_a_fixed_variable_is_not_blamed_on_an_added_constraint():
    model = ipsc.pyomo_model(case_of("buffers"))
    model.harmless = pyo.Constraint(expr=model.failure[0].loss <= 1e9)
    model.level["b1"].fix(-1e6, skip_validation=True)
    result = ipsc.solve(case_of("buffers"), model=model)
    assert result.status == "infeasible" and result.notes[0].startswith("No added constraint is the cause")
