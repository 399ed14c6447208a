"""The command that solves one case under many scenarios and settings."""

from pathlib import Path
from typing import Annotated

import typer

from ipsc.cli import options
from ipsc.cli.delivery import Delivery, tell
from ipsc.core.files import require_writable
from ipsc.core.run import DEFAULT_GAP

Scenarios = Annotated[
    list[str] | None,
    typer.Option("--scenario", metavar="NAME", help="A scenario, base for none, or all. Default: all without --vary."),
]
Axes = Annotated[
    list[str] | None,
    typer.Option("--vary", metavar="KEY=VALUES", help="Values of one key: 6,7,8 or 1..20 or 0.5..2:0.25."),
]
Figures = Annotated[
    list[str] | None, typer.Option("--show", metavar="FIGURE", help="A metric to compare. Default: the objective.")
]


def sweep(
    case: options.CaseArgument,
    scenarios: Scenarios = None,
    axes: Axes = None,
    settings: options.Settings = None,
    figures: Figures = None,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="For each point.")] = None,
    gap: options.Gap = DEFAULT_GAP,
    solver: options.Solver = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Local processes. Default: one a core.")] = None,
    cluster: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Solve on this Dask scheduler.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where all is saved. Default: CASE-sweep.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Default: sweep.html in DIR.")] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Solve saved points again.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the table as JSON, and nothing else.")] = False,
) -> None:
    """Compare scenarios and grids of settings."""
    from ipsc.cli.console import live_progress, show
    from ipsc.cli.results import require_report_path
    from ipsc.core.settings import parse_setting
    from ipsc.sweeps import driver
    from ipsc.sweeps.grid import parse_grid

    out = out or Path(f"{Path(case).stem}-sweep")
    require_writable(out, folder=True)
    require_report_path(report := report or out / "sweep.html", Path(case))
    with live_progress() as progress:
        found = driver.sweep(
            case,
            parse_grid(axes or []),
            scenarios=scenarios or None,
            settings=dict(map(parse_setting, settings or [])),
            time_limit=time_limit,
            gap=gap,
            solver=solver,
            out=out,
            resume=not fresh,
            workers=workers,
            cluster=cluster,
            progress=progress,
        )
    delivery, is_whole = Delivery(), found.stop != "interrupted"
    _remove_earlier_tables(out)
    with delivery.attempt(str(out)):
        found.export(out, excel=is_whole)
    with delivery.attempt("standard output"):
        if as_json:
            print(found.to_json(), flush=True)
        else:
            show(found.view(figures or ()))
    if not is_whole:
        tell(f"The finished points are saved in {out}. The same command goes on from here.")
        raise typer.Exit(options.INTERRUPTED)
    with delivery.attempt(str(report)):
        found.report(report, figures or ())
    if delivery.exit_code:
        tell(f"The same command writes the outputs again, and reuses the points that are saved in {out}.")
        raise typer.Exit(delivery.exit_code)
    tell(f"Saved the table and each point in {out}, and the report as {report}")
    raise typer.Exit(options.CHECKED if all(row["verified"] for row in found.rows) else options.UNSOLVED)


def _remove_earlier_tables(out: Path) -> None:
    """After Ctrl-C there is time for the CSV files alone, so an earlier sweep's other files must not stay by them."""
    for stale in (out / "sweep-spread.csv", out / "sweep.xlsx", out / "sweep.html"):
        try:
            if stale.is_file():
                stale.unlink()
        except OSError as error:
            tell(f"{stale} is from an earlier sweep, and cannot be removed ({error.strerror}).")
