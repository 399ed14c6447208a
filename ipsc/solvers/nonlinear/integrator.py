"""Adaptive integration: explicit Runge-Kutta, CVODES once a model proves stiff, and IDAS for algebraic equations."""

from collections.abc import Mapping, Sequence
from contextlib import redirect_stderr
from functools import cached_property
from io import StringIO
from typing import Any

import casadi as ca
import numpy as np

from ipsc.core.errors import IpscError
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.in_place import InPlace

MOST_STEPS = 20_000
# Over the whole grid. A model that needs more is stiff.
MOST_EXPLICIT_STEPS = 2_400
LONGEST_STEP = 0.25


class IntegrationError(IpscError):
    """The integrator could not follow the model."""


class Integrator:
    """`dae` is in CasADi's form and scaled to order 1. It is integrated from 0, and read at the times in `grid`."""

    def __init__(self, dae: Mapping[str, Any], grid: Sequence[float], tolerance: float) -> None:
        self._dae, self._grid = dict(dae), list(grid)
        self._options = {"abstol": tolerance, "reltol": tolerance, "show_eval_warnings": False}
        self._options["max_step_size"] = LONGEST_STEP * grid[-1]
        self._stiff = bool(dae["z"].numel())
        self._no_sums = np.zeros(dae["quad"].numel())

    def __call__(self, states: Floats, algebraics: Floats, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """States, algebraics and quadratures, with a row for each time."""
        if not self._stiff:
            if (rows := self._explicitly(states, parameters)) is not None:
                return rows[:, : len(states)], rows[:, :0], rows[:, len(states) :]
            self._stiff = True
        try:
            found = self._implicitly(x0=states, z0=algebraics, p=parameters)
        except RuntimeError as error:
            raise IntegrationError(f"the integrator gave up ({str(error).splitlines()[-1].split(': ')[-1]})") from None
        states, algebraics, integrals = (found[key].full().T for key in ("xf", "zf", "qf"))
        if not np.isfinite(states).all():
            raise IntegrationError("the states became NaN or infinite")
        return states, algebraics.reshape(len(states), -1), integrals.reshape(len(states), -1)

    def _implicitly(self, **arguments: Floats) -> Any:
        if not self._dae["z"].numel():
            return self._implicit(**arguments)
        try:
            # IDAS prints its failures whatever it is told.
            with redirect_stderr(StringIO()):
                return self._implicit(**arguments)
        except RuntimeError:
            return self._near_singular(**arguments)

    def _explicitly(self, states: Floats, parameters: Floats) -> Floats | None:
        try:
            rows = self._explicit(np.concatenate([states, self._no_sums]), 0.0, parameters)[0]
        except RuntimeError:
            return None
        followed = not self._explicit.buffer.ret() and np.isfinite(rows).all()
        return rows.reshape(len(self._grid), -1).copy() if followed else None

    @cached_property
    def _explicit(self) -> InPlace:
        """It restarts at no cost, which suits inputs that step. As states, the quadratures join its error control."""
        dae, sums = self._dae, ca.SX.sym("sums", len(self._no_sums))
        ode = {
            "t": dae["t"],
            "p": dae["p"],
            "x": ca.vertcat(dae["x"], sums),
            "ode": ca.vertcat(dae["ode"], dae["quad"]),
        }
        options = self._options | {"max_num_steps": MOST_EXPLICIT_STEPS // len(self._grid)}
        return InPlace(ca.integrator("simulation", "erk", ode, 0.0, self._grid, options))

    @cached_property
    def _implicit(self) -> Any:
        return self._sundials({})

    @cached_property
    def _near_singular(self) -> Any:
        """For a start at which the algebraics are barely defined: it is taken as it is, and states set the steps."""
        return self._sundials({"calc_ic": False, "suppress_algebraic": True, "step0": 1e-14})

    def _sundials(self, options: Mapping[str, Any]) -> Any:
        usual = {"max_num_steps": MOST_STEPS, "quad_err_con": True, "disable_internal_warnings": True}
        solver = "idas" if self._dae["z"].numel() else "cvodes"
        return ca.integrator("simulation", solver, self._dae, 0.0, self._grid, {**self._options, **usual, **options})
