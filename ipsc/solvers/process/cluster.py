"""Connecting to a Dask cluster, and sharing out a list of solves over its workers."""

import logging
import math
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Generic, NamedTuple

from ipsc.core.errors import InputError, IpscError, MissingSolverError
from ipsc.core.run import Run
from ipsc.solvers.process.background import finishes
from ipsc.solvers.process.workers import Job, Reply, WorkerPerThread

CONNECT_SECONDS = 10
LEAVING_SECONDS = 0.4
POLL_SECONDS = 0.05
# Jobs go in batches, about so many for each thread, since a Dask task costs as much as a small NLP.
BATCHES_PER_THREAD = 4

# On a Dask worker: for each solve that is under way, the worker processes of its threads.
_workers: dict[str, WorkerPerThread[Any, Any]] = {}
_ended: set[str] = set()


class ClusterLost(IpscError):
    """The client has lost its scheduler. It would take more work and never answer."""


class Session(NamedTuple):
    """One user's connection to a cluster. `name` tells its work apart on the workers."""

    client: Any
    executor: Any
    name: str
    threads: int


@contextmanager
def connected(cluster: Any, end_on_worker: Callable[[str], None]) -> Iterator[Session]:
    """`cluster` is a client, which is left open, or what one connects to: a scheduler's address or a cluster.

    At the end, every worker calls `end_on_worker` with the session's name.
    """
    client, name, closing = _client(cluster), uuid.uuid4().hex, ExitStack()
    if client is not cluster:
        closing.callback(client.close)
    executor = client.get_executor(pure=False)
    closing.callback(client.run, end_on_worker, name, on_error="ignore")
    closing.callback(executor.shutdown, wait=False)
    try:
        if not (threads := sum(client.nthreads().values())):
            logging.getLogger("ipsc").warning("The cluster has no workers yet; the work waits for one.")
        yield Session(client, executor, name, threads)
    finally:
        # A cluster that has gone, or is slow to answer, must not cost the results or hold up Ctrl-C.
        with suppress(Exception):
            finishes(closing.close, Run(LEAVING_SECONDS))


class ClusterWorkers(Generic[Job, Reply]):
    """Runs jobs on a cluster, as `Workers` does on this machine. Dask hands the jobs of a lost worker to another.

    Each Dask thread works through a worker process, since solvers are not safe in threads and some must be killed.
    """

    def __init__(self, session: Session, make_work: Callable[[], Callable[[Job], Reply]]) -> None:
        """`make_work` is sent to the workers, and called once in each of those processes."""
        self._session, self._make_work = session, make_work

    def map(self, jobs: Sequence[Job], run: Run) -> Iterator[tuple[int, Reply | None]]:
        """Each job's position and reply as it ends, or None if its process died. Raises ClusterLost."""
        session = self._session
        size = math.ceil(len(jobs) / (BATCHES_PER_THREAD * max(1, session.threads))) or 1
        waiting: dict[Future[list[Reply | None]], range] = {}
        try:
            for first in range(0, len(jobs), size):
                self._require_scheduler()
                batch = list(jobs[first : first + size])
                future = session.executor.submit(_work_on, session.name, _Batch(self._make_work, batch))
                waiting[future] = range(first, first + len(batch))
            while waiting and not run.stop:
                self._require_scheduler()
                for future in wait(waiting, POLL_SECONDS, FIRST_COMPLETED).done:
                    yield from zip(waiting.pop(future), _replies(future), strict=True)
        finally:
            for future in waiting:
                future.cancel()

    def _require_scheduler(self) -> None:
        if self._session.client.status != "running":
            raise ClusterLost("its scheduler no longer answers")


def end_workers(session: str) -> None:
    """On a Dask worker, end the processes of a solve, and with them the jobs under way."""
    _ended.add(session)
    if workers := _workers.pop(session, None):
        workers.close()


class _Batch:
    """Jobs in a plain object, which Dask passes on without looking inside."""

    def __init__(self, make_work: Callable[[], Any], jobs: list[Any]) -> None:
        self.make_work, self.jobs = make_work, jobs


class _LateWork:
    """Builds the work on its first job, so that this happens in the worker process."""

    def __init__(self, make_work: Callable[[], Any]) -> None:
        self._make_work, self._work = make_work, None

    def __call__(self, job: Any) -> Any:
        self._work = self._work or self._make_work()
        return self._work(job)


def _work_on(session: str, batch: _Batch) -> list[Any]:
    workers = _workers.setdefault(session, WorkerPerThread(_LateWork(batch.make_work)))
    if session in _ended:
        end_workers(session)
    return [workers.ask(job) for job in batch.jobs]


def _replies(future: "Future[list[Any]]") -> list[Any]:
    try:
        return future.result()
    except Exception as error:
        raise ClusterLost(f"it could not run a job ({type(error).__name__}: {error})") from error


def _client(cluster: Any) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise MissingSolverError("Solving on a cluster needs Dask; run: pip install 'ipsc[dask]'") from None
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
