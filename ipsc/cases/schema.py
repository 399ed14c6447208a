"""The JSON Schema of case files, for editors. It knows keys and types; the rules across keys are `ipsc check`'s."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from ipsc.cases.sheets import SHEET_NAME
from ipsc.kinds import KINDS, kind_named
from ipsc.sheets.reading import SheetFile

Schema = dict[str, Any]

_SHEET = "#/$defs/sheet"
_CHANGES = ".changes"


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def datetime_schema(self, schema: Any) -> Schema:
        return {"type": "string"}  # the format date-time would ask for an offset

    def function_before_schema(self, schema: Any) -> Schema:
        found = super().function_before_schema(schema)
        # A number that has a form of its own in JSON may be infinite, which JSON spells as text.
        return {"anyOf": [found, {"enum": ["inf", "-inf"]}]} if "serialization" in schema else found


def case_schema(kind: str | None = None) -> Schema:
    """The schema of one kind, or of all, among which a file's `kind` then chooses."""
    names = list(KINDS) if kind is None else [kind]
    definitions = _sheet_definitions()
    for name in names:
        definitions |= _kind_definitions(name)
    return {
        "$schema": GenerateJsonSchema.schema_dialect,
        "title": "An ipsc case" + (f" of kind {kind}" if kind else ""),
        "type": "object",
        "required": ["format", "kind"],
        "properties": {"kind": {"enum": names, "description": "The kind of problem"}},
        "allOf": [
            {"if": {"properties": {"kind": {"const": name}}, "required": ["kind"]}, "then": {"$ref": f"#/$defs/{name}"}}
            for name in names
        ],
        "$defs": definitions,
    }


def _sheet_definitions() -> dict[str, Schema]:
    options = SheetFile.model_json_schema(schema_generator=_Generator)
    options["properties"]["file"]["pattern"] = SHEET_NAME
    name = {"type": "string", "pattern": SHEET_NAME, "description": "A CSV file or an Excel workbook"}
    return {
        "sheet": {"anyOf": [name, options]},
        f"sheet{_CHANGES}": {"anyOf": [name, {key: part for key, part in options.items() if key != "required"}]},
    }


def _kind_definitions(kind: str) -> dict[str, Schema]:
    whole = kind_named(kind).problem.model_json_schema(
        ref_template=f"#/$defs/{kind}.{{model}}", schema_generator=_Generator
    )
    tables = {f"{kind}.{name}": table for name, table in whole.pop("$defs", {}).items()} | {kind: whole}
    definitions = {name: _with_sheets(table) for name, table in tables.items()}
    definitions |= {f"{name}{_CHANGES}": _as_changes(table) for name, table in definitions.items()}
    scenario = {"$ref": f"#/$defs/{kind}{_CHANGES}"}
    definitions[kind]["properties"] |= {
        "scenarios": {"type": "object", "description": "Named changes to the case", "additionalProperties": scenario},
        "$schema": {"type": "string"},
    }
    return definitions


def _mapped(node: Schema, change: Any, *, in_lists: bool) -> Schema:
    """A copy of `node` with `change` applied to the schemas directly within it."""
    changed = dict(node)
    for key, part in node.items():
        if key in ("properties", "patternProperties"):
            changed[key] = {name: change(inner) for name, inner in part.items()}
        elif key in ("anyOf", "oneOf"):
            changed["anyOf"] = [change(inner) for inner in changed.pop(key)]
            changed.pop("discriminator", None)
        elif isinstance(part, dict) and (key == "additionalProperties" or (key == "items" and in_lists)):
            changed[key] = change(part)
    return changed


def _with_sheets(node: Schema) -> Schema:
    fits = isinstance(node.get("additionalProperties"), dict) or _is_table(node.get("items", {}))
    node = _mapped(node, _with_sheets, in_lists=True)
    if unit := node.pop("unit", None):
        node["description"] = f"{node.get('description', '')} ({unit})"
    if not fits:
        return node
    notes: Schema = {key: node.pop(key) for key in ("description", "default") if key in node}
    return {**notes, "anyOf": [node, {"$ref": _SHEET}]}


def _is_table(node: Schema) -> bool:
    members = node.get("anyOf") or node.get("oneOf") or []
    return "$ref" in node or node.get("type") == "object" or any(map(_is_table, members))


def _as_changes(node: Schema) -> Schema:
    """In a scenario a table may give any part of its keys. A list replaces another, so its tables stay whole."""
    node = _mapped(node, _as_changes, in_lists=False)
    for key in ("required", "minProperties", "default"):
        node.pop(key, None)
    return node | {"$ref": node["$ref"] + _CHANGES} if "$ref" in node else node
