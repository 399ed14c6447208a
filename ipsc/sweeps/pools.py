"""Where points are solved: on this machine, or on a Dask cluster. Both hand out standard futures."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from ipsc.core.processes import machine_cores
from ipsc.solvers.process.cluster import connected
from ipsc.sweeps.worker import PointSolver, Reply

# Points in waiting, for the workers that may join a cluster during the sweep.
ROOM_TO_GROW = 200


class Pool(NamedTuple):
    """Something that takes jobs, with the digests of their files, and gives a future for each."""

    submit: Callable[[str, dict[str, str]], "Future[Reply]"]
    # How many points to hand over at a time. Thousands at once would be slow to send and to take back.
    room: int
    # A client that has lost its scheduler takes more work and never answers.
    is_lost: Callable[[], bool] = lambda: False


# On a Dask worker, the workers of each sweep. Solving in a subprocess there too keeps the solvers out of Dask's
# threads, where they are not safe, and lets a stopped sweep end solves that are under way.
_solvers: dict[str, PointSolver] = {}


@contextmanager
def local_pool(workers: int) -> Iterator[Pool]:
    """A pool of `workers` processes on this machine, which share its cores."""
    processes, threads = PointSolver(max(1, machine_cores() // workers)), ThreadPoolExecutor(workers)
    try:
        yield Pool(lambda job, files: threads.submit(processes.solve, job, files), 2 * workers)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        processes.close()


@contextmanager
def cluster_pool(cluster: Any) -> Iterator[Pool]:
    """A pool of the threads of a Dask cluster."""
    with connected(cluster, _close_solver) as session:
        submit = partial(session.executor.submit, solve_point, session.name)
        yield Pool(submit, 2 * session.threads + ROOM_TO_GROW, lambda: session.client.status != "running")


def solve_point(sweep: str, job: str, files: dict[str, str]) -> Reply:
    """Solve one job on a Dask worker, in a subprocess that belongs to this sweep."""
    return _solvers.setdefault(sweep, PointSolver()).solve(job, files)


def _close_solver(sweep: str) -> None:
    _solvers.setdefault(sweep, PointSolver()).close()
