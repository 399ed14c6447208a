"""Says when a problem's numbers are beyond what a solver can bear in any units. No proof is then taken from it."""

import numpy as np

from ipsc.solvers.linear.program import Floats
from ipsc.solvers.minlp.form import Form
from ipsc.solvers.minlp.scaling import Units

# An integer that is off by the solver's tolerance must not open a big M, and Bonmin does not round and solve again.
LARGEST_BIG_M = {"outer-approximation": 1e9, "scip": 1e9, "bonmin": 1e6}
# An integer cannot be scaled. In a nonlinear term, its slopes fall below the solvers' tolerances from about this size.
LARGEST_NONLINEAR_INTEGER = 1e6


def reason_to_distrust(form: Form, units: Units, method: str, points: list[Floats]) -> str:
    """A note on why no bound and no infeasibility can be trusted, or else nothing. `points` are likely solutions."""
    if (row := int(units.big_ms.argmax())) and units.big_ms[row] > LARGEST_BIG_M[method]:
        return (
            f"The terms of {form.name_of(row)} differ by more than {LARGEST_BIG_M[method]:g} in any units, so nothing "
            "is proved, and a solution may break it. Tighten any big M, and remove terms that are too small to matter."
        )
    large = form.nonlinear_integers & (np.abs(points).max(axis=0) > LARGEST_NONLINEAR_INTEGER)
    if large.any() and method != "scip":
        return (
            f"The integer {form.variables[int(large.argmax())]} is above {LARGEST_NONLINEAR_INTEGER:g} in a nonlinear "
            'term, so nothing is proved. Make it continuous, or use method="scip".'
        )
    return ""
