"""The points of a sweep, each validated and named by all that its result depends on."""

import copy
import hashlib
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any

import ipsc
from ipsc.api import Case, as_problem
from ipsc.cases.catalogue import find_case
from ipsc.cases.loader import build_problem
from ipsc.cases.origin import ORIGIN, Origin
from ipsc.cases.reader import read_case, scenario_names
from ipsc.core.errors import InputError, unknown_names
from ipsc.core.problem import Problem
from ipsc.core.run import Run
from ipsc.core.settings import children
from ipsc.sweeps.grid import Label, axis_values, require_size

BASE = "base"
ALL = "all"
SCENARIO = "scenario"


@dataclass(frozen=True)
class Point:
    """`job` is one line of JSON for a worker, and `key` its fingerprint. An invalid point has an `error` instead."""

    place: dict[str, Label]
    job: str = ""
    key: str = ""
    error: str | None = None


@dataclass(frozen=True)
class Points:
    """All the points of a sweep, in the order of its table."""

    # The first valid point, which gives the title and the name of the objective.
    problem: Problem
    points: list[Point]


def plan_points(
    case: Case,
    grid: Mapping[str, Iterable[Any]],
    scenarios: Iterable[str] | str | None,
    settings: Mapping[str, Any],
    run: Run,
) -> Points:
    """Every scenario by every combination of values. If no point at all is valid, the first one's faults are raised."""
    if not isinstance(grid, Mapping):
        raise InputError.at("grid", "needs key paths with their values, such as {'planning.periods': [6, 7, 8]}")
    document, folder = _document(case)
    chosen = _chosen_scenarios(document, scenarios if scenarios is not None or grid else ALL)
    axes = {key: axis_values(key, values) for key, values in grid.items()}
    require_size(len(chosen) * math.prod(map(len, axes.values())))
    first: Problem | None = None
    refusal, points = None, []
    for name, labels in product(chosen, product(*axes.values())):
        varied = dict(zip(axes, labels, strict=True))
        place = varied if axes and scenarios is None else {SCENARIO: name, **varied}
        changes = copy.deepcopy({**settings, **{key: axes[key][label] for key, label in varied.items()}})
        try:
            problem = build_problem(document, folder, chosen[name], changes)
        except InputError as error:
            refusal = refusal or error
            points.append(Point(place, error=str(error)))
        else:
            first = first or problem
            job = _job(problem, run)
            points.append(Point(place, job, fingerprint(job)))
    if first is None:
        raise refusal or InputError.at("scenarios", f"names none; give at least one, such as '{BASE}'")
    return Points(first, points)


def fingerprint(job: str) -> str:
    """Changes with the resolved case, the options, the release, and the contents of any file that the case names."""
    digest = hashlib.sha256(job.encode())
    for path in _files_named(json.loads(job)):
        digest.update(_digest_of(path))
    return digest.hexdigest()[:20]


def file_digests(job: str) -> dict[str, str]:
    """The digest of each file that the case names, as it is on this machine."""
    return {path: _digest_of(path).hex() for path in _files_named(json.loads(job))}


def _job(problem: Problem, run: Run) -> str:
    time_limit = None if run.time_limit in (None, math.inf) else float(run.time_limit or 0)
    options = {"time_limit": time_limit, "gap": float(run.gap), "solver": run.solver}
    job = {"version": ipsc.__version__, "case": problem.to_dict(), "options": options}
    return json.dumps(job | {"notes": problem.reading_notes} if problem.reading_notes else job)


def _document(case: Case) -> tuple[dict[str, Any], Path | None]:
    if isinstance(case, str | os.PathLike):
        path = find_case(case)
        return read_case(path), path.parent
    problem = as_problem(case)
    return {**problem.to_dict(), ORIGIN: Origin(notes=list(problem.reading_notes))}, None


def _chosen_scenarios(document: dict[str, Any], wanted: Iterable[str] | str | None) -> dict[str, str | None]:
    """The scenario behind each label."""
    declared = scenario_names(document)
    base = "(no scenario)" if BASE in declared else BASE
    known = {base: None} | {name: name for name in declared}
    if wanted is None:
        wanted = base
    names: list[str] = []
    for word in [wanted] if isinstance(wanted, str) else map(str, wanted):
        means_all = word == ALL and ALL not in declared
        names += known if means_all else [word]
    if faults := unknown_names("scenarios", "scenario", names, known):
        raise InputError(faults)
    return {name: known[name] for name in names}


def _files_named(value: Any) -> Iterator[str]:
    """A validated case holds each of its paths as an absolute one."""
    if isinstance(value, str) and os.path.isabs(value) and os.path.isfile(value):
        yield value
    for item in children(value):
        yield from _files_named(item)


def _digest_of(path: str) -> bytes:
    state = os.stat(path)
    return _file_digest(path, state.st_size, state.st_mtime_ns, state.st_ctime_ns)


@lru_cache(maxsize=256)
def _file_digest(path: str, *_state: int) -> bytes:
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except OSError:
        return b""  # the solve will say what is wrong with it
