"""The process that solves points, one after another: a line of JSON in, a line of JSON out."""

import json
import os
import queue
import signal
import sys
import threading
from typing import Any, NoReturn

import ipsc

# A worker on a cluster whose client has vanished is told nothing, so it leaves by itself.
IDLE_SECONDS = 600.0


def serve() -> NoReturn:
    """Answer jobs until the sweep closes the pipe, or sends none for a long time."""
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    incoming, outgoing = _private_pipes()
    threading.Thread(target=_listen, args=(incoming, jobs), daemon=True).start()
    try:
        with open(outgoing, "wb") as replies:
            while True:
                replies.write(json.dumps(reply_to(jobs.get(timeout=IDLE_SECONDS))).encode() + b"\n")
                replies.flush()
    except (queue.Empty, BrokenPipeError):
        _leave()


def reply_to(line: bytes) -> dict[str, Any]:
    """Either a `result` or an `error`. `replace_worker` asks for this process to be replaced."""
    from ipsc.kinds import kind_named

    job, threads = json.loads(line), threading.active_count()
    if job["version"] != ipsc.__version__:
        return {"error": f"the worker has ipsc {ipsc.__version__}; install {job['version']} there"}
    try:
        result = ipsc.solve(kind_named(job["case"]["kind"]).problem.from_dict(job["case"]), **job["options"])
    except ipsc.IpscError as error:
        return {"error": str(error)}
    except Exception as error:
        return {"error": f"ipsc failed by a fault of its own: {error!r}", "replace_worker": True}
    result.notes += job.get("notes", [])
    # A solver that was left behind at the time limit would take the next point's core.
    return {
        "result": result.to_dict(),
        "replace_worker": result.stop != "converged" and threading.active_count() > threads,
    }


def _private_pipes() -> tuple[int, int]:
    """Move the pipes to where neither a solver's printing nor a forked helper can reach them."""
    incoming, outgoing = os.dup(0), os.dup(1)
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    if sys.platform != "win32":
        os.register_at_fork(after_in_child=lambda: os.dup2(nowhere, outgoing))
    return incoming, outgoing


def _listen(incoming: int, jobs: "queue.SimpleQueue[bytes]") -> None:
    """The pipe closes however the sweep ends, and then so does this process, even in the middle of a solve."""
    with open(incoming, "rb") as lines:
        for line in lines:
            jobs.put(line)
    _leave()


def _leave() -> NoReturn:
    if sys.platform != "win32" and os.getpgrp() == os.getpid():
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)
