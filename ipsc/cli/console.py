"""What the terminal shows: results on standard output, progress on standard error."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import IO, Any, cast

from rich import progress as bars
from rich.console import Console
from rich.text import Text

from ipsc.core.outcome import Row
from ipsc.core.run import Progress
from ipsc.core.text import shown
from ipsc.report.digest import shown_gap

_LINE = "{:>9}  {:>14}  {:>14}  {:>11}  {:>8}"


def show(content: Any) -> None:
    """Print to standard output. Output to a file or a pipe gets wide lines."""
    console = Console()
    if not console.is_terminal:
        console.width = 140
    console.print(content)


class LiveProgress(Progress):
    """A table that grows by a row for each iteration, and on a terminal a bar for each counted piece of work."""

    def __init__(self, display: bars.Progress) -> None:
        self._display = display
        self._tasks: dict[str, bars.TaskID] = {}
        self._has_heading = False
        self._phase = ""

    def iteration(self, row: Row) -> None:
        """Print the row, after the headings if it is the first."""
        console = self._display.console
        if not self._has_heading:
            console.print(Text(_LINE.format("iteration", "best plan", "bound", "gap", "time"), style="bold"))
            self._has_heading = True
        figures = shown(row["objective"]), shown(row["bound"]), shown_gap(row["gap"]), f"{row['seconds']:.2f} s"
        console.print(Text(_LINE.format(row["iteration"], *figures)))

    def phase(self, name: str) -> None:
        """Say what is being done, and the first time also how to stop it."""
        if name != self._phase:
            hint = "" if self._phase else " Ctrl-C stops the solve and keeps the best plan."
            self._display.console.print(Text(f"Now {name}.{hint}", style="dim"))
            self._phase = name

    def advance(self, label: str, done: int, total: int) -> None:
        """Move the bar called `label`, and hide it when its work is done."""
        if label not in self._tasks:
            self._tasks[label] = self._display.add_task(label)
        self._display.update(self._tasks[label], completed=done, total=total, visible=done < total)


class _Forgiving:
    """A stream that drops what cannot be written, since a full disk or a closed pipe must not end a solve."""

    def __init__(self, stream: IO[str]) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> None:
        with suppress(OSError):
            self._stream.write(text)

    def flush(self) -> None:
        with suppress(OSError):
            self._stream.flush()


@contextmanager
def live_progress() -> Iterator[LiveProgress]:
    """Show the progress of the solve in this block on standard error."""
    console = Console(file=cast(IO[str], _Forgiving(sys.stderr)))
    columns = bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), bars.MofNCompleteColumn()
    display = bars.Progress(*columns, console=console, transient=True, redirect_stdout=False, redirect_stderr=False)
    if not console.is_terminal:
        yield LiveProgress(display)
        return
    with display:
        yield LiveProgress(display)


@contextmanager
def solvers_to_stderr() -> Iterator[None]:
    """Native solvers print to file descriptor 1, which must carry the result alone."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
