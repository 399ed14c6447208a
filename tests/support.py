"""Reading, damaging and interrupting solves, for the tests of every kind."""

import copy
import signal
import time
from contextlib import suppress

import psutil

from ipsc import Result
from ipsc.core.run import Progress
from ipsc.solvers.linear.program import Solution


def matching(rows, where):
    """`where` is a row number, a slice, or the values that the rows must have."""
    if isinstance(where, dict):
        return [row for row in rows if all(row[key] == value for key, value in where.items())]
    return rows[where] if isinstance(where, slice) else [rows[where]]


def column(result, table, name, **where):
    return [row[name] for row in matching(result.rows[table], where)]


def violations(saved):
    """The check's words on a result in its saved form; empty if it passes."""
    return " | ".join(Result.from_dict(saved).check())


def corrupted(result, table, where, by=None, **changes):
    """The check's words on a copy in which the matching rows get `changes`, and have the amounts in `by` added."""
    saved = copy.deepcopy(result.to_dict())
    rows = matching(saved["tables"][table], where)
    assert rows, f"no row of {table} matches {where}"
    for row in rows:
        row.update(changes | {name: row[name] + amount for name, amount in (by or {}).items()})
    return violations(saved)


def held_to(result, settings):
    """The check's words on the same tables under a changed case."""
    return violations(result.to_dict() | {"case": result.problem.replace(settings).to_dict()})


class CtrlCAfter(Progress):
    """Presses Ctrl-C once: after so many `steps`, or else at the first iteration that has a solution."""

    def __init__(self, steps=None):
        self.steps, self.pressed = steps, False

    def advance(self, label, done, total):
        if done == self.steps:
            self.press()

    def iteration(self, row):
        if self.steps is None and row["objective"] is not None:
            self.press()

    def press(self):
        if not self.pressed:
            self.pressed = True
            signal.raise_signal(signal.SIGINT)


def failing_once(monkeypatch, module, name, call):
    """Makes the given call of a module's solver function fail, counting from 0."""
    solve, calls = getattr(module, name), iter(range(10**6))
    failed = Solution("no_solution", "solver_error")
    monkeypatch.setattr(module, name, lambda *a, **k: failed if next(calls) == call else solve(*a, **k))


def have_ended(processes):
    """Whether these psutil processes end within a long wait. One that nobody has cleared away yet counts as ended."""

    def is_running(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        return False

    deadline = time.monotonic() + 20
    while any(map(is_running, processes)) and time.monotonic() < deadline:
        time.sleep(0.02)
    return not any(map(is_running, processes))
