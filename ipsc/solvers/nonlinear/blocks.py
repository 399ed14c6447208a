"""An NLP made of many copies of a few small functions.

Each is differentiated once, and the copies' derivatives are scattered into place. So set-up takes milliseconds,
where differentiating the whole NLP would take ten times as long as solving it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np


@dataclass(frozen=True)
class Block:
    """`cost` and `rows` are SX expressions in `variables` and `parameters`."""

    variables: Any
    parameters: Any
    cost: Any
    rows: Any
    # Where its variables and its rows lie in the NLP, with a row for each copy. The variables' places must rise.
    variable_places: np.ndarray
    row_places: np.ndarray
    # An MX expression in the NLP's parameters, with a column for each copy.
    parameter_values: Any


class _Share(NamedTuple):
    """What the copies of one block add to a matrix: its nonzeros, and the row and the column of each."""

    values: Any
    rows: np.ndarray
    columns: np.ndarray


class BlockNlp:
    def __init__(self, blocks: Sequence[Block], parameters: Any) -> None:
        self.parameters = parameters
        self.variables = ca.MX.sym("x", 1 + max(int(block.variable_places.max()) for block in blocks))
        self._multipliers = ca.MX.sym("lam_g", sum(block.row_places.size for block in blocks))
        self._weight = ca.MX.sym("lam_f")
        self._copies = [_Copies(block, self.variables, self._weight, self._multipliers) for block in blocks]
        self.cost = sum(ca.sum1(copies.values(copies.block.cost)[0]) for copies in self._copies)
        self.rows = _column([copies.rows() for copies in self._copies], self._multipliers.numel())

    def derivatives(self, *, fatrop: bool = False) -> dict[str, Any]:
        """Under the names, and with the outputs, that CasADi's interface to Ipopt or to Fatrop looks for."""
        given, size, copies = [self.variables, self.parameters], self.variables.numel(), self._copies
        gradient = _column([part.gradient() for part in copies], size)
        jacobian = _matrix([part.jacobian() for part in copies], self._multipliers.numel(), size)
        slopes, curvatures = zip(*(part.lagrangian(whole=fatrop) for part in copies), strict=True)
        hessian, weighted = _matrix(curvatures, size, size), [*given, self._weight, self._multipliers]
        parts = {"nlp_jac_g": (given, [self.rows, jacobian])}
        if fatrop:
            slope = _column(slopes, size)
            parts |= {"nlp_grad_f": (given, [gradient]), "nlp_hess_l": (weighted, [slope, hessian])}
            # The last output would be the sensitivity to the parameters, which nothing asks for.
            parts["nlp_grad"] = weighted, [self.cost, self.rows, slope, ca.MX.nan(self.parameters.numel())]
        else:
            parts |= {"nlp_grad_f": (given, [self.cost, gradient]), "nlp_hess_l": (weighted, [hessian])}
        return {name: ca.Function(name, inputs, outputs) for name, (inputs, outputs) in parts.items()}


class _Copies:
    def __init__(self, block: Block, variables: Any, weight: Any, multipliers: Any) -> None:
        self.block, self._count = block, len(block.variable_places)
        self._weight, self._multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", block.rows.numel())
        self._symbols = [block.variables, block.parameters, self._weight, self._multipliers]
        self._arguments = [_picked(variables, block.variable_places), block.parameter_values]
        self._arguments += [ca.repmat(weight, 1, self._count), _picked(multipliers, block.row_places)]

    def values(self, *expressions: Any, weighted: bool = False) -> list[Any]:
        """The nonzeros of each expression, copy after copy."""
        used = 4 if weighted else 2
        outputs = [ca.sparsity_cast(part, ca.Sparsity.dense(part.nnz(), 1)) for part in expressions]
        function = ca.Function("block", self._symbols[:used], outputs, {"cse": True}).map(self._count)
        return [ca.vec(part) for part in function.call(self._arguments[:used])]

    def rows(self) -> _Share:
        return self._vector(self.values(self.block.rows)[0], self.block.rows, self.block.row_places)

    def gradient(self) -> _Share:
        slope = ca.sparsify(ca.gradient(self.block.cost, self.block.variables))
        return self._vector(self.values(slope)[0], slope, self.block.variable_places)

    def jacobian(self) -> _Share:
        slopes = ca.jacobian(self.block.rows, self.block.variables)
        return self._matrix(self.values(slopes)[0], slopes, self.block.row_places)

    def lagrangian(self, *, whole: bool) -> tuple[_Share, _Share]:
        """Its gradient and its Hessian, or else only the Hessian's upper triangle."""
        block = self.block
        curvature, slope = ca.hessian(
            self._weight * block.cost + ca.dot(self._multipliers, block.rows), block.variables
        )
        curvature, slope = (curvature, slope) if whole else (ca.triu(curvature), ca.SX(*slope.shape))
        slopes, curvatures = self.values(slope, curvature, weighted=True)
        places = block.variable_places
        return self._vector(slopes, slope, places), self._matrix(curvatures, curvature, places)

    def _vector(self, values: Any, pattern: Any, places: np.ndarray) -> _Share:
        rows = places[:, pattern.row()].ravel()
        return _Share(values, rows, np.zeros_like(rows))

    def _matrix(self, values: Any, pattern: Any, row_places: np.ndarray) -> _Share:
        rows, columns = pattern.sparsity().get_triplet()
        return _Share(values, row_places[:, rows].ravel(), self.block.variable_places[:, columns].ravel())


def _picked(vector: Any, places: np.ndarray) -> Any:
    return (
        ca.reshape(vector.nz[places.ravel().tolist()], *places.shape[::-1])
        if places.size
        else ca.MX(*places.shape[::-1])
    )


def _column(shares: Sequence[_Share], size: int) -> Any:
    return ca.densify(_matrix(shares, size, 1))


def _matrix(shares: Sequence[_Share], height: int, width: int) -> Any:
    """Shares that fall on the same entry add up."""
    values = ca.densify(ca.vertcat(*(share.values for share in shares)))
    keys = np.concatenate([share.columns * height + share.rows for share in shares])
    entries, first, targets = np.unique(keys, return_index=True, return_inverse=True)
    if not keys.size:
        return ca.MX(height, width)
    starts = np.searchsorted(entries, height * np.arange(width + 1))
    pattern = ca.Sparsity(height, width, starts.tolist(), (entries % height).tolist())
    if len(entries) == len(keys):
        return ca.sparsity_cast(ca.vec(values.nz[first.tolist()]), pattern)
    adder = ca.DM.ones(ca.Sparsity(len(entries), len(keys), list(range(len(keys) + 1)), targets.tolist()))
    return ca.sparsity_cast(adder @ values, pattern)
