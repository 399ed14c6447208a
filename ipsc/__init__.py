"""Integrated planning, scheduling and control of process plants."""

from typing import TYPE_CHECKING

from ipsc.core.errors import InputError, IpscError, MissingSolverError
from ipsc.core.lazy import lazy_exports

if TYPE_CHECKING:
    from ipsc.api import load, pyomo_model, score, solve, transition_matrices
    from ipsc.result import Result
    from ipsc.sweeps.driver import sweep
    from ipsc.sweeps.table import Sweep

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "IpscError",
    "MissingSolverError",
    "Result",
    "Sweep",
    "load",
    "pyomo_model",
    "score",
    "solve",
    "sweep",
    "transition_matrices",
]
__getattr__ = lazy_exports(
    __name__,
    {
        ".api": ["load", "pyomo_model", "score", "solve", "transition_matrices"],
        ".result": ["Result"],
        ".sweeps.driver": ["sweep"],
        ".sweeps.table": ["Sweep"],
    },
)
