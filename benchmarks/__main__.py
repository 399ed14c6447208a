"""Run benchmark suites. The exit code is 1 if a trial of ours fails or two ways disagree, but not for a missed goal."""

import argparse
import pkgutil
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Suite
from benchmarks.runner.page import section, with_section
from benchmarks.runner.summary import with_summary
from benchmarks.runner.trials import ROOT, Record, run_trial
from benchmarks.runner.verdicts import faults
from ipsc.core.errors import suggestion
from ipsc.core.files import write_text

PAGE = ROOT / "docs" / "benchmarks.md"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help="default: all")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--case", default="", metavar="TEXT", help="run only the cases whose name holds this text")
    choice.add_argument("--write", action="store_true", help="put the figures in docs/benchmarks.md")
    choice.add_argument("--summary", action="store_true", help="run nothing; rewrite the summary of that page")
    arguments = parser.parse_args()
    if arguments.summary:
        write_text(PAGE, with_summary(PAGE.read_text(encoding="utf-8")))
        return 0
    modules = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]) if module.name[0] != "_"]
    names = [name.replace("-", "_") for name in arguments.suites]
    for name in names:
        if name not in modules or _suite(name) is None:
            parser.error(f"unknown suite '{name}'; {suggestion(name, filter(_suite, modules))}")
    suites = {name: suite for name in names or modules if (suite := _suite(name))}
    if not any(arguments.case in trial.case for suite in suites.values() for trial in suite.trials):
        parser.error(f"no case has '{arguments.case}' in its name")
    wrong = False
    for name, suite in suites.items():
        if records := _run(name, suite, arguments.case):
            _write_up(name, suite, records, arguments.write)
            wrong |= any(faults(records, suite.tolerance))
    return int(wrong)


def _suite(name: str) -> Suite | None:
    return getattr(import_module(f"benchmarks.{name}"), "SUITE", None)


def _run(name: str, suite: Suite, case: str) -> list[Record]:
    records = []
    for position, trial in enumerate(suite.trials):
        if case in trial.case:
            records.append(record := run_trial(f"benchmarks.{name}", position, trial))
            print(f"{record.wall:7.2f} s  {trial.case}, {trial.way}: {record.answer.status}", file=sys.stderr)
    return records


def _write_up(name: str, suite: Suite, records: list[Record], write: bool) -> None:
    curves = None
    if any(record.trial.size for record in records):
        from benchmarks.runner.curves import draw_curves

        curves = f"benchmarks/{name}.png" if write else f"build/benchmarks/{name}.png"
        draw_curves(records, (PAGE.parent if write else ROOT) / curves)
    text = section(name, suite, records, curves)
    print(f"\n{text}\n", flush=True)
    if write:
        write_text(PAGE, with_summary(with_section(PAGE.read_text(encoding="utf-8"), name, text)))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
