"""Calls to a CasADi function with no conversions, which cost more than most functions do."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ipsc.solvers.linear.program import Floats


class InPlace:
    """Takes and gives arrays of nonzeros. Each call overwrites the outputs of the one before."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self.buffer, self._call = function.buffer()
        self._inputs = [np.zeros(function.nnz_in(at)) for at in range(function.n_in())]
        self._outputs = [np.zeros(function.nnz_out(at)) for at in range(function.n_out())]
        for at, array in enumerate(self._inputs):
            self.buffer.set_arg(at, array.data)
        for at, array in enumerate(self._outputs):
            self.buffer.set_res(at, array.data)

    def __call__(self, *arguments: ArrayLike) -> list[Floats]:
        for array, values in zip(self._inputs, arguments, strict=False):
            array[:] = values
        self._call()
        return self._outputs
