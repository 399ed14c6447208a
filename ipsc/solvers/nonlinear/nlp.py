"""Nonlinear programs in CasADi symbols, built once and solved many times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ipsc.core.errors import MissingSolverError, suggestion
from ipsc.core.run import Run
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.attempt import Limits
from ipsc.solvers.nonlinear.bundled import Bundled

# "infeasible" means that the solver came to rest where it could not lessen the violation. It is local, not a proof.
Ending = Literal["solved", "infeasible", "failed", "stopped"]

# Those that take any NLP. Fatrop and the condensed solver take only optimal-control problems.
BACKENDS = ("ipopt", "cyipopt")
TOLERANCE = 1e-8
# Every answer is held to its bounds and constraints by this much, whatever the solver says of it.
FEASIBILITY = 1e-6

_FATROP = {"print_level": 0, "tol": TOLERANCE, "max_iter": 150, "mu_init": 0.01}
_IPOPT = {"print_level": 0, "sb": "yes", "tol": TOLERANCE, "max_iter": 1000, "bound_relax_factor": 1e-10}
_IPOPT |= {"honor_original_bounds": "yes", "acceptable_constr_viol_tol": TOLERANCE}
# Options for a first try at a well-scaled problem. They about halve Ipopt's time, and drop some of its safeguards.
FEW_SAFEGUARDS = {"mu_strategy": "adaptive", "max_iter": 200, "min_refinement_steps": 0}
FEW_SAFEGUARDS |= {"mumps_scaling": 0, "mumps_permuting_scaling": 0, "mumps_pivot_order": 0}


@dataclass(frozen=True)
class NlpSolution:
    ending: Ending
    objective: float = float("nan")
    values: Floats | None = None
    # Of the constraints, in the sign of a Lagrangian f + multipliers' g.
    multipliers: Floats | None = None
    message: str = ""


def require_backend(name: str) -> None:
    """Raise MissingSolverError now, rather than in the middle of a solve."""
    if name not in BACKENDS:
        raise MissingSolverError(f"unknown NLP back end '{name}'; {suggestion(str(name), BACKENDS)}")
    if name == "cyipopt":
        try:
            import_module("cyipopt")
        except ImportError:
            cure = "install Ipopt (on Debian, coinor-libipopt-dev) and then pip install 'ipsc[cyipopt]'"
            raise MissingSolverError(f"the NLP back end 'cyipopt' is not installed; {cure}") from None


class Nlp:
    """Minimises `objective`. An instance serves one thread at a time. `derivatives` are those of a `BlockNlp`.

    Fatrop is for optimal control: it needs variables and constraints in stage order, and `equality` to mark the rows.
    It cannot be stopped and loops for ever on a NaN, so it may be used only inside `Workers`.
    The back end "condensed" needs `derivatives`, `equality`, and `independent` to mark what those rows leave free.
    """

    def __init__(
        self,
        variables: Any,
        objective: Any,
        constraints: Any,
        parameters: Any = None,
        *,
        backend: str = "ipopt",
        equality: Sequence[bool] | None = None,
        independent: Sequence[bool] | None = None,
        options: Mapping[str, Any] | None = None,
        derivatives: Mapping[str, Any] | None = None,
    ) -> None:
        if backend not in ("fatrop", "condensed"):
            require_backend(backend)
        problem = {"x": variables, "f": objective, "g": constraints} | ({} if parameters is None else {"p": parameters})
        options = (_FATROP if backend == "fatrop" else _IPOPT) | dict(options or {})
        self._backend: Any
        if backend == "cyipopt":
            from ipsc.solvers.nonlinear.cyipopt_backend import Cyipopt

            self._backend = Cyipopt(problem, options, derivatives)
        elif backend == "condensed":
            from ipsc.solvers.nonlinear.condensed import Condensed

            self._backend = Condensed(problem, options, equality or [], independent or [], derivatives or {})
        else:
            self._backend = Bundled(problem, backend, options, equality or [], derivatives or {})

    def solve(self, guess: ArrayLike, limits: Limits, run: Run, parameters: ArrayLike = ()) -> NlpSolution:
        """The local optimum that is reached from `guess`, once it has been held to its limits."""
        if run.stop:
            return NlpSolution("stopped")
        try:
            found = self._backend.attempt(np.asarray(guess, float), np.asarray(parameters, float), limits, run)
        except RuntimeError as error:
            return NlpSolution("stopped" if run.stop else "failed", message=str(error).splitlines()[-1])
        if found.converged and np.isfinite(found.objective) and holds(found.values, found.constraints, limits):
            values = np.clip(found.values, limits.lower, limits.upper)
            return NlpSolution("solved", found.objective, values, found.multipliers.copy(), found.message)
        return NlpSolution(
            "stopped" if run.stop else "infeasible" if found.infeasible else "failed", message=found.message
        )


def holds(values: Floats, constraints: Floats, limits: Limits) -> bool:
    """Whether a point and its rows are finite and within their limits."""
    return all(
        bool(np.isfinite(found).all())
        and bool(np.all(np.maximum(low - found, found - high) <= FEASIBILITY * np.maximum(1.0, np.abs(found))))
        for low, found, high in (
            (limits.lower, values, limits.upper),
            (limits.constraint_lower, constraints, limits.constraint_upper),
        )
    )
