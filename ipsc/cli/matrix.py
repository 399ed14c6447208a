"""The command that writes a case's solved transitions as sheets."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ipsc.cli import options
from ipsc.core.errors import faults_from
from ipsc.core.files import require_writable


def matrix(
    case: options.CaseArgument,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Write the CSV files here.")],
    scenario: options.Scenario = None,
    settings: options.Settings = None,
    store: options.Store = None,
    cluster: options.Cluster = None,
) -> None:
    """Write the transitions of a unit with equations as sheets for a unit without."""
    from ipsc import api
    from ipsc.cli.console import live_progress, solvers_to_stderr
    from ipsc.core.settings import parse_setting
    from ipsc.report.export import write_csv

    require_writable(out, folder=True)
    problem = api.load(case, scenario, dict(map(parse_setting, settings or [])))
    with solvers_to_stderr(), live_progress() as progress, faults_from(case):
        matrices = api.transition_matrices(problem, store=store, cluster=cluster, progress=progress)
    for number, (unit, found) in enumerate(matrices.items(), start=1):
        # A unit's name is free text, so files are told apart by its number.
        prefix = f"unit{number}-" if len(matrices) > 1 else ""
        for key, values in found.keys.items():
            if values:
                path = out / f"{prefix}{key}.csv"
                write_csv(path, *_as_sheet(key, values))
                print(f"Wrote {key}{f' of {unit}' if prefix else ''} to {path}", file=sys.stderr)
        for note in found.notes:
            print(note, file=sys.stderr)


def _as_sheet(key: str, values: dict[str, Any]) -> tuple[list[str], list[dict[str, Any]]]:
    """A matrix has a row for each origin, under an empty corner. Any other key has a row for each product."""
    if isinstance(next(iter(values.values())), dict):
        return ["", *values], [{"": origin, **row} for origin, row in values.items()]
    return ["product", key], [{"product": product, key: value} for product, value in values.items()]
