"""The NLP solvers that come in CasADi's wheel."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import casadi as ca

from ipsc.core.run import Run
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.attempt import Attempt, Limits
from ipsc.solvers.nonlinear.in_place import InPlace
from ipsc.solvers.process.serving import dying_after

QUIET = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False}
# What CasADi would work out after a solve takes one more derivative, which is slow to build.
QUIET |= {"no_nlp_grad": True, "calc_lam_p": False}


class Bundled:
    """Ipopt or Fatrop, from CasADi's wheel."""

    def __init__(
        self,
        problem: Mapping[str, Any],
        name: str,
        options: Mapping[str, Any],
        equality: Sequence[bool],
        derivatives: Mapping[str, Any],
    ) -> None:
        self._watch = _Watch()
        self._hang_seconds = 0.5 + problem["x"].numel() / 1500 if name == "fatrop" else None
        if name == "fatrop":
            settings = {"structure_detection": "auto", "equality": list(equality), "no_nlp_grad": False}
        else:
            settings = {"iteration_callback": self._watch, "iteration_callback_step": 3}
            # CasADi's own check prints a warning for an NLP with more equations than unknowns.
            settings["inputs_check"] = False
        solver = ca.nlpsol("nlp", name, dict(problem), QUIET | settings | {name: options, "cache": dict(derivatives)})
        self._solver = InPlace(solver)

    def attempt(self, guess: Floats, parameters: Floats, limits: Limits, run: Run) -> Attempt:
        """One local solve."""
        self._watch.run = run
        sides = limits.lower, limits.upper, limits.constraint_lower, limits.constraint_upper
        with dying_after(self._hang_seconds) if self._hang_seconds else nullcontext():
            values, objective, constraints, _, multipliers, _ = self._solver(guess, parameters, *sides)
        stats = self._solver.buffer.stats()
        message = str(stats["return_status"])
        infeasible = message == "Infeasible_Problem_Detected"
        return Attempt(stats["success"], infeasible, message, float(objective[0]), values, constraints, multipliers)


class _Watch(ca.Callback):
    """Asks Ipopt to stop once the run has."""

    def __init__(self) -> None:
        super().__init__()
        self.run = Run()
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> Any:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: Any) -> list[int]:
        return [int(self.run.stop is not None)]
