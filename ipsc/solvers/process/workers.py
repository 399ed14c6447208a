"""Forked copies of this process that share out a list of solves.

A fork starts in milliseconds and inherits solvers that are already built. It can also be killed, which is the only
way to stop some of them.
"""

import ctypes
import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe, wait
from pathlib import Path
from typing import Any, Generic, TypeVar

from ipsc.core.processes import machine_cores
from ipsc.core.run import Run

Job = TypeVar("Job")
Reply = TypeVar("Reply")

# Windows has no fork, and the system libraries of macOS do not survive one.
CAN_FORK = sys.platform == "linux"
MOST_WORKERS = 8
POLL_SECONDS = 0.02
DEADLOCK_SECONDS = 0.5
_PARENT_DEATH_SIGNAL = 1

_inside_worker = False


def usable_cores() -> int:
    """IPSC_WORKERS overrides it, for when other work shares the machine."""
    asked = os.environ.get("IPSC_WORKERS", "")
    if asked.isdecimal():
        return max(1, int(asked))
    return min(MOST_WORKERS, machine_cores()) if sys.platform == "linux" else 1


@contextmanager
def dying_after(cpu_seconds: float) -> Iterator[None]:
    """Ends this worker if the block computes for longer."""
    if not _inside_worker:
        raise RuntimeError("only a worker may be ended for hanging")
    signal.setitimer(signal.ITIMER_VIRTUAL, cpu_seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


class Workers(Generic[Job, Reply]):
    """Runs `work` on jobs. Where there is no fork, it does so in this process. Use it in a `with` block."""

    def __init__(self, work: Callable[[Job], Reply]) -> None:
        self._work = work
        self._pids: dict[Connection, int] = {}
        # Of workers forked beside other threads: when each was last looked at, and what was seen.
        self._signs_of_life: dict[Connection, tuple[float, list[str] | None]] = {}

    def __enter__(self) -> "Workers[Job, Reply]":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def end_processes(self) -> None:
        """Safe from another thread: a `map` that is under way then sees its workers die."""
        for pid in list(self._pids.values()):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def close(self) -> None:
        """End all workers. Later jobs get new ones."""
        for pipe in list(self._pids):
            self._kill(pipe)

    def map(self, jobs: Sequence[Job], run: Run, patience: float = 0.0) -> Iterator[tuple[int, Reply | None]]:
        """Each job's position and reply as it ends, or None if its worker died.

        Once the run is stopped, the jobs under way have `patience` seconds more, and the others are dropped.
        """
        if not CAN_FORK:
            yield from ((at, self._work(job)) for at, job in enumerate(jobs) if not run.stop)
            return
        waiting, cores = deque(enumerate(jobs)), usable_cores()
        busy: dict[Any, int] = {}
        try:
            while (waiting or busy) and not run.stop:
                while waiting and len(busy) < cores:
                    pipe = next((pipe for pipe in self._pids if pipe not in busy), None) or self._fork()
                    busy[pipe], job = waiting.popleft()
                    # A worker that died while idle is found out when its reply is due.
                    with suppress(OSError):
                        pipe.send(job)
                yield from self._replies(busy)
                for pipe in list(filter(self._is_deadlocked, busy)):
                    at = busy.pop(pipe)
                    waiting.appendleft((at, jobs[at]))
                    self._kill(pipe)
            deadline = time.monotonic() + patience
            while busy and time.monotonic() < deadline:
                yield from self._replies(busy)
        finally:
            for pipe in busy:
                self._kill(pipe)

    def _replies(self, busy: dict[Any, int]) -> Iterator[tuple[int, Reply | None]]:
        for ready in wait(list(busy), POLL_SECONDS):
            yield busy.pop(ready), self._receive(ready)

    def _is_deadlocked(self, pipe: Connection) -> bool:
        """A lock that another thread held during the fork, as on a module being imported, is never released."""
        if pipe not in self._signs_of_life:
            return False
        now, (since, before) = time.monotonic(), self._signs_of_life[pipe]
        if now - since < DEADLOCK_SECONDS:
            return False
        ticks = _ticks_if_locked_out(self._pids[pipe])
        self._signs_of_life[pipe] = now, ticks
        return ticks is not None and ticks == before

    def _receive(self, pipe: Any) -> Reply | None:
        try:
            reply = pipe.recv()
        except (EOFError, OSError):
            self._kill(pipe)
            return None
        if isinstance(reply, Exception):
            raise reply
        return reply

    def _kill(self, pipe: Connection) -> None:
        pid = self._pids.pop(pipe)
        self._signs_of_life.pop(pipe, None)
        pipe.close()
        # A program that ignores SIGCHLD has its children cleared away for it.
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)

    def _fork(self) -> Connection:
        ours, theirs = Pipe()
        if threading.active_count() > 1:
            self._signs_of_life[ours] = time.monotonic(), None
        # Python warns of the deadlocks that `map` looks out for.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            pid = os.fork()
        if pid == 0:
            try:
                for pipe in (ours, *self._pids):
                    pipe.close()
                self._serve(theirs)
            finally:
                os._exit(0)
        theirs.close()
        self._pids[ours] = pid
        return ours

    def _serve(self, pipe: Connection) -> None:
        global _inside_worker
        _inside_worker = True
        # A busy worker would not notice that its parent was killed.
        ctypes.CDLL(None).prctl(_PARENT_DEATH_SIGNAL, signal.SIGKILL)
        # Not SIG_IGN, which a solver's executable would inherit.
        signal.signal(signal.SIGINT, lambda *_: None)
        signal.signal(signal.SIGVTALRM, signal.SIG_DFL)
        # Fatrop prints when it struggles, whatever its print level.
        sys.stdout = sys.stderr = silence = open(os.devnull, "w")  # noqa: SIM115
        for descriptor in (1, 2):
            os.dup2(silence.fileno(), descriptor)
        if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
            from threadpoolctl import threadpool_limits

            # The workers fill the cores already. Further threads in each would spin, and cost several times the work.
            threadpool_limits(1)
        while True:
            job = pipe.recv()
            try:
                pipe.send(self._work(job))
            except Exception as error:
                pipe.send(error)


def _ticks_if_locked_out(pid: int) -> list[str] | None:
    """The CPU time of a process that waits for a lock, or else None."""
    folder = Path(f"/proc/{pid}")
    with suppress(OSError):
        if "futex" in (folder / "wchan").read_text():
            return (folder / "stat").read_text().rpartition(")")[2].split()[11:13]
    return None
