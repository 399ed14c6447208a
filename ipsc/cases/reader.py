"""From a case file to plain data."""

import codecs
import json
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from ipsc.cases.sheets import SHEET_NAME
from ipsc.core.errors import Fault, InputError, suggestion
from ipsc.core.problem import CASE_FORMAT
from ipsc.core.settings import children, overlay

LARGEST_CASE_BYTES = 20_000_000
DEEPEST_NESTING = 40

_CAUSES = {
    "^//": "remove this comment, or in TOML start it with #",
    "^```": "remove this code fence, and the one at the end",
    "[\u00a0\u2007\u202f\u200b\u3000]": "the line holds a no-break or invisible space; type it again",
    "[\u2018\u2019\u201c\u201d]": "use straight quotes",
    r'= *"[^"]*\\': "write a path with / or in single quotes",
}
_NUMBER = r"-?\d[\d_]*+(?:\.\d++)?+(?:[eE][+-]?\d+)?+"
# These are looked for without the line's quoted text and comment. Each {} is filled with what a group has matched.
_CAUSES_OUTSIDE_TEXT = {
    r"= *-?\d+,\d": "write numbers with a decimal point and no thousands mark",
    r"= *(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"= *-?\.\d": "write a 0 before the decimal point",
    r"(?:^|[{,.]) *(\w[\w-]*(?: +[\w-]+)+) *[=.]": 'put a name with a space in quotes, as "{}"',
    r"^\[+(?:[\w-]+\.)*([\w-]+(?: +[\w-]+)+)": 'put a name with a space in quotes, as "{}"',
    r"(?:^|[{,.\[]) *([\w-]*[^\W\x00-\x7f][\w-]*) *[=.\]]": 'put a name with such letters in quotes, as "{}"',
    rf"= *({_NUMBER}) *((?![T_])[^\W\d][\w/]*|[%€$£°]\S*) *(?:[,}}]|$)": "write {} alone, and leave out the unit {}",
    rf"= *[$€£] *({_NUMBER})": "write {} without its currency",
    r"= *(?!\d{4}-\d\d-)([-\w.( ]*[\w)] *[*/+^][^,}=]*)": 'put an expression in quotes, as "{}"',
    r"= *(?!true|false|inf|nan)[^\W\d]": "put text in quotes",
}


def read_case(path: Path) -> dict[str, Any]:
    """The plain data of a case file or of the case in a saved result, after its format is checked."""
    values = read_document(path, LARGEST_CASE_BYTES)
    if "status" in values and isinstance(values.get("case"), dict):
        values = values["case"]  # a saved result stands for its case
    if "format" not in values:
        raise InputError.at("format", f"is missing; start the file with format = {CASE_FORMAT}")
    if values["format"] == str(CASE_FORMAT):
        raise InputError.at("format", "needs a number, written without quotes, as all numbers in a case are")
    if isinstance(values["format"], bool) or values["format"] != CASE_FORMAT:
        cure = f"this release reads format = {CASE_FORMAT}; correct it, or upgrade ipsc"
        raise InputError.at("format", f"is {values['format']!r}, but {cure}")
    _refuse_deep_nesting(values, 0)
    return {key: value for key, value in values.items() if key != "$schema"}


def is_workbook(path: Path) -> bool:
    """Whether a file is named as an Excel workbook."""
    return path.suffix.lower() in (".xlsx", ".xlsm")


def scenario_names(values: dict[str, Any]) -> list[str]:
    """The names of the scenarios that a case declares."""
    scenarios = values.get("scenarios", {})
    if not isinstance(scenarios, dict) or not all(isinstance(changes, dict) for changes in scenarios.values()):
        raise InputError.at("scenarios", "needs a table for each scenario, such as [scenarios.winter]")
    return list(scenarios)


def with_scenario(values: dict[str, Any], scenario: str | None) -> dict[str, Any]:
    """The case's data with one scenario applied, or none, and without the table of scenarios."""
    names = scenario_names(values)
    base = {key: value for key, value in values.items() if key != "scenarios"}
    if scenario is None:
        return base
    if scenario not in names:
        raise InputError.at("scenarios", f"unknown scenario '{scenario}'; {suggestion(scenario, names)}")
    return overlay(base, values["scenarios"][scenario])


def read_document(path: Path, largest_bytes: int) -> dict[str, Any]:
    """A file's top-level table. It is TOML, unless it is named as a workbook or JSON, or starts with a brace."""
    if is_workbook(path):
        from ipsc.cases.workbook import read_case_workbook

        return read_case_workbook(path)
    if re.search(SHEET_NAME, path.name) and path.suffix.lower() != ".txt":
        if path.suffix.lower() in (".xls", ".ods"):
            raise _refusal(path, "is a workbook in a format that cannot be read; save it as .xlsx")
        raise _refusal(path, 'is a table, not a case; name it in a case file, as in jobs = "jobs.csv"')
    if not (text := _read_text(path, largest_bytes)).strip():
        raise _refusal(path, "is empty; ipsc new KIND writes a case to start from")
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        values = json.loads(text, object_pairs_hook=_unique_keys) if is_json else tomllib.loads(text)
    except ValueError as error:
        raise _refusal(
            path, f"is not valid {'JSON' if is_json else 'TOML'}: {error}{_hint(str(error), text)}"
        ) from None
    except RecursionError:
        raise _refusal(path, "is nested too deeply; check its brackets") from None
    if not isinstance(values, dict):
        raise _refusal(path, "needs keys and values at its top level, starting with format and kind")
    return values


def _read_text(path: Path, largest_bytes: int) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(min(largest_bytes, path.stat().st_size or largest_bytes) + 1)
    except OSError as error:
        raise _refusal(path, f"cannot be read ({error.strerror}); check the path") from None
    if len(content) > largest_bytes:
        raise _refusal(path, f"is larger than {largest_bytes // 1_000_000} MB; move long lists into CSV tables")
    encoding = "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        text = content.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise _refusal(path, f"line {line} is not UTF-8 text; save the file as UTF-8") from None
    # A name must equal itself in a sheet, however either file stores its accents.
    return unicodedata.normalize("NFC", text)


def _hint(error: str, text: str) -> str:
    """The line that a parser stopped at, and the likely cause where that is hard to see."""
    found = re.search(r"line (\d+)", error)
    lines = text.split("\n")
    if not found or int(found[1]) > len(lines):
        return ""
    line = lines[int(found[1]) - 1].strip(" \t")
    cure = _cure_for(line)
    return f", in: {line[:80]}; {cure}" if cure else f", in: {line[:80]}"


def _cure_for(line: str) -> str:
    for sign, cure in _CAUSES.items():
        if re.search(sign, line):
            return cure
    code = re.sub(r""""[^"]*"|'[^']*'""", '""', line[:1000]).partition("#")[0]
    for sign, cure in _CAUSES_OUTSIDE_TEXT.items():
        if found := re.search(sign, code):
            return cure.format(*(part.strip() for part in found.groups()))
    return ""


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values = dict(pairs)
    if len(values) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"the key '{next(key for key in values if keys.count(key) > 1)}' is given twice")
    return values


def _refuse_deep_nesting(value: Any, depth: int) -> None:
    if depth > DEEPEST_NESTING:
        raise InputError.at("", f"is nested more than {DEEPEST_NESTING} deep; check its brackets")
    for item in children(value):
        _refuse_deep_nesting(item, depth + 1)


def _refusal(path: Path, message: str) -> InputError:
    return InputError([Fault("", message)], str(path))
