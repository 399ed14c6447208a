"""One worker process as its parent sees it: a fork of the parent, or a newly spawned Python."""

import atexit
import os
import queue
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Mapping
from io import FileIO
from typing import Any, cast

from ipsc.core.processes import kill_with_descendants
from ipsc.solvers.process.channel import LISTENER, Channel, Message, Subject
from ipsc.solvers.process.serving import serve

DEADLOCK_SECONDS = 0.5
MOST_SPARES = 8
# It imports nothing of the user's script, which therefore needs no guard for `__main__`.
_START = "import sys; sys.path[:] = sys.argv[1:]; from ipsc.solvers.process.serving import serve_spawned as s; s()"

Inbox = queue.SimpleQueue[tuple["Worker", Message]]

# One start at a time, so that no fork inherits the half-made pipes of another worker. It also guards the spares.
_starting = threading.Lock()
# Spawned workers without work. They are kept because their imports take about half a second.
_spares: list["SpawnedWorker"] = []


class Worker:
    """Its messages arrive in `inbox`. It leads a process group, so the terminal's Ctrl-C does not reach it."""

    def __init__(self, pid: int, channel: Channel, inbox: Inbox) -> None:
        self.pid, self.channel, self.inbox = pid, channel, inbox
        self.is_alive, self.was_interrupted = True, False
        self.exit_code: int | None = None
        threading.Thread(target=self._listen, name=LISTENER, daemon=True).start()

    def interrupt(self) -> None:
        """Pass on a Ctrl-C, once."""
        if not self.was_interrupted:
            self.was_interrupted = True
            self.channel.send(Subject.INTERRUPT)

    def kill(self) -> None:
        """Kill it and all that it started. This is safe from any thread."""
        if self.exit_code is None:
            kill_with_descendants(self.pid)

    def end(self) -> None:
        """Kill it, and clear away what is left."""
        self.kill()
        self.channel.close()
        self.exit_code = self._wait()

    def release(self) -> None:
        """Its owner has no more jobs for it."""
        self.end()

    def is_deadlocked(self) -> bool:
        """Whether it will never answer the job that it has."""
        return False

    def _wait(self) -> int:
        raise NotImplementedError

    def _listen(self) -> None:
        for message in self.channel.messages():
            self.inbox.put((self, message))
        self.is_alive = False
        self.inbox.put((self, Message(Subject.DEATH)))


class ForkedWorker(Worker):
    """It starts in milliseconds, and inherits the solvers that are already built."""

    def __init__(self, work: Callable[[Any], Any], inbox: Inbox) -> None:
        self._may_deadlock = foreign_threads() > 0
        self._looked_at, self._cpu_seconds = time.monotonic(), -1.0
        # Python warns of the deadlocks that `is_deadlocked` looks out for.
        with _starting, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            (jobs_out, jobs_in), (replies_out, replies_in) = os.pipe(), os.pipe()
            channel = Channel(FileIO(replies_out, "r"), FileIO(jobs_in, "w"))
            if (pid := os.fork()) == 0:
                try:
                    os.setpgid(0, 0)
                    serve(Channel(FileIO(jobs_out, "r"), FileIO(replies_in, "w")), work)
                finally:
                    os._exit(1)
            os.close(jobs_out)
            os.close(replies_in)
        super().__init__(pid, channel, inbox)

    def is_deadlocked(self) -> bool:
        """A lock that another thread held during the fork, as on a module being imported, is never released.

        The signs are that the worker sleeps, has used no CPU time since the last look, and waits for no child.
        """
        if not self._may_deadlock or time.monotonic() - self._looked_at < DEADLOCK_SECONDS:
            return False
        import psutil

        self._looked_at, before = time.monotonic(), self._cpu_seconds
        try:
            process = psutil.Process(self.pid)
            self._cpu_seconds = sum(process.cpu_times())
            return self._cpu_seconds == before and process.status() == psutil.STATUS_SLEEPING and not process.children()
        except psutil.Error:
            return False

    def _wait(self) -> int:
        try:
            return os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        except ChildProcessError:  # a program that ignores SIGCHLD has its children cleared away for it
            return 0


class SpawnedWorker(Worker):
    """It inherits nothing, so it is sent its work. Once released, it is kept as a spare for other work."""

    def __init__(self, environment: Mapping[str, str], inbox: Inbox) -> None:
        self._surroundings = _surroundings(environment)
        with _starting:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _START, *map(str, sys.path)],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=environment,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            channel = Channel(cast(FileIO, self._process.stdout), cast(FileIO, self._process.stdin))
        super().__init__(self._process.pid, channel, inbox)

    @classmethod
    def spare_or_new(cls, environment: Mapping[str, str], inbox: Inbox) -> "SpawnedWorker":
        """A spare that was started in the same surroundings, or else a new worker."""
        wanted = _surroundings(environment)
        with _starting:
            spare = next((spare for spare in _spares if spare.is_alive and spare._surroundings == wanted), None)
            if spare is not None:
                _spares.remove(spare)
                spare.inbox = inbox
        return spare or cls(environment, inbox)

    def release(self) -> None:
        """Keep it as a spare, unless a solver in it may remember a Ctrl-C, as Bonmin does."""
        if self.was_interrupted:
            self.end()
            return
        with _starting:
            _spares.append(self)
            if len(_spares) > MOST_SPARES:
                _spares.pop(0).end()

    def _wait(self) -> int:
        return self._process.wait()


def foreign_threads() -> int:
    """The number of threads in this process, besides the calling one and those that listen to pipes."""
    return sum(thread.name != LISTENER for thread in threading.enumerate()) - 1


@atexit.register
def end_spares() -> None:
    """End the workers that are kept for later solves."""
    while _spares:
        _spares.pop().end()


def _surroundings(environment: Mapping[str, str]) -> tuple[Any, ...]:
    return dict(environment), list(sys.path), os.stat(".").st_ino


def _forget_the_parents_workers() -> None:
    global _starting
    _starting = threading.Lock()
    _spares.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_the_parents_workers)
