"""The command that times cases and holds them against their reference values."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ipsc.cli import options
from ipsc.core.errors import InputError
from ipsc.core.files import format_for, require_writable, write_text
from ipsc.core.run import Run

if TYPE_CHECKING:
    from ipsc.bench.runs import BenchRun


def bench(
    targets: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[CASE or FOLDER]...", help="Cases, kinds, folders, or one saved run. Default: all bundled cases."
        ),
    ] = None,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="For each solve.")] = 300.0,
    solver: options.Solver = None,
    repeat: Annotated[int, typer.Option(metavar="N", min=1, help="Solve each N times, and keep the median.")] = 1,
    as_json: Annotated[bool, typer.Option("--json", help="Print the run as JSON, and nothing else.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE.json", help="Save the run.")] = None,
    compare: Annotated[Path | None, typer.Option(metavar="FILE.json", help="An earlier run to compare with.")] = None,
) -> None:
    """Time cases, and fail on a wrong value."""
    from ipsc.bench.runs import is_saved_run, open_run
    from ipsc.bench.tables import comparison, failures, run_summary
    from ipsc.cli.console import show

    if out is not None:
        _require_run_path(out)
    before = None if compare is None else open_run(compare)
    saved = [target for target in targets or [] if is_saved_run(Path(target))]
    if saved and len(targets or []) > 1:
        raise InputError.at(saved[0], "is a saved run, so name it alone: ipsc bench --compare BEFORE.json AFTER.json")
    if saved:
        run, interrupted = open_run(Path(saved[0])), False
    else:
        run, interrupted = _measure(targets or [], Run(time_limit, solver=solver), repeat)
    if out is not None and run.lines:
        write_text(out, run.to_json() + "\n")
    if before is not None and not interrupted and not {a.case for a in before.lines} & {b.case for b in run.lines}:
        raise InputError.at(str(compare), "has no case in common with this run; compare runs of the same cases")
    wrong = failures(run, before)
    if as_json:
        print(run.to_json(), flush=True)
        print(*wrong, sep="\n", end="\n" if wrong else "", file=sys.stderr)
    elif run.lines:
        show(run_summary(run) if before is None else comparison(before, run))
    if interrupted:
        raise typer.Exit(options.INTERRUPTED)
    raise typer.Exit(options.UNSOLVED if wrong else options.CHECKED)


def _require_run_path(out: Path) -> None:
    """A run replaces an earlier run, but never a case or its expected values."""
    from ipsc.bench.runs import is_saved_run

    format_for(out, ["json"], "a run is saved as JSON, so end it in .json")
    require_writable(out)
    if out.is_file() and out.stat().st_size and not is_saved_run(out):
        raise InputError.at(str(out), "exists, and is not a saved bench run; save the run under another name")


def _measure(targets: Sequence[str], budget: Run, repeats: int) -> "tuple[BenchRun, bool]":
    """The lines so far, and whether Ctrl-C cut them short."""
    from ipsc.bench.runs import BenchRun, run_task
    from ipsc.bench.selection import select
    from ipsc.core.text import printable
    from ipsc.solvers.linear.milp import require_solver

    tasks, lines = select(targets), []
    require_solver(budget.solver)
    try:
        for number, task in enumerate(tasks, 1):
            print(f"{number}/{len(tasks)} {printable(task.reference.label)}", file=sys.stderr, flush=True)
            lines.append(run_task(task, budget, repeats))
    except KeyboardInterrupt:
        print(f"Interrupted after {len(lines)} of {len(tasks)} solves.", file=sys.stderr)
    return BenchRun(lines=lines, solver=budget.solver), len(lines) < len(tasks)
