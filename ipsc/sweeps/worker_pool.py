"""The worker processes of one sweep on one machine.

They are plain subprocesses. `multiprocessing` would import the user's script again, and its pools give up on all
their work when one process dies.
"""

import contextlib
import json
import os
import subprocess
import sys
import threading
from typing import IO, Any, cast

from ipsc.bench.process import OVERRUN_SECONDS
from ipsc.core.processes import end_process_group

ATTEMPTS = 2
_START = "import sys; sys.path[:] = sys.argv[1:]; from ipsc.sweeps.worker import serve; serve()"

Reply = dict[str, Any]


class Worker:
    """One subprocess that solves points, one after another."""

    def __init__(self, cores: int) -> None:
        # In a session of its own it does not hear Ctrl-C, which the sweep handles.
        self.process = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"OPENBLAS_NUM_THREADS": "1", "IPSC_WORKERS": str(cores), **os.environ},
            start_new_session=True,
        )
        self._jobs, self._replies = cast(IO[bytes], self.process.stdin), cast(IO[bytes], self.process.stdout)
        self._overran = False

    def ask(self, job: str) -> Reply | None:
        """The reply, or None if the process died."""
        time_limit = json.loads(job)["options"]["time_limit"]
        seconds = threading.TIMEOUT_MAX if time_limit is None else time_limit + OVERRUN_SECONDS
        alarm = threading.Timer(min(seconds, threading.TIMEOUT_MAX), self._overrun)
        alarm.daemon = True
        alarm.start()
        try:
            self._jobs.write(job.encode() + b"\n")
            self._jobs.flush()
            return json.loads(self._replies.readline())
        except (OSError, ValueError):
            return (
                {"error": "it overran its time limit and was killed", "replace_worker": True} if self._overran else None
            )
        finally:
            alarm.cancel()

    def end(self) -> None:
        """Kill the process and all that it started."""
        end_process_group(self.process)
        for pipe in (self._jobs, self._replies):
            with contextlib.suppress(OSError):
                pipe.close()

    def _overrun(self) -> None:
        self._overran = True
        self.process.kill()


class WorkerPool:
    """Each thread that calls `solve` gets a worker. Workers are kept, with all that they have imported and solved."""

    def __init__(self, cores_each: int = 1) -> None:
        self._cores_each = cores_each
        self._lock = threading.Lock()
        self._idle: list[Worker] = []
        self._started: set[Worker] = set()
        self._closed = False

    def solve(self, job: str) -> Reply:
        """Solve one point on a free worker. If the worker dies, a new one tries once more."""
        code = None
        for _ in range(ATTEMPTS):
            if (worker := self._take()) is None:
                return {"error": "the sweep was stopped"}
            reply = worker.ask(job)
            self._release(worker, keep=reply is not None and not reply.get("replace_worker"))
            if reply is not None:
                return reply
            code = worker.process.returncode
        return {"error": f"its worker died {ATTEMPTS} times (exit code {code}); if memory ran out, use fewer workers"}

    def close(self) -> None:
        """End all workers, also those that are solving."""
        with self._lock:
            self._closed = True
            workers, self._started, self._idle = self._started, set(), []
        for worker in workers:
            worker.end()

    def _take(self) -> Worker | None:
        with self._lock:
            if self._closed:
                return None
            worker = self._idle.pop() if self._idle else Worker(self._cores_each)
            self._started.add(worker)
            return worker

    def _release(self, worker: Worker, *, keep: bool) -> None:
        with self._lock:
            if self._closed:
                return
            if keep:
                self._idle.append(worker)
                return
            self._started.remove(worker)
        worker.end()
