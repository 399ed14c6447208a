"""The limits that a simulated plant has passed: bounds on its states and algebraics, and path constraints."""

import casadi as ca
import numpy as np

from ipsc.core.outcome import Row
from ipsc.dynamics.constraints import relations
from ipsc.dynamics.symbolic import CASADI, column
from ipsc.integration.plant.grades import Grades
from ipsc.solvers.linear.program import Floats


class Excursions:
    """A limit counts as passed once the plant is beyond it by more than a plan's replay would allow."""

    def __init__(self, grades: Grades) -> None:
        self._model = model = grades.model
        limits = [
            (text, part.excess(model.symbols, CASADI))
            for text in grades.reactor.constraints
            for part in relations(text)
        ]
        for at, name in enumerate(model.names[: model.inputs.start]):
            if np.isfinite(model.lower[at]):
                limits.append((f"{name} >= {model.lower[at]:g}", model.lower[at] - model.variables[at]))
            if np.isfinite(model.upper[at]):
                limits.append((f"{name} <= {model.upper[at]:g}", model.variables[at] - model.upper[at]))
        self._names = [name for name, _ in limits]
        excesses = column([excess for _, excess in limits])
        slopes = ca.fabs(ca.jacobian(excesses, model.variables))
        self._measure = model.function(excesses, grades.reactor.collocation.tolerance * slopes @ grades.spans)
        self._found: dict[str, Row] = {}

    @property
    def rows(self) -> list[Row]:
        """For each limit that was passed: the largest excess, and the first and the last time of any."""
        return list(self._found.values())

    def record(self, times: Floats, points: Floats) -> None:
        """Look at one step of the plant. `points` holds all variables at each time."""
        if not self._names:
            return
        excesses, allowed = (values.full() for values in self._measure(0.0, points.T, []))
        for at in np.flatnonzero((excesses > allowed).any(axis=1)):
            name, passed = self._names[at], excesses[at] > allowed[at]
            row = self._found.setdefault(name, {"limit": name, "excess": 0.0, "first": float(times[passed][0])})
            row["excess"] = max(row["excess"], float(excesses[at, passed].max()))
            row["last"] = float(times[passed][-1])
