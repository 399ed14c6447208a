"""The table of commands, and the one place where errors become messages and exit codes."""

import io
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import ipsc
from ipsc.cli import bench, cases, matrix, results, schema, sweep
from ipsc.cli.options import BAD_INPUT, CHECKED, INTERRUPTED, UNSOLVED
from ipsc.core.text import printable

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
_COMMANDS = (
    results.solve,
    results.score,
    cases.cases,
    cases.new,
    cases.check,
    results.report,
    matrix.matrix,
    sweep.sweep,
    bench.bench,
    schema.schema,
)
for command in _COMMANDS:
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ipsc {ipsc.__version__}")
        raise typer.Exit


@app.callback()
def overview(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Plan, schedule and control process plants. Start with: ipsc solve cstr8 --report plan.html"""


def run_command(arguments: Sequence[str]) -> int:
    """Run one command and return its exit code. An error is printed as a message, not raised."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
            stream.reconfigure(errors="replace")  # a console may lack the letters of a name
    try:
        app(list(arguments), prog_name="ipsc")
    except SystemExit as ending:
        return int(ending.code or CHECKED)
    except KeyboardInterrupt:
        return INTERRUPTED
    except ipsc.IpscError as error:
        print(printable(str(error)), file=sys.stderr)
        return BAD_INPUT
    except Exception as error:
        if os.environ.get("IPSC_DEBUG"):
            raise
        print(f"ipsc failed by a fault of its own: {error!r}. IPSC_DEBUG=1 shows where.", file=sys.stderr)
        return UNSOLVED
    return CHECKED
