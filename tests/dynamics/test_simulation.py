import math

import numpy as np
import pytest

from ipsc import InputError, IpscError
from ipsc.dynamics import Dynamics, cooled_cstr, hicks_ray, isothermal_cstr, simulate, steady_state

LAG = Dynamics(states={"x": {"rate": "u - x"}}, inputs={"u": {}})


def test_steps_of_an_input_from_a_late_start():
    found = simulate(LAG, {"x": 0}, [5, 6, 8], {"u": [1, 0]})
    assert found["x"].tolist() == pytest.approx([0, 1 - math.exp(-1), (1 - math.exp(-1)) * math.exp(-2)], abs=1e-8)
    assert found["u"].tolist() == [1, 0, 0]


def test_clock_time_and_no_inputs():
    assert simulate(Dynamics(states={"x": {"rate": "t"}}), {"x": 0}, [1, 3])["x"][3] == pytest.approx(4)


def test_tank_drains_through_an_algebraic_outflow():
    tank = Dynamics(states={"h": {"rate": "-q"}}, algebraics={"q": {"residual": "q**2 - h", "min": 0}})
    found = simulate(tank, {"h": 4}, times := np.linspace(0, 2, 5))
    assert found["q"].tolist() == pytest.approx(2 - times / 2, abs=1e-7)


def test_stiff_model_is_followed_in_silence(capfd):
    stiff = Dynamics(states={"x": {"rate": "1e8*(cos(t) - x)"}})
    assert simulate(stiff, {"x": 0}, [0, 1])["x"][1] == pytest.approx(math.cos(1), abs=1e-6)
    assert capfd.readouterr() == ("", "")


def test_runaway_is_an_error_and_no_noise(capfd):
    with pytest.raises(IpscError, match="integrator gave up"):
        simulate(Dynamics(states={"x": {"rate": "x**2"}}), {"x": 1}, [0, 2])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (({"x": 0}, [1, 0], {"u": 0}), "rising order"),
        (({}, [0, 1], {"u": 0}), "no value for x"),
        (({"x": 0}, [0, 1], {"u": [1, 2]}), "one for each interval"),
        (({"x": 0}, [0, 1], {"w": 0}), "unknown input 'w'"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(InputError, match=words):
        simulate(LAG, *arguments)


def test_steady_states_of_the_ready_reactors():
    assert steady_state(cooled_cstr(), {"Cb": 2.0, "T": 290})["Fl"] == pytest.approx(24 * 26)
    assert steady_state(isothermal_cstr(), {"Q": 100})["C"] == pytest.approx(0.2)
    assert steady_state(isothermal_cstr(order=1, k=0.2), {"Q": 1000})["C"] == pytest.approx(0.5)
    assert steady_state(hicks_ray(), {"y1": 0.0944})["u"] == pytest.approx(340, rel=0.01)


def test_unreachable_steady_state_names_the_bound():
    with pytest.raises(InputError, match=r"needs Fl = 16 L/h at steady state, below dynamics.inputs.Fl.min = 100"):
        steady_state(cooled_cstr(), {"Cb": 3.9, "T": 290})


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"terms": {"a": "b", "b": "a"}}, "is circular"),
        ({"parameters": {"x": 1}}, "declared in parameters too"),
        ({"inputs": {"lambda": {}}}, "is a reserved word"),
        ({"inputs": {"u": {"min": 1, "max": 0}}}, "leaves no room"),
    ],
)
def test_faulty_descriptions(tables, words):
    with pytest.raises(InputError, match=words):
        Dynamics(states={"x": {"rate": "-x"}}, **tables)
