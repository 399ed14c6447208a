"""An NLP in the few unknowns that its equations leave free, as a model's states follow from its inputs.

With v the independent unknowns and c(y, v) = 0 the equations, Newton's method gives y(v), and

    Z = d(y, v)/dv,    gradient = Z' grad f,    Jacobian = J Z,    Hessian = Z' H Z,

where H is the whole Lagrangian's Hessian at the multipliers that make it stationary in y.
"""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.attempt import Limits
from ipsc.solvers.nonlinear.in_place import InPlace

MOST_NEWTON_STEPS = 25
NEWTON_TOLERANCE = 1e-10
# A solve that needs more has lost its way, and the full space will do better.
MOST_FACTORISATIONS = 400
# An LU is used again for as long as each step is this much shorter than the one before.
CONTRACTION = 0.3
_LU_OPTIONS = {"relax": 1, "panel_size": 1}


class WholeNlp:
    """The functions of the whole NLP, and the split of its unknowns and rows."""

    def __init__(
        self, problem: Mapping[str, Any], equality: np.ndarray, independent: np.ndarray, derivatives: Mapping[str, Any]
    ) -> None:
        self.rows = InPlace(ca.Function("rows", [problem["x"], problem["p"]], [problem["g"]]))
        self.objective, self.jacobian, self.hessian = (
            InPlace(derivatives[name]) for name in ("nlp_grad_f", "nlp_jac_g", "nlp_hess_l")
        )
        self.independent, self.dependent = np.flatnonzero(independent), np.flatnonzero(~independent)
        self.equations, self.inequalities = np.flatnonzero(equality), np.flatnonzero(~equality)
        self.upper_hessian = _numbered(derivatives["nlp_hess_l"].sparsity_out(0))
        numbered = _numbered(derivatives["nlp_jac_g"].sparsity_out(1))
        # The order that keeps the LU sparse depends on the pattern alone, so it is found once, on arbitrary values.
        pattern = numbered[self.equations][:, self.dependent].tocsc()
        pattern.data = np.random.default_rng(0).uniform(1.0, 2.0, pattern.nnz)
        self.dependent = self.dependent[np.argsort(splu(pattern, **_LU_OPTIONS).perm_c)]
        self.by_dependent = _Submatrix(numbered[self.equations][:, self.dependent])
        self.by_independent = _Submatrix(numbered[self.equations][:, self.independent])
        self.of_inequalities = _Submatrix(numbered[self.inequalities])


