import numpy as np
import pytest

import ipsc
from ipsc.dynamics import Dynamics, binary_column, mma_reactor, steady_state, tubular_reactor, williams_otto
from ipsc.dynamics.symbolic import Model


@pytest.mark.parametrize(
    ("ready", "name"), [(mma_reactor, "mma4"), (williams_otto, "williams-otto"), (binary_column, "column32")]
)
def test_ready_model_has_the_rates_of_the_bundled_case(ready, name):
    ours, bundled = Model(ready()), Model(ipsc.load(name).dynamics)
    point = ours.typical * np.random.default_rng(0).uniform(0.8, 1.2, len(ours.names))
    assert ours.names == bundled.names
    assert ours.value(ours.rates, point) == pytest.approx(bundled.value(bundled.rates, point), rel=1e-9)


@pytest.mark.parametrize(("stages", "feed"), [(3, None), (10, 2), (41, 30)])
def test_column_conserves_its_light_component(stages, feed):
    found = steady_state(binary_column(stages, feed), {"rr": 3})
    assert 0.2 * found["x1"] + 0.2 * found[f"x{stages}"] == pytest.approx(0.4 * 0.5)
    assert found["x1"] > 0.5


@pytest.mark.parametrize("cells", [1, 7, 60])
def test_tube_with_no_dispersion_is_a_chain_of_stirred_tanks(cells):
    found = steady_state(tubular_reactor(cells, Dax=0, order=1, k=0.05), {"Q": 0.785})
    assert found[f"C{cells}"] == pytest.approx(100 / (1 + 0.05 * 20 / cells) ** cells)


@pytest.mark.parametrize("build", [lambda: tubular_reactor(0), lambda: binary_column(2.5), lambda: binary_column(9, 9)])
def test_impossible_size_is_named(build):
    with pytest.raises(ipsc.InputError, match="needs a whole number from"):
        build()


def test_target_may_be_a_term_and_needs_no_guesses():
    described = mma_reactor().to_dict()
    for state in described["states"].values():
        del state["guess"]
    found = steady_state(Dynamics.from_dict(described), {"Mn": 25_000})
    assert found["D1"] / found["D0"] == pytest.approx(25_000)
    assert found == pytest.approx(steady_state(mma_reactor(), {"FI": found["FI"]}))


def test_state_that_is_very_small_is_told_from_one_that_is_zero():
    states = {"a": {"rate": "u - a"}, "radical": {"rate": "1e-14*a - 1e10*radical**2", "min": 0}}
    states["solvent"] = {"rate": "-a*solvent", "min": 0, "max": 1}
    found = steady_state(Dynamics.from_dict({"states": states, "inputs": {"u": {"min": 0, "max": 9}}}), {"a": 4})
    assert (found["radical"], found["solvent"]) == (pytest.approx(2e-12, rel=1e-6, abs=0), 0.0)
