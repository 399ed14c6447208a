"""The budget of one solve: its time limit, gap and solver, and who watches its progress."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from ipsc.core.errors import Fault, InputError
from ipsc.core.outcome import Row, Stop, relative_gap

DEFAULT_GAP = 1e-6


class Halted(Exception):
    """The work cannot go on, because the run was stopped or a solver failed. Catch it where there is a plan to keep."""

    def __init__(self, stop: Stop, message: str = "") -> None:
        super().__init__(stop, message)
        self.stop, self.message = stop, message


class Progress:
    """Hears how a solve goes. This base ignores it all."""

    def iteration(self, row: Row) -> None:
        """One more row of iteration, objective, bound, gap and seconds."""

    def advance(self, label: str, done: int, total: int) -> None:
        """`done` of `total` pieces of the work called `label` are finished."""

    def phase(self, name: str) -> None:
        """A long solve has gone on to the work of this name."""


class _LateInterrupt(threading.Event):
    """Counts as set some seconds after it has first found that `interrupt` is."""

    def __init__(self, interrupt: threading.Event, seconds: float) -> None:
        super().__init__()
        self._interrupt, self._seconds, self._deadline = interrupt, seconds, math.inf

    def is_set(self) -> bool:
        if self._deadline == math.inf and self._interrupt.is_set():
            self._deadline = time.monotonic() + self._seconds
        return super().is_set() or time.monotonic() > self._deadline


@dataclass(frozen=True)
class Run:
    """Passed down to every subsolver, so that the time limit and Ctrl-C reach them all."""

    time_limit: float | None = None
    gap: float = DEFAULT_GAP
    solver: str | None = None
    progress: Progress = field(default_factory=Progress)
    started: float = field(default_factory=time.monotonic)
    interrupt: threading.Event = field(default_factory=threading.Event)
    # For the transitions of units with equations: a folder to keep them in, and a Dask cluster to solve them on.
    store: Path | None = None
    cluster: Any = None

    def __post_init__(self) -> None:
        faults = [
            Fault(name, f"must be a number of 0 or more (got {value!r})")
            for name, value in (("time_limit", self.time_limit or 0), ("gap", self.gap))
            if not (isinstance(value, int | float) and value >= 0)
        ]
        if faults:
            raise InputError(faults)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy for a worker on this machine has the same deadline, but no watcher and no cluster."""
        return partial(Run, started=self.started, store=self.store), (self.time_limit, self.gap, self.solver)

    @property
    def elapsed(self) -> float:
        """The seconds since the solve began."""
        return time.monotonic() - self.started

    @property
    def remaining(self) -> float:
        """The seconds that are left: infinite without a time limit, and 0 after Ctrl-C."""
        if self.interrupt.is_set():
            return 0.0
        return math.inf if self.time_limit is None else max(0.0, self.time_limit - self.elapsed)

    @property
    def stop(self) -> Stop | None:
        """Why the work must end now, or None while it may go on."""
        if self.interrupt.is_set():
            return "interrupted"
        return "time_limit" if self.remaining <= 0 else None

    def halt_if_stopped(self) -> None:
        """Raise Halted at the time limit or after Ctrl-C."""
        if stop := self.stop:
            raise Halted(stop)

    def report(self, iteration: int, objective: float | None, bound: float | None) -> Row:
        """Tell whoever watches, and give the row for a table of iterations."""
        gap = relative_gap(objective, bound)
        row = {"iteration": iteration, "objective": objective, "bound": bound, "gap": gap, "seconds": self.elapsed}
        self.progress.iteration(row)
        return row

    def within(self, seconds: float = math.inf, *, gap: float | None = None) -> "Run":
        """The budget for a part of the work, which ends after `seconds` or with this run."""
        limit = min(self.elapsed + seconds, math.inf if self.time_limit is None else self.time_limit)
        return replace(self, time_limit=None if limit == math.inf else limit, gap=self.gap if gap is None else gap)

    def grace(self, seconds: float) -> "Run":
        """The budget for a short closing step that must be done: it may go on for `seconds` after a stop."""
        limit = self.elapsed + max(seconds, min(self.remaining, 1e9))
        return replace(self, time_limit=limit, interrupt=_LateInterrupt(self.interrupt, seconds))

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """Inside, a first Ctrl-C asks the solvers to stop with what they have, and a second one aborts."""
        previous = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or previous in (None, signal.SIG_IGN):
            yield
            return

        def ask_to_stop(*_: object) -> None:
            if self.interrupt.is_set():
                raise KeyboardInterrupt
            self.interrupt.set()

        signal.signal(signal.SIGINT, ask_to_stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)
