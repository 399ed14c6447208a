"""Runs a native solver beside the main thread, which stays free to hear Ctrl-C and watch the clock."""

import atexit
import threading
import time
from collections.abc import Callable
from weakref import WeakSet

from ipsc.core.run import Run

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


@atexit.register
def _wait_for_those_left_behind() -> None:
    """A solver that calls back into Python while that shuts down aborts the process."""
    deadline = time.monotonic() + EXIT_SECONDS
    for thread in list(_threads):
        thread.join(max(0.0, deadline - time.monotonic()))
