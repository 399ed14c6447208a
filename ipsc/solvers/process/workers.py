"""The one pool of worker processes. A worker can be killed, which is the only way to stop some solvers."""

import os
import pickle
import queue
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Generic, TypeVar

from ipsc.core.processes import machine_cores
from ipsc.core.run import Run
from ipsc.solvers.process.channel import Subject, pack_work
from ipsc.solvers.process.worker import ForkedWorker, Inbox, SpawnedWorker, Worker

Job = TypeVar("Job")
Reply = TypeVar("Reply")

# Windows has no fork, and the system libraries of macOS do not survive one. IPSC_FORK=0 does without it on Linux too.
CAN_FORK = sys.platform == "linux" and hasattr(os, "fork") and os.environ.get("IPSC_FORK") != "0"
MOST_WORKERS = 8
POLL_SECONDS = 0.02


def usable_cores() -> int:
    """IPSC_WORKERS overrides it, for when other work shares the machine."""
    asked = os.environ.get("IPSC_WORKERS", "")
    return max(1, int(asked)) if asked.isdecimal() else min(MOST_WORKERS, machine_cores())


class Workers(Generic[Job, Reply]):
    """Runs `work` on jobs, in forks of this process or else in spawned ones. Use it in a `with` block.

    A spawned worker is sent a copy of `work`, so all that it refers to must be fit to pickle. `spawn` asks for such
    workers even where there is fork, and `environment` has defaults for their variables. `hear` is called with
    whatever the work passes to `tell_parent`. With `only_one`, a single worker does all jobs in their order.
    """

    def __init__(
        self,
        work: Callable[[Job], Reply],
        *,
        spawn: bool = False,
        environment: Mapping[str, str] | None = None,
        hear: Callable[[Any], object] = lambda _: None,
        only_one: bool = False,
    ) -> None:
        self._work, self._environment, self._hear = work, environment or {}, hear
        self._only_one = only_one
        self.forks = CAN_FORK and not spawn
        # Of the last worker that died.
        self.exit_code: int | None = None
        self._workers: list[Worker] = []
        self._inbox: Inbox = queue.SimpleQueue()

    def __enter__(self) -> "Workers[Job, Reply]":
        return self

    def __exit__(self, *_: object) -> None:
        while self._workers:
            self._workers.pop().release()

    def kill(self) -> None:
        """Safe from another thread: a `map` that is under way then sees its workers die."""
        for worker in list(self._workers):
            worker.kill()

    def close(self) -> None:
        """End all workers, and keep none as a spare. Later jobs get new ones."""
        while self._workers:
            self._workers.pop().end()

    def map(self, jobs: Sequence[Job], run: Run, patience: float = 0.0) -> Iterator[tuple[int, Reply | None]]:
        """Each job's position and reply as it ends, or None if its worker died.

        Once the run is stopped, the jobs under way have `patience` seconds more, and the others are dropped.
        """
        waiting, cores = deque(range(len(jobs))), 1 if self._only_one else usable_cores()
        busy: dict[Worker, int] = {}
        try:
            while (waiting or busy) and not run.stop:
                while waiting and len(busy) < cores:
                    worker = self._free_worker(busy)
                    busy[worker] = waiting.popleft()
                    worker.channel.send(Subject.JOB, pickle.dumps(jobs[busy[worker]]))
                yield from self._next_reply(busy)
                for worker in [worker for worker in busy if self._inbox.empty() and worker.is_deadlocked()]:
                    waiting.appendleft(busy.pop(worker))
                    self._end(worker)
                    self.forks = False
            deadline = time.monotonic() + patience
            while busy and time.monotonic() < deadline:
                if run.interrupt.is_set():
                    for worker in busy:
                        worker.interrupt()
                yield from self._next_reply(busy)
        finally:
            for worker in busy:
                self._end(worker)

    def _next_reply(self, busy: dict[Worker, int]) -> Iterator[tuple[int, Reply | None]]:
        """Wait briefly for one message, and yield it if it ends a job."""
        try:
            worker, (subject, content) = self._inbox.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return
        if worker not in busy:
            return
        if subject == Subject.NEWS:
            self._hear(pickle.loads(content))
        elif subject == Subject.REPLY:
            yield busy.pop(worker), pickle.loads(content)
        elif subject == Subject.ERROR:
            del busy[worker]
            raise pickle.loads(content)
        else:
            self._end(worker)
            self.exit_code = worker.exit_code
            yield busy.pop(worker), None

    def _free_worker(self, busy: dict[Worker, int]) -> Worker:
        for worker in [worker for worker in self._workers if worker not in busy]:
            if worker.is_alive and not worker.was_interrupted:
                return worker
            self._end(worker)
        if self.forks:
            self._workers.append(ForkedWorker(self._work, self._inbox))
        else:
            environment = {"OPENBLAS_NUM_THREADS": "1", **self._environment, **os.environ}
            self._workers.append(SpawnedWorker.spare_or_new(environment, self._inbox))
            self._workers[-1].channel.send(Subject.WORK, pack_work(self._work))
        return self._workers[-1]

    def _end(self, worker: Worker) -> None:
        self._workers.remove(worker)
        worker.end()


class WorkerPerThread(Generic[Job, Reply]):
    """For jobs that arrive in several threads, as Dask's do. Solvers are not safe in threads, so each gets a worker."""

    def __init__(self, work: Callable[[Job], Reply], **options: Any) -> None:
        """`options` are those of `Workers`."""
        self._work, self._options = work, options
        self._pools: dict[int, Workers[Job, Reply]] = {}
        self._in_use: set[int] = set()
        self._lock = threading.Lock()
        self.closed = threading.Event()

    @property
    def own(self) -> Workers[Job, Reply]:
        """The pool of the calling thread."""
        return self._pools.setdefault(threading.get_ident(), Workers(self._work, **self._options))

    def ask(self, job: Job, seconds: float | None = None) -> Reply | None:
        """The reply, or None if the worker died or this was closed. Raises TimeoutError after `seconds`."""
        with self._lock:
            pool = self.own
            self._in_use.add(threading.get_ident())
        try:
            replies = dict(pool.map([job], Run(seconds, interrupt=self.closed)))
        finally:
            with self._lock:
                self._in_use.remove(threading.get_ident())
                if self.closed.is_set():
                    pool.close()
        if not replies and not self.closed.is_set():
            raise TimeoutError
        return replies.get(0)

    def close(self) -> None:
        """End all workers, also those in the middle of a job."""
        with self._lock:
            self.closed.set()
            for thread, pool in list(self._pools.items()):
                if thread in self._in_use:
                    pool.kill()
                else:
                    pool.close()
