"""Measures a command as a whole process, and describes the machine that it ran on."""

import contextlib
import json
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from ipsc.core.processes import kill_with_descendants, machine_cores

# A solving process that overruns its own time limit by this long is killed.
OVERRUN_SECONDS = 30.0
IPSC_COMMAND = (sys.executable, "-P", "-m", "ipsc")
_STOPWATCH = (sys.executable, "-I", "-S", str(Path(__file__).with_name("stopwatch.py")))


@dataclass(frozen=True)
class Measurement:
    """Times are in seconds. `memory` is the peak of the largest single process in MB, where the system tells it."""

    code: int
    timed_out: bool
    wall: float
    cpu: float
    memory: float | None
    output: str
    errors: str

    @property
    def complaint(self) -> str:
        """Why the process failed, as far as it said."""
        lines = self.errors.strip().splitlines()
        return lines[-1][:300] if lines and self.code > 0 else f"the process ended with code {self.code}"


def measure(command: Sequence[str], limit: float, folder: Path | None = None) -> Measurement:
    """Run `command` in `folder`. It and all that it started are ended after `limit` seconds, or on Ctrl-C."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        cost, output, errors = (Path(scratch, name) for name in ("cost", "output", "errors"))
        started = time.perf_counter()
        with output.open("wb") as out, errors.open("wb") as err:
            watched = [*_STOPWATCH, str(cost), str(limit), *command]
            process = subprocess.Popen(
                watched, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=err, start_new_session=True
            )
        try:
            code = process.wait()
        finally:
            kill_with_descendants(process.pid)
            process.wait()
        printed, complained = (path.read_text(encoding="utf-8", errors="replace") for path in (output, errors))
        if code != 0:
            return Measurement(code, False, time.perf_counter() - started, 0.0, None, printed, complained)
        return Measurement(**json.loads(cost.read_text()), output=printed, errors=complained)


def machine() -> str:
    """The processor, the system and the solvers' versions, in one line."""
    libraries = ", ".join(f"{name} {version(name)}" for name in ("casadi", "highspy", "pyomo"))
    system = f"{platform.system()}, Python {platform.python_version()}"
    return f"{machine_cores()} cores of {_processor()}; {system}, {libraries}"


def _processor() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return " ".join(line.partition(":")[2].split())
    return platform.processor() or platform.machine()
