"""A bench run: one measured and judged line for each solve, saved and opened again as JSON."""

import json
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

import ipsc
from ipsc.bench.process import IPSC_COMMAND, OVERRUN_SECONDS, Measurement, machine, measure
from ipsc.bench.references import DEFAULT_TOLERANCE, PublishedTime, Reference, value_at
from ipsc.bench.selection import Task
from ipsc.cases.reader import LARGEST_CASE_BYTES, read_document
from ipsc.core.data import Data
from ipsc.core.errors import InputError, faults_from
from ipsc.core.run import Run


class BenchLine(Data):
    """`value` is the result's figure at the place `of`. `seconds` is the solve alone, and `wall` the whole process."""

    case: str
    status: str
    of: str = "objective"
    value: Any = None
    reference: Any = None
    tolerance: float = DEFAULT_TOLERANCE
    gap: float | None = None
    seconds: float | None = None
    wall: float
    memory: float | None = None
    published: PublishedTime | None = None
    failures: list[str] = []


class BenchRun(Data):
    """All the solves of one `ipsc bench`, with the machine and the release that made them."""

    bench_format: Literal[1] = 1
    version: str = ipsc.__version__
    machine: str = Field(default_factory=machine)
    date: str = Field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    solver: str | None = None
    lines: list[BenchLine]

    def to_json(self) -> str:
        """The text of a saved run."""
        return json.dumps(self.model_dump(mode="json"), indent=1)


def is_saved_run(path: Path) -> bool:
    """Whether `ipsc bench --out` wrote this file."""
    try:
        return path.is_file() and "bench_format" in read_document(path, LARGEST_CASE_BYTES)
    except InputError:
        return False


def open_run(path: Path) -> BenchRun:
    """Read a run that `ipsc bench --out` saved."""
    values = read_document(path, LARGEST_CASE_BYTES)
    if "bench_format" not in values:
        raise InputError.at(str(path), "is not a saved bench run; write one with ipsc bench --out FILE.json")
    with faults_from(path):
        return BenchRun.from_dict(values)


def run_task(task: Task, budget: Run, repeats: int = 1) -> BenchLine:
    """Solve in a new process each time. Any repeat that fails is kept, and otherwise the median one."""
    limit = float("inf") if budget.time_limit is None else budget.time_limit + OVERRUN_SECONDS
    lines = []
    for _ in range(repeats):
        lines.append(_judged(task, measure(_command(task, budget), limit)))
        if lines[-1].failures:
            return lines[-1]
    return sorted(lines, key=lambda line: line.wall)[repeats // 2]


def _command(task: Task, budget: Run) -> list[str]:
    options = [("scenario", task.reference.scenario), ("time-limit", budget.time_limit), ("solver", budget.solver)]
    options += [("set", setting) for setting in task.reference.set]
    words = [f"--{name}={value}" for name, value in options if value is not None]
    return [*IPSC_COMMAND, "solve", str(task.path), "--json", *words]


def _judged(task: Task, cost: Measurement) -> BenchLine:
    reference = task.reference
    place, due = next(iter(reference.expect.items()), ("objective", None))
    known: dict[str, Any] = {"case": reference.label, "of": place, "reference": due, "tolerance": reference.tolerance}
    known |= {"wall": cost.wall, "memory": cost.memory, "published": task.published}
    try:
        result = json.loads(cost.output)
    except ValueError:
        why = "it overran its time limit and was killed" if cost.timed_out else cost.complaint
        return BenchLine(**known, status="failed", failures=[why])
    figures = {name: result[name] for name in ("status", "gap", "seconds")}
    return BenchLine(**known, **figures, value=value_at(result, place), failures=list(_failures(reference, result)))


def _failures(reference: Reference, result: Mapping[str, Any]) -> Iterator[str]:
    status, stop = result["status"], result["stop"]
    if result["verified"] is False:
        yield f"it fails its replay check: {result['violations'][0]}"
    if "status" not in reference.expect:
        finished = status == "optimal" or (status == "done" and stop == "converged")
        if result["verified"] is None or (reference.expect and not finished):
            yield f"it ended as {status} ({stop})"
    if result["verified"] is not None or "status" in reference.expect:
        yield from reference.mismatches(result)
