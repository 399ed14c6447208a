"""Runs a native solver beside the main thread, which stays free to hear Ctrl-C and watch the clock."""

import atexit
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Generic, TypeVar
from weakref import WeakSet

from ipsc.core.run import Run

Result = TypeVar("Result")

POLL_SECONDS = 0.02
# Solvers look at their limits only now and then. One that has not stopped after this long is left behind.
PATIENCE_SECONDS = 0.6
EXIT_SECONDS = 10.0

_threads: WeakSet[threading.Thread] = WeakSet()


def finishes(work: Callable[[], object], run: Run, cancel: Callable[[], object] = lambda: None) -> bool:
    """Do `work`, calling `cancel` while the run is stopped. False if it had to be left behind."""
    failures: list[Exception] = []
    done = threading.Event()

    def guarded() -> None:
        try:
            work()
        except Exception as error:
            failures.append(error)
        finally:
            done.set()

    thread = threading.Thread(target=guarded, daemon=True)
    _threads.add(thread)
    thread.start()
    stopped_at = None
    try:
        while not done.wait(POLL_SECONDS):
            if run.stop:
                # Again and again, since a solver that is only starting forgets it.
                cancel()
                stopped_at = stopped_at or time.monotonic()
                if time.monotonic() - stopped_at > PATIENCE_SECONDS:
                    return False
    except KeyboardInterrupt:
        cancel()
        raise
    thread.join()
    if failures:
        raise failures[0]
    return True


class Background(Generic[Result]):
    """Work that goes on in a thread while the caller does something else. It ends with `run`, or on `cancel`."""

    def __init__(self, work: Callable[[Run], Result], run: Run) -> None:
        self._cancelled, self._done = _AlsoSetBy(run.interrupt), threading.Event()
        self._started = time.monotonic()
        self._result: Result | None = None
        self._failure: Exception | None = None
        thread = threading.Thread(target=self._do, args=(work, replace(run, interrupt=self._cancelled)), daemon=True)
        _threads.add(thread)
        thread.start()

    def finishes_within(self, seconds: float) -> bool:
        """Wait for it for at most this long after its start, or not at all if that time is over."""
        return self._done.wait(max(0.0, self._started + seconds - time.monotonic()))

    def wait(self, run: Run) -> None:
        """Until it is done, or `run` is stopped."""
        while not (self._done.wait(POLL_SECONDS) or run.stop):
            pass

    def until_done(self, run: Run) -> Run:
        """The terms for other work that is to end when this does."""
        return replace(run, interrupt=_AlsoSetBy(run.interrupt, self._done))

    def result(self) -> Result | None:
        """For work that is done or stopped. None if it has to be left behind."""
        self._done.wait(2 * PATIENCE_SECONDS)
        if self._failure is not None:
            raise self._failure
        return self._result

    def cancel(self) -> None:
        """Ask it to stop, and give it a moment to do so."""
        self._cancelled.set()
        self._done.wait(PATIENCE_SECONDS)

    def _do(self, work: Callable[[Run], Result], run: Run) -> None:
        try:
            self._result = work(run)
        except Exception as error:
            self._failure = error
        finally:
            self._done.set()


class _AlsoSetBy(threading.Event):
    """An event that also counts as set while any of the others is."""

    def __init__(self, *others: threading.Event) -> None:
        super().__init__()
        self._others = others

    def is_set(self) -> bool:
        return super().is_set() or any(other.is_set() for other in self._others)


@atexit.register
def _wait_for_those_left_behind() -> None:
    """A solver that calls back into Python while that shuts down aborts the process."""
    deadline = time.monotonic() + EXIT_SECONDS
    for thread in list(_threads):
        thread.join(max(0.0, deadline - time.monotonic()))
