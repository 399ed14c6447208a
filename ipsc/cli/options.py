"""The arguments and exit codes that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

CHECKED, UNSOLVED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

CaseArgument = Annotated[str, typer.Argument(metavar="CASE", help="A TOML, Excel or JSON file, or a bundled case.")]
Scenario = Annotated[str | None, typer.Option(metavar="NAME", help="Lay this scenario over the case.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one key, such as planning.periods=7.")
]
TimeLimit = Annotated[float | None, typer.Option(metavar="SECONDS", help="Stop with the best solution so far.")]
Gap = Annotated[float, typer.Option(metavar="GAP", help="Relative gap at which a solution counts as optimal.")]
Solver = Annotated[str | None, typer.Option(metavar="NAME", help="highs, scip, or any solver that Pyomo knows.")]
Store = Annotated[
    Path | None, typer.Option(metavar="FOLDER", help="Keep solved transitions here, and start from them.")
]
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Solve the transitions on this Dask scheduler.")]
