"""Solves the points of a sweep in worker processes, which are kept with all that they have imported and solved."""

import json
from typing import Any

import ipsc
from ipsc.bench.process import OVERRUN_SECONDS
from ipsc.kinds import kind_named
from ipsc.solvers.process.worker import foreign_threads
from ipsc.solvers.process.workers import WorkerPerThread
from ipsc.sweeps.points import file_digests

ATTEMPTS = 2

# Either a `result` or an `error`. `replace_worker` asks for the process that sent it to be replaced.
Reply = dict[str, Any]


class PointSolver:
    """The workers of one sweep on one machine. Each thread that calls `solve` gets one."""

    def __init__(self, cores_each: int = 1) -> None:
        # Spawned, since a fork of a process with so many threads could deadlock.
        self._workers = WorkerPerThread(reply_to, spawn=True, environment={"IPSC_WORKERS": str(cores_each)})

    def solve(self, job: str, files: dict[str, str]) -> Reply:
        """Solve one point, whose `files` have these digests. If the worker dies, a new one tries once more."""
        time_limit = json.loads(job)["options"]["time_limit"]
        for _ in range(ATTEMPTS):
            try:
                reply = self._workers.ask((job, files), None if time_limit is None else time_limit + OVERRUN_SECONDS)
            except TimeoutError:
                return {"error": "it overran its time limit and was killed"}
            if self._workers.closed.is_set():
                return {"error": "the sweep was stopped"}
            if reply is not None:
                if reply.get("replace_worker"):
                    self._workers.own.close()
                return reply
        code = self._workers.own.exit_code
        return {"error": f"its worker died {ATTEMPTS} times (exit code {code}); if memory ran out, use fewer workers"}

    def close(self) -> None:
        """End all workers, also those that are solving."""
        self._workers.close()


def reply_to(point: tuple[str, dict[str, str]]) -> Reply:
    """In a worker: solve a job, if this machine has the same release and the same files as the sweep's."""
    text, files = point
    job, threads = json.loads(text), foreign_threads()
    if job["version"] != ipsc.__version__:
        return {"error": f"the worker has ipsc {ipsc.__version__}; install {job['version']} there"}
    if refusal := _other_file(text, files, "is missing or different on the worker; put the same file there"):
        return refusal
    try:
        result = ipsc.solve(kind_named(job["case"]["kind"]).problem.from_dict(job["case"]), **job["options"])
    except ipsc.IpscError as error:
        return {"error": str(error)}
    except Exception as error:
        return {"error": f"ipsc failed by a fault of its own: {error!r}", "replace_worker": True}
    if refusal := _other_file(text, files, "changed during the sweep; run the sweep again"):
        return refusal
    result.notes += job.get("notes", [])
    # A solver that was left behind at the time limit would take the next point's core.
    return {"result": result.to_dict(), "replace_worker": result.stop != "converged" and foreign_threads() > threads}


def _other_file(job: str, files: dict[str, str], complaint: str) -> Reply | None:
    here = file_digests(job)
    return next(({"error": f"{path} {complaint}"} for path in files if here.get(path) != files[path]), None)
