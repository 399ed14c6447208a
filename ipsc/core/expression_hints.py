"""What to write instead, for the usual ways in which an expression or a name goes wrong."""

import keyword
import re
import unicodedata

_NUMBER = r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?+"
_WORDS_OF_LOGIC = ("and", "or", "not")
# Other languages' and spreadsheets' functions, by their names in lower case.
_FUNCTION_CURES = {
    "ln": "use log",
    "power": "write a power as x**2",
    "pow": "write a power as x**2",
    "if": "use if_else(condition, a, b)",
    "where": "use if_else(condition, a, b)",
    "sum": "write a sum as a + b + c",
    "pi": "write pi without brackets",
    "and": "write a and b",
    "or": "write a or b",
}


def syntax_cure(text: str) -> str:
    """Why `text` cannot be parsed, and what to write instead."""
    for word in re.findall(r"[^\W\d]\w*", text):
        if word in ("if", "else"):
            return "uses if or else; write a choice as if_else(condition, a, b)"
        if keyword.iskeyword(word) and word not in _WORDS_OF_LOGIC:
            return f"uses '{word}', which is a reserved word; rename it, for example to {word}_"
    if found := re.search(r"(?<![<>=!])=(?![=<>])", text):
        right = text[found.end() :].strip()[:60]
        return f"has an = sign; write only the right-hand side, {right}, or write a comparison with =="
    if found := re.search("=[<>]|<>", text):
        return f"has {found[0]}; write a comparison with <=, >= or !="
    if found := re.search("[\u00b2\u00b3\u00b9\u2070-\u207b]+", text):
        return f"has the superscript {found[0]}; write a power as x**2"
    if cure := decimal_comma_cure(text):
        return cure
    if ";" in text:
        return "has a semicolon; put a comma between the arguments of a function"
    for found in re.finditer(rf"({_NUMBER}|\)|\b[^\W\d]\w*+(?= )) ?([^\W\d]\w*)", text):
        if found[1] not in _WORDS_OF_LOGIC and found[2] not in _WORDS_OF_LOGIC:
            return f"has nothing between {found[1]} and {found[2]}; write a product as {found[1]}*{found[2]}"
    if text.count("(") != text.count(")"):
        return f"opens {text.count('(')} brackets and closes {text.count(')')}; add or remove one"
    return ""


def decimal_comma_cure(text: str) -> str:
    """The cure if a comma stands between two digits, and else nothing."""
    found = re.search(r"(?<![\w.])(\d+),(\d+)", text)
    return f"has a comma in {found[0]}; write {found[1]}.{found[2]}, and no mark for thousands" if found else ""


def function_cure(name: str) -> str:
    """What to write for a function that other tools know, and else nothing."""
    return _FUNCTION_CURES.get(name.lower(), "")


def name_cure(name: str) -> str:
    """Why a declared name cannot stand in an expression, with a name that can. Nothing if it is fine."""
    if keyword.iskeyword(name):
        return f"is a reserved word; rename it, for example to {name}_"
    if name.isidentifier() and name == unicodedata.normalize("NFKC", name):
        return ""
    plain = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", name).replace("\u03bc", "mu")).strip("_")
    example = plain if plain.isidentifier() else f"x_{plain}"
    cause = (
        "has the micro sign, which is not the Greek letter mu" if "\u00b5" in name else "cannot stand in an expression"
    )
    return f"{cause}; use letters, digits and _, starting with a letter, such as {example}"
