"""The inside of a worker: it answers jobs one after another, and ends when its parent does."""

import faulthandler
import os
import pickle
import queue
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import FileIO
from typing import Any, NoReturn

from ipsc.core.processes import kill_with_descendants
from ipsc.solvers.process.channel import LISTENER, Channel, Message, Subject, unpack_work

# A worker that gets no job for this long ends, as on a cluster whose client has vanished.
IDLE_SECONDS = 600.0
# Where there is no alarm on CPU time, a block may take so many times as long by the clock.
CLOCK_MARGIN = 4.0

# Set once the parent has passed on a Ctrl-C. The worker is not used again after that.
interrupt = threading.Event()
_parent: Channel | None = None


def is_worker() -> bool:
    """Whether this process is a worker."""
    return _parent is not None


def tell_parent(news: Any) -> None:
    """Send something ahead of the reply, such as the best solution so far."""
    assert _parent is not None, "only a worker has a parent to tell"
    _parent.send(Subject.NEWS, pickle.dumps(news))


@contextmanager
def dying_after(cpu_seconds: float) -> Iterator[None]:
    """Ends this worker if the block computes for longer, even while a solver holds the interpreter's lock."""
    if not is_worker():
        raise RuntimeError("only a worker may be ended for hanging")
    _set_alarm(cpu_seconds)
    try:
        yield
    finally:
        _set_alarm(0)


def serve_spawned() -> NoReturn:
    """Serve through standard input and output, moved to where no solver's printing can reach them."""
    serve(Channel(FileIO(os.dup(0), "r"), FileIO(os.dup(1), "w")), None)


def serve(parent: Channel, work: Callable[[Any], Any] | None) -> NoReturn:
    """Answer jobs with `work`, or with the work that the parent sends."""
    global _parent
    _parent = parent
    _detach()
    messages: queue.SimpleQueue[Message] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(parent, messages), name=LISTENER, daemon=True).start()
    packed_work = b""
    try:
        while True:
            subject, content = messages.get(timeout=IDLE_SECONDS)
            if subject == Subject.WORK:
                work, packed_work = None, content
                continue
            try:
                work = work or unpack_work(packed_work)
                parent.send(Subject.REPLY, pickle.dumps(work(pickle.loads(content))))
            except Exception as error:
                parent.send(Subject.ERROR, pickle.dumps(error))
    finally:
        _leave()


def _detach() -> None:
    """Give up the terminal, the parent's handlers of signals, and all threads of linear algebra but one."""
    # Not SIG_IGN, which a solver's executable would inherit.
    signal.signal(signal.SIGINT, lambda *_: None)
    if hasattr(signal, "SIGVTALRM"):
        signal.signal(signal.SIGVTALRM, signal.SIG_DFL)
    # Fatrop prints when it struggles, whatever its print level.
    nowhere = os.open(os.devnull, os.O_RDWR)
    for descriptor in (0, 1, 2):
        os.dup2(nowhere, descriptor)
    sys.stdout, sys.stderr = (open(at, "w", errors="replace", closefd=False) for at in (1, 2))  # noqa: SIM115
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        from threadpoolctl import threadpool_limits

        # The workers fill the cores already. Further threads in each would spin, and cost several times the work.
        threadpool_limits(1)


def _listen(parent: Channel, messages: "queue.SimpleQueue[Message]") -> None:
    """The pipe closes however the parent ends, and then so does this process, even in the middle of a job."""
    for message in parent.messages():
        if message.subject != Subject.INTERRUPT:
            messages.put(message)
            continue
        interrupt.set()
        if hasattr(os, "killpg"):
            # CBC and Gurobi answer this with their best solution.
            os.killpg(os.getpid(), signal.SIGINT)
    _leave()


def _set_alarm(cpu_seconds: float) -> None:
    """An alarm that ends the process. 0 takes it back."""
    if hasattr(signal, "setitimer"):
        signal.setitimer(signal.ITIMER_VIRTUAL, cpu_seconds)
    elif cpu_seconds:
        faulthandler.dump_traceback_later(CLOCK_MARGIN * cpu_seconds, exit=True)
    else:
        faulthandler.cancel_dump_traceback_later()


def _leave() -> NoReturn:
    try:
        kill_with_descendants(os.getpid())
    finally:
        os._exit(1)
