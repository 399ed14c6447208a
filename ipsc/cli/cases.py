"""The commands that list, start and check cases."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from ipsc.cases.catalogue import BUNDLED, bundled_cases, find_case
from ipsc.cli import options
from ipsc.core.errors import Fault, InputError, faults_from, suggestion
from ipsc.core.settings import children, parse_setting
from ipsc.core.text import printable
from ipsc.kinds import KINDS


def cases() -> None:
    """List the bundled cases, and the question that each kind answers."""
    from ipsc.cases.reader import read_case, scenario_names
    from ipsc.cli.console import show
    from ipsc.report.digest import Cells
    from ipsc.report.terminal import FittedTable

    found = {name: read_case(path) for name, path in bundled_cases().items()}
    rows = [[name, case["kind"], case["title"], ", ".join(scenario_names(case))] for name, case in found.items()]
    rows.sort(key=lambda row: list(KINDS).index(row[1]))
    show(FittedTable(Cells("cases", ["case", "kind", "title", "scenarios"], [False] * 4, rows, 0)))
    questions = [[name, kind.question] for name, kind in KINDS.items()]
    show(FittedTable(Cells("kinds", ["kind", "answers"], [False] * 2, questions, 0)))


def new(
    start: Annotated[str, typer.Argument(metavar="KIND-OR-CASE", help="A kind, or a bundled case to copy.")],
    path: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="A .toml, .xlsx or .json file.")] = None,
) -> None:
    """Write a case file or a case workbook to start from. No file is ever overwritten."""
    from ipsc.cases.loader import with_sheets_read
    from ipsc.cases.reader import read_case
    from ipsc.core.files import format_for, write_text

    bundled = bundled_cases()
    name = KINDS[start].template if start in KINDS else start
    if name not in bundled:
        raise InputError.at(start, f"is no kind and no bundled case; {suggestion(start, [*KINDS, *bundled])}")
    path = path or Path(bundled[name].name)
    path = path / bundled[name].name if path.is_dir() else path
    promised = format_for(path, ["toml", "xlsx", "json"], "end it in .toml, .xlsx or .json")
    document, copies = read_case(bundled[name]), {}
    if promised == "xlsx":
        document = with_sheets_read(document, BUNDLED)
    for table in _tables_named(document):
        target = path.parent / table.name
        if not (target.is_file() and target.read_bytes() == table.read_bytes()):
            copies[target] = table
    if taken := [target for target in (path, *copies) if target.exists()]:
        raise InputError(Fault(str(target), "exists already; name another file or folder") for target in taken)
    if promised == "xlsx":
        from ipsc.cases.workbook_layout import case_sheets
        from ipsc.report.excel import write_workbook

        write_workbook(path, case_sheets(document), round_numbers=False)
    elif promised == "json":
        write_text(path, _as_json(document))
    else:
        write_text(path, bundled[name].read_text(encoding="utf-8"))
    for target, source in copies.items():
        write_text(target, source.read_text(encoding="utf-8"))
    print(f"Wrote {', '.join(map(str, (path, *copies)))}. Edit it, then run: ipsc solve {path}")


def check(case: options.CaseArgument, scenario: options.Scenario = None, settings: options.Settings = None) -> None:
    """Check a case and its scenarios without solving, or replay a saved result."""
    from ipsc import api
    from ipsc.cases.reader import LARGEST_CASE_BYTES, read_document, scenario_names
    from ipsc.result import LARGEST_RESULT_BYTES, Result

    path = find_case(case)
    document = read_document(path, LARGEST_RESULT_BYTES if path.suffix == ".json" else LARGEST_CASE_BYTES)
    with faults_from(case):
        if "status" in document:
            return _report_replay(case, Result.from_dict(document).check())
        changes = dict(map(parse_setting, settings or []))
        scenarios = [scenario] if scenario else [None, *scenario_names(document)]
        found: dict[Fault, Fault] = {}
        notes: dict[str, None] = {}
        for name in scenarios:
            try:
                problem = api.load(case, name, changes)
                notes |= dict.fromkeys(problem.reading_notes)
                api.precheck(problem)
            except InputError as error:
                for fault in error.faults:
                    placed = fault if error.source in (None, case) else fault.under(str(error.source))
                    found.setdefault(
                        fault, Fault(f"scenario {name}: {placed.place}", fault.message) if name else placed
                    )
        if found:
            raise InputError(found.values())
    others = f", with its scenarios {', '.join(map(str, scenarios[1:]))}" if scenarios[1:] else ""
    print(f"{case}: a valid case of kind {document['kind']}{others}")
    for note in notes:
        print(f"- {printable(note)}")
    return None


def _report_replay(case: str, violations: list[str]) -> None:
    if violations:
        print(f"{case}: the result fails its replay check:", *violations, sep="\n- ", file=sys.stderr)
        raise typer.Exit(options.UNSOLVED)
    print(f"{case}: the result passes its replay check")


def _as_json(document: dict[str, Any]) -> str:
    """JSON has no infinity and no dates, so a case spells both as text."""
    spelled = json.loads(json.dumps(document, default=str), parse_constant=lambda word: str(float(word)))
    return json.dumps(spelled, indent=2, ensure_ascii=False) + "\n"


def _tables_named(value: Any) -> Iterator[Path]:
    if isinstance(value, str) and value.endswith(".csv"):
        yield BUNDLED / value
    for item in children(value):
        yield from _tables_named(item)
