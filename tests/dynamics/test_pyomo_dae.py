import math

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from ipsc import InputError
from ipsc.dynamics import from_pyomo, simulate


def lag(rule=lambda m, t: m.dx[t] == m.u[t] - m.x[t], **parts):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 2))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t, bounds=(0, 3), initialize=1)
    m.dx = DerivativeVar(m.x)
    for name, make in parts.items():
        m.add_component(name, make(m))
    m.ode = pyo.Constraint(m.t, rule=rule)
    return m


def end_of(model, **inputs):
    return simulate(from_pyomo(model), {"x": 0}, [0, 2], inputs)["x"][2]


def test_bounds_guesses_and_a_rate_limit_carry_over_and_the_model_is_untouched():
    model = lag(du=lambda m: DerivativeVar(m.u, bounds=(-2, 2)), start=lambda m: pyo.Constraint(expr=m.x[0] == 1))
    model.objective = pyo.Objective(expr=model.x[2])
    assert from_pyomo(model).inputs["u"].to_dict() == {"min": 0, "max": 3, "guess": 1, "unit": "", "max_rate": 2}
    assert end_of(model, u=1) == pytest.approx(1 - math.exp(-2))
    assert (list(model.t), len(model.x)) == ([0, 2], 2)


def test_time_in_a_rule_stays_symbolic_past_a_skipped_start():
    def rule(m, t):
        return pyo.Constraint.Skip if t == m.t.first() else m.dx[t] == m.wave[t] + pyo.Expr_if(t < 1, t, 0)

    model = lag(rule, wave=lambda m: pyo.Expression(m.t, rule=lambda m, t: pyo.cos(t)))
    assert end_of(model) == pytest.approx(math.sin(2) + 0.5, abs=1e-7)


def test_indexed_implicit_equations_in_a_block():
    m = pyo.ConcreteModel()
    m.t, m.unit = ContinuousSet(bounds=(0, 1)), pyo.Block()
    b = m.unit
    b.k = pyo.Param(["A", "B"], initialize={"A": 2, "B": 0}, mutable=True)
    b.c, b.r, b.size = pyo.Var(["A", "B"], m.t), pyo.Var(m.t, ["A"]), pyo.Var(initialize=4)
    b.dc = DerivativeVar(b.c, wrt=m.t)
    b.first = pyo.Constraint(m.t, rule=lambda b, t: b.size * b.dc["A", t] == -b.size * b.r[t, "A"])
    b.total = pyo.Constraint(m.t, rule=lambda b, t: sum(b.dc[name, t] for name in "AB") == 0)
    b.law = pyo.Constraint(m.t, ["A"], rule=lambda b, t, name: (b.r[t, name], b.k[name] * b.c[name, t]))
    dynamics = from_pyomo(m)
    assert dynamics.parameters == {"unit_size": 4, "unit_k_A": 2}
    found = simulate(dynamics, {"unit_c_A": 1, "unit_c_B": 0}, [0, 1])
    assert found["unit_c_B"][1] == pytest.approx(1 - math.exp(-2))


def test_inputs_are_asked_for_where_they_are_ambiguous():
    model = lag(
        lambda m, t: m.dx[t] == m.z[t],
        z=lambda m: pyo.Var(m.t),
        law=lambda m: pyo.Constraint(m.t, rule=lambda m, t: m.z[t] == 2 * m.u[t]),
    )
    with pytest.raises(InputError, match=r"1 algebraic equations for 2 variables \(z, u\)"):
        from_pyomo(model)
    assert list(from_pyomo(model, [model.u]).algebraics) == list(from_pyomo(model, ["z"]).inputs) == ["z"]
    with pytest.raises(InputError, match="is a state"):
        from_pyomo(model, [model.x])


def discretised():
    pyo.TransformationFactory("dae.collocation").apply_to(model := lag(), nfe=2)
    return model


def with_data(**filled):
    return lag(lambda m, t: m.dx[t] == m.p[t], p=lambda m: pyo.Param(m.t, **filled))


@pytest.mark.parametrize("filled", [{"default": 1.5}, {"initialize": 4.0}, {"initialize": 4, "mutable": True}], ids=str)
def test_constant_data_over_time_is_a_parameter(filled):
    assert end_of(with_data(**filled)) == pytest.approx(2 * next(iter(filled.values())))


