"""Changes laid over a case's plain data: scenarios and dotted settings."""

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from ipsc.core.errors import InputError

_STEP = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|\[(\d+)\]|([^.\["']+))\s*\.?""")


def overlay(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge; lists and values replace."""
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = overlay(merged[key], value) if both_tables else value
    return merged


def with_settings(values: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy in which each path, such as `products.A.price` or `events[0].at`, has its new value. None removes it."""
    changed = dict(values)
    for path, value in settings.items():
        *parents, last = steps_of(path)
        holder: Any = changed
        for step in parents:
            key = _key_in(holder, step, path)
            # Only the tables on the way to the value are copied; the others are shared with `values`.
            inner = copy.copy(holder.get(key, {}) if isinstance(holder, dict) else holder[key])
            holder[key] = inner
            holder = inner
        key = _key_in(holder, last, path)
        if value is not None:
            holder[key] = value
        elif isinstance(holder, list) or key in holder:
            del holder[key]
    return changed


def children(value: Any) -> list[Any]:
    """The values directly inside a table or a list. A plain value has none."""
    if isinstance(value, Mapping):
        return list(value.values())
    return value if isinstance(value, list) else []


def parse_setting(text: str) -> tuple[str, Any]:
    """Read `key.path=TOMLVALUE`. A bare word needs no quotes, which shells tend to remove."""
    path, equals, value = (part.strip() for part in text.partition("="))
    if not (path and equals and value):
        raise InputError.at(f"--set {text}", "write it as key.path=value, such as planning.periods=7")
    try:
        return path, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        if value[0] in "[{\"'":
            raise InputError.at(f"--set {path}", f"{value} is not a TOML value; close its quotes or brackets") from None
        return path, value


def steps_of(path: str) -> list[str]:
    """The keys, names and positions in a path such as `jobs."1.5".durations[0]`."""
    found = list(_STEP.finditer(path))
    if not found or "".join(step[0] for step in found) != path:
        raise InputError.at(path, "is not a key path; write it like products.A.price or events[0].at")
    return [step[step.lastindex or 0].strip() for step in found]


def path_of(steps: Iterable[str | int]) -> str:
    """The path that `steps_of` reads as these steps. A name is put in quotes where it needs them."""
    path = ""
    for step in steps:
        if isinstance(step, int):
            path += f"[{step}]"
            continue
        quote = "'" if '"' in step else '"'
        is_plain = step == step.strip() and not re.search(r"""[.\["']""", step)
        path += ("." if path else "") + (step if is_plain else quote + step + quote)
    return path


def _key_in(holder: Any, step: str, path: str) -> Any:
    if isinstance(holder, dict):
        return step
    if not isinstance(holder, list):
        raise InputError.at(path, f"'{step}' is inside the plain value {holder!r}; set that value as a whole")
    if not step.isdecimal() or int(step) >= len(holder):
        raise InputError.at(path, f"'{step}' is no position in a list of {len(holder)}; positions count from 0")
    return int(step)
