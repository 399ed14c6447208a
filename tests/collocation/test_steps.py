import numpy as np
import pytest

from ipsc.collocation.mesh import Mesh


@pytest.mark.parametrize("scheme", ["radau", "legendre"])
@pytest.mark.parametrize("steps", [1, 3])
def test_steps_within_an_element_are_exact_for_a_cubic(scheme, steps):
    mesh, cubic = Mesh((0.0, 1.0), 3, scheme, steps), np.polynomial.Polynomial([1.0, -2.0, 0.5, 3.0])
    values, places = cubic(np.append(0.0, mesh.roots)), np.linspace(0.0, 1.0, 10)
    slopes, end, quadrature = mesh.coefficients()
    assert values @ slopes == pytest.approx(cubic.deriv()(mesh.roots))
    assert values @ end == pytest.approx(cubic(1.0))
    assert values[1:] @ quadrature == pytest.approx(cubic.integ()(1.0))
    assert mesh.state_weights(places) @ values == pytest.approx(cubic(places))
    assert mesh.point_weights(places) @ mesh.roots**2 == pytest.approx(places**2)
