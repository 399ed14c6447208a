"""Where points are solved: on this machine, or on a Dask cluster. Both hand out standard futures."""

import logging
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from ipsc.core.errors import InputError, MissingSolverError
from ipsc.core.processes import machine_cores
from ipsc.core.run import Run
from ipsc.solvers.process.background import finishes
from ipsc.sweeps.worker_pool import Reply, WorkerPool

CONNECT_SECONDS = 10
LEAVING_SECONDS = 0.4
# Points in waiting, for the workers that may join a cluster during the sweep.
ROOM_TO_GROW = 200


class Pool(NamedTuple):
    """Something that takes jobs and gives a future for each."""

    submit: Callable[[str], "Future[Reply]"]
    # How many points to hand over at a time. Thousands at once would be slow to send and to take back.
    room: int
    # A client that has lost its scheduler takes more work and never answers.
    is_lost: Callable[[], bool] = lambda: False


# On a Dask worker, the worker pool of each sweep. Solving in a subprocess there too keeps the solvers out of Dask's
# threads, where they are not safe, and lets a stopped sweep end solves that are under way.
_worker_pools: dict[str, WorkerPool] = {}


@contextmanager
def local_pool(workers: int) -> Iterator[Pool]:
    """A pool of `workers` processes on this machine, which share its cores."""
    processes, threads = WorkerPool(max(1, machine_cores() // workers)), ThreadPoolExecutor(workers)
    try:
        yield Pool(lambda job: threads.submit(processes.solve, job), 2 * workers)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        processes.close()


@contextmanager
def cluster_pool(cluster: Any) -> Iterator[Pool]:
    """`cluster` is a client, which is left open, or what one connects to: a scheduler's address or a cluster."""
    client, sweep, closing = _client(cluster), uuid.uuid4().hex, ExitStack()
    if client is not cluster:
        closing.callback(client.close)
    executor = client.get_executor(pure=False)
    closing.callback(client.run, _close_worker_pool, sweep, on_error="ignore")
    closing.callback(executor.shutdown, wait=False)
    try:
        if not (threads := sum(client.nthreads().values())):
            logging.getLogger("ipsc").warning("The cluster has no workers yet; the sweep waits for one.")
        yield Pool(
            partial(executor.submit, solve_point, sweep), 2 * threads + ROOM_TO_GROW, lambda: client.status != "running"
        )
    finally:
        # A cluster that has gone, or is slow to answer, must not cost the results or hold up Ctrl-C.
        with suppress(Exception):
            finishes(closing.close, Run(LEAVING_SECONDS))


def solve_point(sweep: str, job: str) -> Reply:
    """Solve one job on a Dask worker, in a subprocess that belongs to this sweep."""
    return _worker_pools.setdefault(sweep, WorkerPool()).solve(job)


def _close_worker_pool(sweep: str) -> None:
    _worker_pools.setdefault(sweep, WorkerPool()).close()


def _client(cluster: Any) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise MissingSolverError("A sweep on a cluster needs Dask; run: pip install 'ipsc[dask]'") from None
    if isinstance(cluster, Client):
        if cluster.status != "running" or cluster.asynchronous:
            raise InputError.at("cluster", "needs a client that is open and not asynchronous")
        return cluster
    if not (cluster.strip() if isinstance(cluster, str) else hasattr(cluster, "scheduler_address")):
        raise InputError.at("cluster", f"needs a Dask client, a cluster or a scheduler's address (got {cluster!r})")
    try:
        return Client(cluster, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cure = "check that it runs, and write its address as tcp://HOST:PORT"
        raise InputError.at("cluster", f"no Dask scheduler answers at {cluster} ({error}); {cure}") from None