def with_profile(model, component, profile):
    model.var_input = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    model.var_input[component] = profile
    return model


@pytest.mark.parametrize("profile", [{0: 4.5, 0.5: 1.5}, {0.5: 1.5}], ids=str)
def test_simulator_profile_becomes_a_series(profile):
    model = with_data(initialize=4.5)
    assert end_of(with_profile(model, model.p, profile).clone()) == pytest.approx(4.5 * 0.5 + 1.5 * 1.5)


def test_profile_of_a_variable_is_kept_if_that_is_fixed_and_else_remarked_on(caplog):
    model = lag(lambda m, t: m.dx[t] == m.u[t])
    with_profile(model, model.u, {0: 1, 1: 3})
    assert list(from_pyomo(model).inputs) == ["u"]
    assert "u is free, so its Simulator profile is left out" in caplog.text
    model.u.fix()
    assert end_of(model) == pytest.approx(4)


def test_binary_over_time_is_an_integer_input():
    model = lag(lambda m, t: m.dx[t] == m.n[t], n=lambda m: pyo.Var(m.t, within=pyo.Binary))
    part = from_pyomo(model).inputs["n"]
    assert (part.integer, part.min, part.max) == (True, 0, 1)


def test_instance_of_an_abstract_model():
    m = pyo.AbstractModel()
    m.t = ContinuousSet(bounds=(0, 2))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x, wrt=m.t)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    assert end_of(m.create_instance(), u=3) == pytest.approx(6)


def test_clone_is_read_and_not_its_original():
    original = lag(du=lambda m: DerivativeVar(m.u, bounds=(-5, 5)))
    copy = original.clone()
    for time in copy.t:
        copy.du[time].bounds = -1, 1
    assert [from_pyomo(model).inputs["u"].max_rate for model in (original, copy)] == [5, 1]


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (discretised, "discretised already"),
        (lambda: "model.py", "ConcreteModel"),
        (lambda: lag(z=lambda m: ContinuousSet(bounds=(0, 1))), "2 ContinuousSets"),
        (lambda: lag(lambda m, t: m.x[t] == m.u[t]), "no differential equation"),
        (lambda: lag(lambda m, t: m.dx[t] ** 2 == m.u[t]), "nonlinear in a derivative"),
        (lambda: lag(lambda m, t: m.dx[t] == (1 if t < 1 else 0)), "ode: the rule of ode cannot be read"),
        (lambda: lag(lambda m, t: m.dx[t] == (1 if t == 1 else 0)), "cannot be read"),
        (lambda: lag(lambda m, t: m.dx[t] == math.sin(t)), "cannot be read"),
        (lambda: lag(lambda m, t: m.dx[t] == m.x[0]), "one fixed time"),
        (lambda: lag(lambda m, t: m.dx[t] == m.x[2 - t]), "delay"),
        (lambda: lag(lambda m, t: m.d2[t] == 1, d2=lambda m: DerivativeVar(m.x, wrt=(m.t, m.t))), "second derivative"),
        (lambda: lag(lambda m, t: m.dx[t] == m.n, n=lambda m: pyo.Var(within=pyo.Binary, initialize=1)), "integer"),
        (lambda: lag(lambda m, t: m.dx[t] == m.k, k=lambda m: pyo.Var()), "k, which has no value"),
        (lambda: lag(lambda m, t: m.dx[t] == m.w[t], w=lambda m: pyo.Var(m.t, bounds=lambda m, t: (0, t))), "change"),
        (lambda: lag(cap=lambda m: pyo.Constraint(m.t, rule=lambda m, t: m.x[t] <= t)), "cap: is no equation"),
        (lambda: lag(loose=lambda m: pyo.Constraint(expr=m.dx[2] == 0)), "loose: is neither"),
        (lambda: lag(again=lambda m: pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == 0)), "2 equations in 1"),
        (lambda: lag(lambda m, t: m.dx[t] == m.f(m.x[t]), f=lambda m: pyo.ExternalFunction(abs)), "External"),
        (lambda: with_data(initialize={0: 1, 2: 5}), "data over time"),
        (lambda: with_data(initialize=lambda m, t: t * (2 - t)), "data over time"),
    ],
)
def test_what_cannot_be_converted_is_refused(model, words):
    with pytest.raises(InputError, match=words):
        from_pyomo(model())