class ReducedNlp:
    """One solve's NLP in its `free` unknowns. Its rows are the bounded dependent unknowns and the inequalities."""

    def __init__(self, whole: WholeNlp, guess: Floats, parameters: Floats, limits: Limits) -> None:
        self._whole, self._parameters = whole, parameters
        self._is_free = (limits.lower < limits.upper)[whole.independent]
        self.free = whole.independent[self._is_free]
        self.bounds = limits.lower[self.free], limits.upper[self.free]
        self._bounded = whole.dependent[(np.isfinite(limits.lower) | np.isfinite(limits.upper))[whole.dependent]]
        self.lower = np.append(limits.lower[self._bounded], limits.constraint_lower[whole.inequalities])
        self.upper = np.append(limits.upper[self._bounded], limits.constraint_upper[whole.inequalities])
        self._equation_values = limits.constraint_lower[whole.equations]
        self.objective, self._factorisations = np.nan, 0
        # All unknowns at the last point that was solved, and at the last that was linearised.
        self.values = self._anchor = guess
        self._tangents = np.zeros((len(guess), len(self.free)))
        self._lu: Any = None
        self._at: Floats | None = None
        self._is_solved = self._is_linearised = False

    def slacks(self) -> Floats:
        """How far each row is inside its limits."""
        return np.minimum(self.limited - self.lower, self.upper - self.limited)

    def move_to(self, free_values: Floats) -> bool:
        """Solve the equations at these values, starting along the tangents. False if Newton's method fails."""
        if self._at is None or not np.array_equal(free_values, self._at):
            self._at, self._is_linearised = free_values.copy(), False
            values = self._anchor + self._tangents @ (free_values - self._anchor[self.free])
            values[self.free] = free_values
            self._is_solved = self._solve_equations(values)
            if self._is_solved:
                self.values, self.objective = values, float(self._whole.objective(values, self._parameters)[0][0])
                inequalities = self._whole.rows(values, self._parameters)[0][self._whole.inequalities]
                self.limited = np.append(values[self._bounded], inequalities)
        return self._is_solved

    def linearise(self, free_values: Floats) -> bool:
        """Set `gradient` and `jacobian`, by the implicit function theorem."""
        if not self.move_to(free_values):
            return False
        if self._is_linearised:
            return True
        whole, slopes = self._whole, self._whole.jacobian(self.values, self._parameters)[1]
        if (lu := self._factorised(slopes)) is None:
            return False
        self._lu, self._anchor, self._is_linearised = lu, self.values, True
        self._tangents[self.free] = np.eye(len(self.free))
        self._tangents[whole.dependent] = -lu.solve(whole.by_independent.filled(slopes).toarray()[:, self._is_free])
        self._whole_gradient = whole.objective(self.values, self._parameters)[1].copy()
        self._inequality_slopes = whole.of_inequalities.filled(slopes)
        self.gradient = self._whole_gradient @ self._tangents
        self.jacobian = np.vstack([self._tangents[self._bounded], self._inequality_slopes @ self._tangents])
        return True

    def hessian(self, weight: float, multipliers: Floats) -> Floats:
        """That of weight x objective + multipliers' rows, at the point that was last linearised."""
        whole, tangents = self._whole, self._tangents
        of_bounds, of_inequalities = np.split(multipliers, [len(self._bounded)])
        slope = weight * self._whole_gradient + self._inequality_slopes.T @ of_inequalities
        slope[self._bounded] += of_bounds
        of_rows = np.zeros(len(whole.equations) + len(whole.inequalities))
        of_rows[whole.inequalities] = of_inequalities
        of_rows[whole.equations] = -self._lu.solve(slope[whole.dependent], "T")
        upper = whole.upper_hessian
        upper.data = whole.hessian(self.values, self._parameters, weight, of_rows)[0]
        half = tangents.T @ (upper @ tangents - 0.5 * upper.diagonal()[:, None] * tangents)
        return half + half.T

    def _solve_equations(self, values: Floats) -> bool:
        """Newton's method on the dependent unknowns, in place. No step moves a scaled unknown by more than 1."""
        whole, lu, last_size = self._whole, self._lu, np.inf
        for _ in range(MOST_NEWTON_STEPS):
            residuals = whole.rows(values, self._parameters)[0][whole.equations] - self._equation_values
            if not np.isfinite(residuals).all():
                return False
            step = None if lu is None else lu.solve(residuals)
            if step is None or not np.abs(step).max() <= CONTRACTION * last_size:
                lu = self._factorised(whole.jacobian(values, self._parameters)[1])
                if lu is None:
                    return False
                step = lu.solve(residuals)
            last_size = np.abs(step).max()
            if not np.isfinite(last_size):
                return False
            values[whole.dependent] -= step / max(1.0, last_size)
            if last_size < NEWTON_TOLERANCE:
                return True
        return False

    def _factorised(self, slopes: Floats) -> Any:
        """The LU of the equations in the dependent unknowns, or None if there is none to be had."""
        self._factorisations += 1
        if self._factorisations > MOST_FACTORISATIONS or not np.isfinite(slopes).all():
            return None
        try:
            return splu(self._whole.by_dependent.filled(slopes), permc_spec="NATURAL", **_LU_OPTIONS)
        except RuntimeError:
            return None


class _Submatrix:
    """Some rows and columns of a sparse matrix, from a copy whose entries are their own numbers."""

    def __init__(self, numbered: Any) -> None:
        self._matrix = numbered.tocsc()
        self._matrix.sort_indices()
        self._entries = self._matrix.data.astype(int) - 1

    def filled(self, nonzeros: Floats) -> Any:
        """With the values of the whole matrix. Each call overwrites the one before."""
        self._matrix.data = nonzeros[self._entries]
        return self._matrix


def _numbered(pattern: Any) -> Any:
    """A matrix of this sparsity whose nonzeros count from 1."""
    return csc_matrix((np.arange(1.0, pattern.nnz() + 1), pattern.row(), pattern.colind()), shape=pattern.shape)
