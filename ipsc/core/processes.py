"""The cores that this process may use, and the ending of a child."""

import contextlib
import os
import signal
import subprocess
import sys


def end_process_group(process: "subprocess.Popen[bytes]") -> None:
    """Kill a process that was started in a session of its own, with whatever it started in turn."""
    if sys.platform != "win32":
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()


def machine_cores() -> int:
    """The number of cores on which this process may run."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
