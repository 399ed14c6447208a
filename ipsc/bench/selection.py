"""From the names on the command line to the solves that they stand for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ipsc.bench.references import PublishedTime, Reference, read_entries
from ipsc.cases.catalogue import BUNDLED, bundled_cases, find_case
from ipsc.cases.reader import LARGEST_CASE_BYTES, read_case, read_document, scenario_names
from ipsc.core.errors import InputError, unknown_names
from ipsc.kinds import KINDS

REFERENCES = BUNDLED.with_name("references")
PUBLISHED_TIMES = Path(__file__).with_name("published.json")
EXPECTED = "expected.json"


@dataclass(frozen=True)
class Task:
    """One solve of a bench run: a case file, and what is expected of it."""

    path: Path
    reference: Reference
    published: PublishedTime | None = None


def select(targets: Sequence[str]) -> list[Task]:
    """Each target is a kind, a bundled case, a case file or a folder. None at all means every bundled case."""
    folders: dict[Path, list[Path]] = {}
    for path in dict.fromkeys(path.absolute() for target in targets or KINDS for path in _case_files(target)):
        folders.setdefault(path.parent, []).append(path)
    tasks = [task for folder, paths in folders.items() for task in _tasks_in(folder, paths)]
    if not tasks:
        raise InputError.at(", ".join(targets), "holds no case; name a case file, or a folder with some")
    return tasks


def _case_files(target: str) -> list[Path]:
    # A folder that happens to be named like a kind or a bundled case is given as ./NAME.
    bundled = bundled_cases()
    if target in KINDS and not Path(target).is_file():
        return [path for path in bundled.values() if read_case(path)["kind"] == target]
    path = find_case(target)
    return _cases_in(path) if path.is_dir() else [path]


def _cases_in(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.glob("[!.]*")) if path.suffix in (".toml", ".json") and _is_case(path)]


def _is_case(path: Path) -> bool:
    try:
        document = read_document(path, LARGEST_CASE_BYTES)
    except InputError:
        return path.suffix == ".toml"  # a broken case must fail, and not drop out unseen
    return "kind" in document and "status" not in document


def _tasks_in(folder: Path, paths: Sequence[Path]) -> Iterator[Task]:
    """Every reference of each case, and each of its scenarios that no reference names."""
    references, published = _references_for(folder), {}
    if folder == BUNDLED:
        published = {time.label: time for time in read_entries(PUBLISHED_TIMES, PublishedTime)}
    for path in paths:
        own = [reference for reference in references if reference.case == path.stem]
        named = {reference.scenario for reference in own}
        own += [Reference(case=path.stem, scenario=name) for name in _scenarios(path) if name not in named]
        yield from (Task(path, reference, published.get(reference.label)) for reference in own)


def _references_for(folder: Path) -> list[Reference]:
    if folder == BUNDLED:
        return [reference for path in sorted(REFERENCES.glob("*.json")) for reference in read_entries(path, Reference)]
    if not (folder / EXPECTED).exists():
        return []
    references = read_entries(folder / EXPECTED, Reference)
    present = [path.stem for path in folder.iterdir() if path.suffix in (".toml", ".json", ".xlsx")]
    if faults := unknown_names("case", "case file", (reference.case for reference in references), present):
        raise InputError(faults, str(folder / EXPECTED))
    return references


def _scenarios(path: Path) -> list[str | None]:
    try:
        return [None, *scenario_names(read_case(path))]
    except InputError:
        return [None]  # its solve will say what is wrong
