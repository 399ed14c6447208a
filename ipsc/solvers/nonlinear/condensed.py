"""Ipopt in the reduced space of an NLP.

Each step costs one sparse LU of the equations, and Ipopt sees a few dozen unknowns however many states there are. The
optima are those of the whole NLP. An unstable model makes the reduction ill-conditioned, and needs the full space.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ipsc.core.run import Run
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.attempt import Attempt, Limits
from ipsc.solvers.nonlinear.bundled import Bundled
from ipsc.solvers.nonlinear.reduced import ReducedNlp, WholeNlp

# Ipopt takes no step that breaks the rows by more than 1.2 in all, or than they were broken at the start. With the
# rows scaled up by ROW_SCALE, that keeps it near a feasible start, which saves about two thirds of its iterations.
ROW_SCALE = 10.0
OPTIONS = {"mu_init": 0.01, "theta_max_fact": 1.2, "max_soc": 0, "max_iter": 150, "nlp_scaling_method": "none"}
# Rows are dense here, so many make Ipopt slow. Of more than the first number, it gets only those near their limits
# at first. While its answer breaks any of the others, it goes on from there with the tightest of them added.
FEW_ROWS, NEAR_LIMIT, ROWS_PER_ROUND = 300, 0.02, 60


class Condensed:
    """`independent` marks the unknowns that the `equality` rows do not fix. `derivatives` are those for Ipopt."""

    def __init__(
        self,
        problem: Mapping[str, Any],
        options: Mapping[str, Any],
        equality: Sequence[bool],
        independent: Sequence[bool],
        derivatives: Mapping[str, Any],
    ) -> None:
        self._options = {**options, **OPTIONS}
        self._whole = WholeNlp(problem, np.array(equality), np.array(independent), derivatives)

    def attempt(self, guess: Floats, parameters: Floats, limits: Limits, run: Run) -> Attempt:
        """One local solve. It gives no multipliers."""
        reduced = ReducedNlp(self._whole, guess, parameters, limits)
        start = guess[reduced.free]
        converged, message = False, "Start_Cannot_Be_Simulated"
        if reduced.linearise(start):
            converged, message = self._solve_on_enough_rows(reduced, start, run)
        rows = self._whole.rows(reduced.values, parameters)[0]
        return Attempt(converged, False, message, reduced.objective, reduced.values, rows, np.full(len(rows), np.nan))

    def _solve_on_enough_rows(self, reduced: ReducedNlp, start: Floats, run: Run) -> tuple[bool, str]:
        slacks = reduced.slacks()
        kept = np.full(len(slacks), len(slacks) <= FEW_ROWS) | (slacks < NEAR_LIMIT)
        # Some rows are switched off by their data, such as those of a band before the product has to be in it.
        kept &= reduced.jacobian.any(axis=1) | (slacks < 0)
        while True:
            found = self._solve_on_rows(reduced, start, np.flatnonzero(kept), run)
            if not (found.converged and reduced.move_to(found.values)):
                return False, found.message
            slacks = np.where(kept, np.inf, reduced.slacks())
            if (slacks >= 0).all():
                return True, found.message
            kept[np.argsort(slacks)[:ROWS_PER_ROUND]] = True
            start = found.values

    def _solve_on_rows(self, reduced: ReducedNlp, start: Floats, kept: np.ndarray, run: Run) -> Attempt:
        count, dense = len(start), ca.Sparsity.dense
        point, rows, number, nothing = dense(count), dense(len(kept)), dense(1), ca.Sparsity(0, 1)

        def objective(values: Floats, _: Any) -> list[Any]:
            return [reduced.objective if reduced.move_to(values) else np.nan]

        def constraints(values: Floats, _: Any) -> list[Any]:
            return [ROW_SCALE * reduced.limited[kept] if reduced.move_to(values) else np.nan]

        def gradient(values: Floats, _: Any) -> list[Any]:
            return [reduced.objective, reduced.gradient] if reduced.linearise(values) else [np.nan] * 2

        def jacobian(values: Floats, _: Any) -> list[Any]:
            if not reduced.linearise(values):
                return [np.nan] * 2
            return [ROW_SCALE * reduced.limited[kept], ROW_SCALE * reduced.jacobian[kept].T.ravel()]

        def hessian(values: Floats, _: Any, weight: Floats, multipliers: Floats) -> list[Any]:
            if not reduced.linearise(values):
                return [np.nan]
            all_multipliers = np.zeros(len(reduced.lower))
            all_multipliers[kept] = ROW_SCALE * multipliers
            return [reduced.hessian(weight[0], all_multipliers)[np.tril_indices(count)]]

        functions = [
            _Function("nlp_f", objective, [point, nothing], [number]),
            _Function("nlp_g", constraints, [point, nothing], [rows]),
            _Function("nlp_grad_f", gradient, [point, nothing], [number, point]),
            _Function("nlp_jac_g", jacobian, [point, nothing], [rows, dense(len(kept), count)]),
            _Function("nlp_hess_l", hessian, [point, nothing, number, rows], [ca.Sparsity.upper(count)]),
        ]
        # CasADi wants a problem in symbols, but reads only its sizes, since it finds all five functions ready.
        unknowns = ca.MX.sym("v", count)
        shape = {"x": unknowns, "f": ca.sum1(unknowns), "g": ca.repmat(ca.sum1(unknowns), len(kept), 1)}
        ipopt = Bundled(shape, "ipopt", self._options, [], {function.name(): function for function in functions})
        limits = Limits(*reduced.bounds, ROW_SCALE * reduced.lower[kept], ROW_SCALE * reduced.upper[kept])
        return ipopt.attempt(start, np.zeros(0), limits, run)


class _Function(ca.Callback):
    """A Python function of arrays of nonzeros, as a CasADi function."""

    def __init__(self, name: str, function: Callable[..., list[Any]], inputs: list[Any], outputs: list[Any]) -> None:
        super().__init__()
        self._function, self._inputs, self._outputs = function, inputs, outputs
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> Any:
        return self._inputs[index]

    def get_sparsity_out(self, index: int) -> Any:
        return self._outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        arrays = [np.zeros(0) if buffer is None else np.frombuffer(buffer) for buffer in arguments]
        for buffer, values in zip(results, self._function(*arrays), strict=True):
            if buffer is not None:
                np.frombuffer(buffer)[:] = values
        return 0
