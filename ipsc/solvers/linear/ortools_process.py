"""Keeps OR-Tools, the home of CP-SAT, out of the user's process.

OR-Tools and CasADi ship different builds of HiGHS and Clp under the same file names, and a process can load only one
library of each name. Whichever package came second would fail to import, or abort the interpreter.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import Any, TypeVar

from ipsc.core.outcome import Row
from ipsc.core.run import Halted, Progress, Run
from ipsc.solvers.process import serving
from ipsc.solvers.process.workers import Workers

Found = TypeVar("Found")

WITHOUT_ORTOOLS = "OR-Tools is not installed, so the slower general model was solved; pip install 'ipsc[ortools]'."

_is_our_process = False


def has_ortools() -> bool:
    """OR-Tools has no wheel for the newest versions of Python, so it may be missing."""
    return find_spec("ortools") is not None


def claim_this_process() -> None:
    """Declare that no user's code runs in this process, so that OR-Tools may be loaded into it."""
    global _is_our_process
    _is_our_process = True


def where_ortools_is_safe(solve: Callable[[Run], Found], run: Run) -> Found:
    """Call `solve` here if OR-Tools can do no harm, and otherwise in a worker that is kept for such solves alone."""
    is_loaded = "ortools.sat.python.cp_model" in sys.modules
    if is_loaded or _is_our_process or serving.is_worker() or not has_ortools():
        return solve(run)

    def pass_on(news: tuple[str, tuple[Any, ...]]) -> None:
        method, arguments = news
        getattr(run.progress, method)(*arguments)

    work = partial(_in_worker, solve)
    with Workers(work, spawn=True, environment={"IPSC_WORKER_FOR": "ortools"}, hear=pass_on) as workers:
        # The solve watches the clock itself, and hands over its best solution after a stop.
        found = dict(workers.map([run], run, patience=math.inf)).get(0)
        if run.stop:
            workers.close()  # a solver that was left behind may still be running there
    if found is None:
        raise Halted(run.stop or "solver_error", "" if run.stop else "The process that ran CP-SAT crashed.")
    return found


def _in_worker(solve: Callable[[Run], Found], run: Run) -> Found:
    return solve(replace(run, progress=_ToParent(), interrupt=serving.interrupt))


class _ToParent(Progress):
    def iteration(self, row: Row) -> None:
        serving.tell_parent(("iteration", (row,)))

    def advance(self, label: str, done: int, total: int) -> None:
        serving.tell_parent(("advance", (label, done, total)))
