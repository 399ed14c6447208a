"""What a key may hold, as its type annotation says. This guides the reading of a sheet."""

import types
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

# The way to a value: keys, and positions in lists.
Steps = tuple[str | int, ...]


@dataclass(frozen=True)
class Shape:
    """`forms` are the plain types of which the value may take any one. A shape without forms is false."""

    forms: tuple[Any, ...] = ()
    unit: str = ""
    required: bool = False
    meaning: str = ""
    default: Any = None

    @classmethod
    def of(cls, *annotations: Any, **details: Any) -> "Shape":
        """The shape of a value that may have any of these type annotations."""
        return cls(tuple(form for annotation in annotations for form in _forms(annotation)), **details)

    def __bool__(self) -> bool:
        return bool(self.forms)

    def takes(self, *kinds: type) -> bool:
        """Whether one of these plain types is allowed."""
        return any(form in kinds for form in self.forms)

    @cached_property
    def choices(self) -> list[Any]:
        """The fixed words or numbers that are allowed."""
        return [choice for form in self.forms if get_origin(form) is Literal for choice in get_args(form)]

    @cached_property
    def keys(self) -> dict[str, "Shape"]:
        """The fixed keys, if it is a table. Of several kinds of table, the keys of all."""
        tables = [form for form in self.forms if isinstance(form, type) and issubclass(form, BaseModel)]
        found: dict[str, list[FieldInfo]] = {}
        for table in tables:
            for name, field in table.model_fields.items():
                found.setdefault(field.alias or name, []).append(field)
        return {
            key: Shape.of(
                *(field.annotation for field in fields),
                unit=_unit(fields[0]),
                required=sum(field.is_required() for field in fields) == len(tables),
                meaning=fields[0].description or "",
                default=None if fields[0].is_required() else fields[0].get_default(call_default_factory=True),
            )
            for key, fields in found.items()
        }

    @cached_property
    def entry(self) -> "Shape":
        """What each name stands for, if it is a mapping."""
        mappings = [form for form in self.forms if get_origin(form) in (dict, Mapping)]
        return Shape.of(*(get_args(form)[1] for form in mappings), unit=self.unit, meaning=self.meaning)

    @cached_property
    def item(self) -> "Shape":
        """What each position holds, if it is a list."""
        lists = [form for form in self.forms if get_origin(form) in (list, tuple, Sequence)]
        parts = [part for form in lists for part in get_args(form) if part is not ...]
        return Shape.of(*parts, unit=self.unit, meaning=self.meaning)

    @cached_property
    def is_plain(self) -> bool:
        """Whether a single number, word or flag will do."""
        return self.takes(float, int, str, bool) or bool(self.choices)

    @property
    def fits_a_sheet(self) -> bool:
        """Whether it is a mapping or a list of tables, for which a sheet can stand."""
        return bool(self.entry or self.item.keys or self.item.entry)

    def below(self, step: str | int) -> "Shape":
        """The shape of the value at a key or a position within this one."""
        return self.item if isinstance(step, int) else self.keys.get(step) or self.entry

    def at(self, steps: Iterable[str | int]) -> "Shape":
        """The shape of the value at a path within this one. It is false if there is no such value."""
        shape = self
        for step in steps:
            shape = shape.below(step)
        return shape


@cache
def shape_of_case(problem: type[BaseModel]) -> Shape:
    """The shape of a whole case. It is kept, since a sweep or a closed loop builds many cases of one class."""
    return Shape.of(problem)


def _forms(annotation: Any) -> Iterator[Any]:
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from _forms(get_args(annotation)[0])
    elif origin in (Union, types.UnionType):
        for member in get_args(annotation):
            yield from _forms(member)
    elif annotation is not type(None):
        yield annotation


def _unit(field: FieldInfo) -> str:
    return str(field.json_schema_extra.get("unit", "")) if isinstance(field.json_schema_extra, dict) else ""
