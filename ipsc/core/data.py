"""The base of all validated data: strict keys, and every fault reported at once."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    ModelWrapValidatorHandler,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from ipsc.core.errors import Fault, InputError, with_salvage
from ipsc.core.wording import key_path, worded_faults


class Data(BaseModel):
    """A validated table of a case, which cannot be changed.

    A condition on several keys belongs in `faults`, so that the user sees all errors in one message.
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, defer_build=True, validate_by_name=True, serialize_by_alias=True
    )

    if not TYPE_CHECKING:

        def __init__(self, /, **values: Any) -> None:
            try:
                super().__init__(**values)
            except ValidationError as error:
                raise type(self)._refusal(error, values, None) from None
            self._raise_faults()

        # Keeps pydantic from calling this for nested tables, whose faults would lose their place.
        __init__.__pydantic_base_init__ = True

    def faults(self) -> Iterator[Fault]:
        """What is wrong across this table's keys, with places relative to it."""
        return iter(())

    @classmethod
    def from_dict(cls, values: Mapping[str, Any], folder: Path | None = None) -> Self:
        """Validate plain data, whose paths are relative to `folder`."""
        try:
            data = cls.model_validate(values, context={"folder": folder})
        except ValidationError as error:
            raise cls._refusal(error, values, folder) from None
        data._raise_faults()
        return data

    def to_dict(self) -> dict[str, Any]:
        """Plain data in the shape of a case file, with every default filled in."""
        return self.model_dump(mode="json", exclude_none=True, warnings=False)

    def _raise_faults(self) -> None:
        if found := list(_faults_within(self, "", salvaged=False)):
            raise with_salvage(InputError(found), self)

    @classmethod
    def _refusal(cls, error: ValidationError, values: Mapping[str, Any], folder: Path | None) -> InputError:
        found = worded_faults(error, cls, values)
        try:
            salvaged = cls.model_validate(values, context={"folder": folder, "salvage": True})
        except ValidationError:
            return InputError(found)
        named = {fault.place for fault in found}
        further = [fault for fault in _faults_within(salvaged, "", salvaged=True) if fault.place not in named]
        return with_salvage(InputError(found + further), salvaged)

    @model_validator(mode="wrap")
    @classmethod
    def _salvage(cls, values: Any, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo) -> Self:
        """On request, keep what is valid of a faulty table, so that the rules across keys can still speak."""
        try:
            return handler(values)
        except ValidationError:
            if not (info.context or {}).get("salvage") or not isinstance(values, dict):
                raise
        kept = {}
        for name, field in cls.model_fields.items():
            if (key := field.alias or name) in values:
                try:
                    adapter: TypeAdapter[Any] = TypeAdapter(field.rebuild_annotation())
                    kept[name] = adapter.validate_python(values[key], context=info.context)
                except ValidationError:
                    kept[name] = values[key]
        return cls.model_construct(**kept)


def _faults_within(value: Any, place: str, *, salvaged: bool) -> Iterator[Fault]:
    if isinstance(value, Data):
        for name, field in type(value).model_fields.items():
            inner = key_path(place, field.alias or name)
            yield from _faults_within(value.__dict__.get(name), inner, salvaged=salvaged)
        try:
            for fault in value.faults():
                yield fault.under(place)
        except Exception:
            # In salvaged data a rule may trip over a value that is already reported.
            if not salvaged:
                raise
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(item, Data | dict | list):
                yield from _faults_within(item, key_path(place, key), salvaged=salvaged)
