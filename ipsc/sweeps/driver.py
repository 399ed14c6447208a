"""Runs a sweep: plans its points, reuses the saved ones, and saves each new one as it ends."""

import queue
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from ipsc.api import Case
from ipsc.core.errors import InputError, faults_from
from ipsc.core.processes import machine_cores
from ipsc.core.run import DEFAULT_GAP, Progress, Run
from ipsc.result import Result
from ipsc.solvers.linear.milp import require_solver
from ipsc.solvers.process.background import POLL_SECONDS
from ipsc.sweeps.points import file_digests, fingerprint, plan_points
from ipsc.sweeps.pools import Pool, cluster_pool, local_pool
from ipsc.sweeps.store import Store
from ipsc.sweeps.table import PointSummary, Sweep
from ipsc.sweeps.worker import Reply

_LOST: Reply = {"error": "the cluster was lost, or dropped it; run the sweep again"}


def sweep(
    case: Case,
    grid: Mapping[str, Iterable[Any]] | None = None,
    *,
    scenarios: Iterable[str] | str | None = None,
    settings: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
    solver: str | None = None,
    out: str | PathLike[str] | None = None,
    resume: bool = True,
    workers: int | None = None,
    cluster: Any = None,
    progress: Progress | None = None,
) -> Sweep:
    """Solve each of `scenarios` at every combination of the values in `grid`. On Ctrl-C, return the points so far.

    Points are saved in the folder `out` as they end, and a later sweep there solves only those that it lacks.
    They run on `workers` local processes, or on `cluster`: a Dask client or a scheduler's address.
    """
    run = Run(time_limit, gap, solver, progress or Progress())
    _require_workers(workers, cluster)
    if cluster is None:
        require_solver(solver)
    store = Store(None if out is None else Path(out))
    with faults_from(case):
        plan = plan_points(case, grid or {}, scenarios, settings or {}, run)
    jobs = {point.key: point.job for point in plan.points if point.error is None}
    summaries = {key: PointSummary.of(saved, reused=True) for key in jobs if resume and (saved := store.reusable(key))}
    if waiting := {key: job for key, job in jobs.items() if key not in summaries}:
        processes = min(workers or machine_cores(), len(waiting))
        opening = local_pool(processes) if cluster is None else cluster_pool(cluster)
        with opening as pool, run.catching_ctrl_c():
            run.progress.advance("points", len(summaries), len(jobs))
            for key, reply in _replies(pool, waiting, run):
                summaries[key] = _saved(reply, key, jobs[key], store)
                run.progress.advance("points", len(summaries), len(jobs))
    return Sweep(plan, summaries, store, run.elapsed)


def _require_workers(workers: object, cluster: object) -> None:
    if workers is not None and cluster is not None:
        raise InputError.at("workers", "counts local processes, and a cluster has its own; give only one of the two")
    if workers is not None and not (type(workers) is int and workers >= 1):
        raise InputError.at("workers", f"must be a whole number of 1 or more (got {workers!r})")


def _replies(pool: Pool, jobs: Mapping[str, str], run: Run) -> Iterator[tuple[str, Reply]]:
    """Replies in the order that they come. After Ctrl-C, only those that have come already."""
    ended: queue.SimpleQueue[Future[Reply]] = queue.SimpleQueue()
    under_way: dict[Future[Reply], str] = {}
    unsent = deque(jobs)
    while unsent or under_way:
        if ended.empty() and (run.interrupt.is_set() or pool.is_lost()):
            break
        if ended.empty() and unsent and len(under_way) < pool.room:
            key = unsent.popleft()
            under_way[future := pool.submit(jobs[key], file_digests(jobs[key]))] = key
            future.add_done_callback(ended.put)
            continue
        with suppress(queue.Empty):
            future = ended.get(timeout=POLL_SECONDS)
            yield under_way.pop(future), _reply_of(future)
    if not run.interrupt.is_set():
        yield from ((key, _LOST) for key in (*under_way.values(), *unsent))


def _reply_of(future: "Future[Reply]") -> Reply:
    try:
        return future.result()
    except CancelledError:
        return _LOST
    except Exception as error:
        return {"error": f"no worker could solve it ({type(error).__name__}: {error})"}


def _saved(reply: Reply, key: str, job: str, store: Store) -> PointSummary:
    if "error" in reply:
        return PointSummary.failed(reply["error"])
    if fingerprint(job) != key:
        return PointSummary.failed("a file of its case changed during the sweep; run the sweep again")
    result = Result.from_dict(reply["result"])
    store.put(key, result)
    return PointSummary.of(result)
