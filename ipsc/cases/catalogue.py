"""The cases that ship with the package."""

import os
from pathlib import Path

from ipsc.core.errors import InputError, suggestion

BUNDLED = Path(__file__).parent / "bundled"


def bundled_cases() -> dict[str, Path]:
    """The file of each bundled case, by its name."""
    return {path.stem: path for path in sorted(BUNDLED.glob("*.toml"))}


def find_case(case: str | os.PathLike[str]) -> Path:
    """A file of that name if there is one, and otherwise the bundled case."""
    name, bundled = os.fspath(case), bundled_cases()
    if name in bundled and not os.path.isfile(name):
        return bundled[name]
    if os.path.exists(name):
        return Path(name)
    neighbours = [path.name for path in Path().glob("*.toml")]
    cure = suggestion(name, [*bundled, *neighbours])
    raise InputError.at(name, f"is no file and no bundled case; {cure if '?' in cure else 'ipsc cases lists them'}")
