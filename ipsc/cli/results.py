"""The commands that produce and present a result."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ipsc.cli import options
from ipsc.core.errors import InputError, faults_from
from ipsc.core.files import require_writable
from ipsc.core.run import DEFAULT_GAP

if TYPE_CHECKING:
    from ipsc.result import Result


def solve(
    case: options.CaseArgument,
    scenario: options.Scenario = None,
    settings: options.Settings = None,
    time_limit: options.TimeLimit = None,
    gap: options.Gap = DEFAULT_GAP,
    solver: options.Solver = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save the result, with CSV and Excel tables.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write the HTML report.")] = None,
) -> None:
    """Solve a case and replay the solution."""
    from ipsc import api
    from ipsc.cli.console import live_progress, show, solvers_to_stderr
    from ipsc.core.settings import parse_setting

    if out is not None:
        require_writable(out, folder=True)
    if report is not None:
        require_report_path(report, Path(case))
    problem = api.load(case, scenario, dict(map(parse_setting, settings or [])))
    with solvers_to_stderr(), live_progress() as progress, faults_from(case):
        result = api.solve(problem, time_limit=time_limit, gap=gap, solver=solver, progress=progress)
    if as_json:
        print(result.to_json(), flush=True)
        if not result.verified:
            print(*result.violations, *result.notes, sep="\n", file=sys.stderr)
    else:
        show(result)
    if out is not None:
        result.export(out)
        print(f"Saved the result and its tables in {out}", file=sys.stderr)
    if report is not None:
        _write_report(result, report)
    if result.stop == "interrupted":
        raise typer.Exit(options.INTERRUPTED)
    raise typer.Exit(options.CHECKED if result.verified else options.UNSOLVED)


def report(
    saved: Annotated[Path, typer.Argument(metavar="RESULT.json", help="A saved result, or the folder that holds it.")],
    page: Annotated[
        Path | None, typer.Option("--report", "--out", "-o", metavar="FILE.html", help="Default: beside the result.")
    ] = None,
) -> None:
    """Write the HTML report of a saved result, after replaying it again."""
    from ipsc.result import Result

    saved = saved / "result.json" if saved.is_dir() else saved
    result = Result.load(saved)
    page = page or saved.with_suffix(".html")
    require_report_path(page, saved)
    if result.status not in ("infeasible", "no_solution"):
        result.violations = result.check()
        result.verified = not result.violations
    _write_report(result, page)
    if result.verified is False:
        print("The result fails its replay check:", *result.violations, sep="\n- ", file=sys.stderr)
        raise typer.Exit(options.UNSOLVED)


def require_report_path(page: Path, source: Path) -> None:
    """Refuse a path for the report that cannot be written, or that is the input file."""
    require_writable(page)
    if page.exists() and source.exists() and page.samefile(source):
        raise InputError.at(str(page), "is the input itself; give the report another name, such as plan.html")


def _write_report(result: "Result", page: Path) -> None:
    result.report(page)
    print(f"Wrote the report to {page}", file=sys.stderr)
