"""The pipes between a worker and its parent, and the messages that pass through them."""

import os
import pickle
import struct
import sys
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from enum import IntEnum
from io import FileIO
from typing import Any, NamedTuple
from weakref import WeakSet

# The name of each thread that waits for messages.
LISTENER = "ipsc pipe"
_HEADER = struct.Struct("<BQ")

_pipes: WeakSet[FileIO] = WeakSet()


class Subject(IntEnum):
    """What a message is about. The first three go to the worker, and the others come from it."""

    WORK = 1
    JOB = 2
    INTERRUPT = 3
    NEWS = 4
    REPLY = 5
    ERROR = 6
    DEATH = 7


class Message(NamedTuple):
    """The content stays pickled until the thread that wants it opens it."""

    subject: Subject
    content: bytes = b""


class Channel:
    """One side's ends of the two pipes. It uses blocking reads alone, which work the same on every system."""

    def __init__(self, incoming: FileIO, outgoing: FileIO) -> None:
        self._incoming, self._outgoing = incoming, outgoing
        _pipes.update((incoming, outgoing))

    def send(self, subject: Subject, content: bytes = b"") -> None:
        """If the other side has gone, nothing is sent. Its death shows in `messages`."""
        unsent = memoryview(_HEADER.pack(subject, len(content)) + content)
        with suppress(OSError):
            while unsent:
                unsent = unsent[self._outgoing.write(unsent) :]

    def messages(self) -> Iterator[Message]:
        """Each message as it comes, until the other side has gone."""
        with self._incoming, suppress(EOFError, OSError):
            while True:
                subject, size = _HEADER.unpack(self._read(_HEADER.size))
                yield Message(Subject(subject), self._read(size))

    def close(self) -> None:
        """Send no more."""
        self._outgoing.close()

    def _read(self, size: int) -> bytes:
        content = bytearray(size)
        unread = memoryview(content)
        while unread:
            if not (count := self._incoming.readinto(unread)):
                raise EOFError
            unread = unread[count:]
        return bytes(content)


def pack_work(work: Any) -> bytes:
    """Pickle a function with all that it refers to. CasADi's expressions keep their shared symbols."""
    import cloudpickle

    casadi = sys.modules.get("casadi")
    with casadi.global_pickle_context() if casadi else nullcontext():
        return cloudpickle.dumps(work)


def unpack_work(content: bytes) -> Any:
    """The function that `pack_work` was given. CasADi is imported only if the function needs it."""
    if b"casadi.casadi" not in content:
        return pickle.loads(content)
    import casadi

    with casadi.global_unpickle_context():
        return pickle.loads(content)


def _close_inherited_pipes() -> None:
    """A pipe shows that a process has gone only if no fork of that process keeps it open."""
    for pipe in list(_pipes):
        pipe.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_inherited_pipes)
