"""The cores that this process may use, and the ending of a process with all that it started."""

import os
import signal
from contextlib import suppress


def kill_with_descendants(pid: int) -> None:
    """Kill a process that leads a process group, and whatever it started in turn."""
    if hasattr(os, "killpg"):
        # The process itself too, as a new fork may not have made its group yet.
        for kill in (os.killpg, os.kill):
            with suppress(ProcessLookupError, PermissionError):
                kill(pid, signal.SIGKILL)
        return
    import psutil

    with suppress(psutil.Error):
        leader = psutil.Process(pid)
        for process in (*leader.children(recursive=True), leader):
            with suppress(psutil.Error):
                process.kill()


def machine_cores() -> int:
    """The number of cores on which this process may run."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
