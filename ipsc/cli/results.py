"""The commands that produce and present a result."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ipsc.cli import options
from ipsc.cli.delivery import Delivery, rescue, tell
from ipsc.core.errors import InputError, faults_from
from ipsc.core.files import require_html, require_writable
from ipsc.core.run import DEFAULT_GAP

if TYPE_CHECKING:
    from ipsc.result import Result

AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]
Out = Annotated[Path | None, typer.Option(metavar="PATH", help="Save in a folder, or as one .xlsx or .json.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write the HTML report.")]


def solve(
    case: options.CaseArgument,
    scenario: options.Scenario = None,
    settings: options.Settings = None,
    time_limit: options.TimeLimit = None,
    gap: options.Gap = DEFAULT_GAP,
    solver: options.Solver = None,
    as_json: AsJson = False,
    out: Out = None,
    report: Report = None,
    pin: Annotated[Path | None, typer.Option(metavar="SHEET", help="Keep these rows, and optimise the rest.")] = None,
    store: options.Store = None,
    cluster: options.Cluster = None,
) -> None:
    """Solve a case and replay the solution."""
    from ipsc import api
    from ipsc.cli.console import live_progress, solvers_to_stderr
    from ipsc.core.settings import parse_setting

    _require_outputs(out, report, Path(case), pin)
    problem = api.load(case, scenario, dict(map(parse_setting, settings or [])))
    with solvers_to_stderr(), live_progress() as progress, faults_from(case):
        result = api.solve(
            problem,
            time_limit=time_limit,
            gap=gap,
            solver=solver,
            progress=progress,
            store=store,
            cluster=cluster,
            pinned=pin,
        )
    _deliver(result, as_json, out, report)


def score(
    case: options.CaseArgument,
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A sheet with a row for each run, or a work list.")],
    scenario: options.Scenario = None,
    settings: options.Settings = None,
    time_limit: options.TimeLimit = None,
    gap: options.Gap = DEFAULT_GAP,
    as_json: AsJson = False,
    out: Out = None,
    report: Report = None,
) -> None:
    """Time, check and value your own plan, beside the best one."""
    from ipsc import api
    from ipsc.cli.console import live_progress, solvers_to_stderr
    from ipsc.core.settings import parse_setting

    _require_outputs(out, report, Path(case), plan)
    problem = api.load(case, scenario, dict(map(parse_setting, settings or [])))
    with solvers_to_stderr(), live_progress() as progress, faults_from(case):
        result = api.score(problem, plan, time_limit=time_limit, gap=gap, progress=progress)
    _deliver(result, as_json, out, report)


def _require_outputs(out: Path | None, report: Path | None, case: Path, plan: Path | None) -> None:
    if out is not None:
        _require_out_path(out, case)
    if out is not None and plan is not None:
        for output in (out, out / "work_list.csv", out / "tables.xlsx"):
            _refuse_overwriting(output, plan, f"new-{out.name}")
    if report is not None:
        require_report_path(report, case)


def _deliver(result: "Result", as_json: bool, out: Path | None, report: Path | None) -> None:
    """Save and print a result, and leave with its exit code."""
    if failure := _write_outputs(result, out, report, as_json):
        raise typer.Exit(failure)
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
    result.report(page)
    print(f"Wrote the report to {page}", file=sys.stderr)
    if result.verified is False:
        print("The result fails its replay check:", *result.violations, sep="\n- ", file=sys.stderr)
        raise typer.Exit(options.UNSOLVED)


def require_report_path(page: Path, source: Path) -> None:
    """Refuse a path for the report that cannot be written, or that is the input file."""
    _refuse_overwriting(page, source, "plan.html")
    require_html(page)
    require_writable(page)


def _require_out_path(out: Path, source: Path) -> None:
    from ipsc.result import export_format

    is_folder = export_format(out) is None
    require_writable(out, folder=is_folder)
    _refuse_overwriting(out / "tables.xlsx" if is_folder else out, source, f"result{out.suffix}")
    if out.is_file() and out.stat().st_size and not _is_earlier_output(out):
        raise InputError.at(str(out), "exists, and is not an earlier result; give the output another name")


def _is_earlier_output(path: Path) -> bool:
    """A result replaces an earlier result, but never a case or a workbook of the user's."""
    from ipsc.cases.reader import is_workbook, read_document
    from ipsc.result import LARGEST_RESULT_BYTES
    from ipsc.sheets.files import open_grids

    try:
        if not is_workbook(path):
            return "status" in read_document(path, LARGEST_RESULT_BYTES)
        with open_grids(path, None) as sheets:
            return sheets[0].sheet == "summary" and any(row[:1] == ["verdict"] for row in sheets[0].rows())
    except InputError:
        return False


def _refuse_overwriting(output: Path, source: Path, other_name: str) -> None:
    if output.exists() and source.exists() and output.samefile(source):
        raise InputError.at(str(output), f"is the input itself; give the output another name, such as {other_name}")


def _write_outputs(result: "Result", out: Path | None, report: Path | None, as_json: bool) -> int | None:
    """Save, report and print a result. Gives an exit code if any of that fails."""
    delivery, done = Delivery(), []
    if out is not None:
        with delivery.attempt(str(out)):
            result.export(out)
            done.append(f"Saved the result in {out}")
    is_saved = bool(done)
    if report is not None:
        with delivery.attempt(str(report)):
            result.report(report)
            done.append(f"Wrote the report to {report}")
    with delivery.attempt("standard output"):
        _print_result(result, as_json)
    for message in done:
        tell(message)
    if delivery.exit_code and not is_saved:
        rescue(result.save)
    return delivery.exit_code


def _print_result(result: "Result", as_json: bool) -> None:
    from ipsc.cli.console import show

    if not as_json:
        show(result)
        return
    print(result.to_json(), flush=True)
    if not result.verified:
        print(*result.violations, *result.notes, sep="\n", file=sys.stderr)
