"""Turns pydantic's validation errors into faults in a case's own words."""

import reprlib
from collections.abc import Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ipsc.core.errors import Fault, suggestion

MISSING_KEY = "is missing; add this key"
_BELONGS_AT_THE_TOP = "belongs at the top level of the case; in TOML, move this line above the first [table] heading"

_NEEDS = {
    "bool_type": "needs true or false",
    "dict_type": "needs a table of keys and values",
    "model_type": "needs a table of keys and values",
    "model_attributes_type": "needs a table of keys and values",
    "list_type": "needs a list in square brackets",
    "tuple_type": "needs a list in square brackets",
    "datetime_type": "needs a date such as 2024-03-18T06:00:00",
    "datetime_from_date_parsing": "needs a date such as 2024-03-18T06:00:00",
    "string_type": "needs text in quotes",
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "too_short": "needs at least {min_length} entries",
    "too_long": "takes at most {max_length} entries",
    "literal_error": "must be {expected}",
    "value_error": "{error}",
    "union_tag_invalid": "needs {discriminator} to be one of {expected_tags}",
    "union_tag_not_found": "needs the key {discriminator}",
}


def key_path(parent: str, key: str | int) -> str:
    """`products.A` for a key, and `events[0]` for a position, which counts from 0."""
    if isinstance(key, int):
        return f"{parent}[{key}]"
    return f"{parent}.{key}" if parent else str(key)


def worded_faults(error: ValidationError, model: type[BaseModel], values: Mapping[str, Any]) -> list[Fault]:
    """One fault for each place. Of the forms that a key may take, the one nearest to its value speaks."""
    details = error.errors(include_url=False)
    located = [(_keys(detail, values), detail) for detail in details]
    parents = {keys[:length] for keys, _ in located for length in range(len(keys))}
    chosen: dict[tuple[str | int, ...], list[ErrorDetails]] = {}
    for keys, detail in located:
        if keys not in parents or not _is_wrong_form(detail):
            chosen.setdefault(keys, []).append(detail)
    faults = {keys: Fault(place_of(keys), _message(group, keys, model)) for keys, group in chosen.items()}
    for keys, group in chosen.items():
        is_top_level_key = len(keys) > 1 and keys[-1] in _keys_allowed(model, ()) and keys[-1] not in values
        if group[0]["type"] == "extra_forbidden" and is_top_level_key and "did you mean" not in faults[keys].message:
            faults[keys] = Fault(place_of(keys), _BELONGS_AT_THE_TOP)
            faults.pop(keys[-1:], None)  # it is not missing as well
    return list(faults.values())


def _keys(detail: ErrorDetails, values: Any) -> tuple[str | int, ...]:
    """The error's location, less the labels that pydantic adds for the members of a union."""
    keys = []
    for position, key in enumerate(detail["loc"], start=1):
        if (isinstance(values, Mapping) and key in values) or (
            isinstance(values, list | tuple) and isinstance(key, int) and key < len(values)
        ):
            values = values[key]  # type: ignore[index]
            keys.append(key)
        elif detail["type"] == "missing" and position == len(detail["loc"]):
            keys.append(key)
    return tuple(keys)


def place_of(keys: tuple[str | int, ...]) -> str:
    """The path of a value as messages write it, such as `events[0].at`."""
    place = ""
    for key in keys:
        place = key_path(place, key)
    return place


def _is_wrong_form(detail: ErrorDetails) -> bool:
    return detail["type"].endswith(("_type", "literal_error")) or "needs a number" in detail["msg"]


def _message(group: list[ErrorDetails], keys: tuple[str | int, ...], model: type[BaseModel]) -> str:
    group = [detail for detail in group if not _is_wrong_form(detail)][:1] or group
    first = group[0]
    if first["type"] == "missing":
        return MISSING_KEY
    if first["type"] == "extra_forbidden":
        return f"unknown key; {suggestion(str(keys[-1]), _keys_allowed(model, keys[:-1]))}"
    if type(first["input"]).__name__ == "DataFrame":
        return "is a DataFrame; pass it for a table in the settings of load or replace. A log must be saved as a file"
    needs = dict.fromkeys(
        _NEEDS[d["type"]].format(**d.get("ctx", {})) if d["type"] in _NEEDS else d["msg"] for d in group
    )
    return f"{', or '.join(needs)} (got {reprlib.repr(first['input'])})"


def _keys_allowed(model: type[BaseModel], keys: tuple[str | int, ...]) -> list[str]:
    """The keys of the table at `keys`. Steps that name an entry of a list or a mapping change no table's type."""
    models = [(model, 0)]
    for key in keys:
        models = [(inner, depth - 1) for inner, depth in models if depth] + [
            found
            for inner, depth in models
            for name, field in inner.model_fields.items()
            if not depth and key in (name, field.alias)
            for found in _models_in(field.annotation)
        ]
    return [field.alias or name for inner, depth in models if not depth for name, field in inner.model_fields.items()]


def _models_in(annotation: Any, depth: int = 0) -> Iterator[tuple[type[BaseModel], int]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation, depth
    is_container = getattr(annotation, "__origin__", None) in (dict, list, tuple)
    for argument in get_args(annotation):
        yield from _models_in(argument, depth + is_container)
