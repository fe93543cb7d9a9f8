"""Words a mistake in a settings file so that a person knows what to type."""

import difflib
import re
from typing import Any

import msgspec.inspect

from cfsafe.flight.schema import Table

_LIMITS = {">": "above", ">=": "at least", "<": "below", "<=": "at most"}
# What a line that is not valid TOML may hold, and what to say. The first match counts.
_SLIPS = (
    (r"[=,\[]\s*(?:True|TRUE)\b", "write true, in lower case"),
    (r"[=,\[]\s*(?:False|FALSE)\b", "write false, in lower case"),
    (r"=\s*(?:None|null)\b", "leave the key out to get its default"),
    (
        r"^\s*\[\[?(sphere|cylinder|box|capsule|region|fault|drone)\]",
        "each of these begins with two brackets: write [[{}]]",
    ),
    (r"=\s*\(", "a list takes square brackets, as in [0, 0, 1]"),
    (r"[=,\[]\s*-?\.\d|\d\.(?!\d)", "a number needs a digit on both sides of its point, as in 0.5 or 1.0"),
    (r"=\s*-?\d+,\d+\s*$", "write a decimal point, not a comma"),
    (r"=\s*([A-Za-z][\w./:-]*)\s*$", 'text takes quotes: write "{}"'),
)


def syntax_hint(message: str, text: str) -> str:
    """For the line that tomllib's message names. Empty if it shows no usual slip."""
    lines, place = text.split("\n"), re.search(r"\(at line (\d+),", message)
    line = lines[int(place[1]) - 1 if place else -1].partition("#")[0][:500]
    hints = (hint.format(*found.groups()) for slip, hint in _SLIPS if (found := re.search(slip, line)))
    return next((f"; {hint}" for hint in hints), "")


def explain(message: str, table: type[Table]) -> str:
    """Reword msgspec's message as `key: problem`, with the likely or the allowed spellings."""
    problem, _, location = message.partition(" - at `$")
    where = location.strip("`.")
    expected, unit = _type_at(table, where)
    if field := re.fullmatch(r"Object (contains unknown|missing required) field `(.*)`", problem, re.DOTALL):
        where = f"{where}.{field[2]}".lstrip(".")
        problem = "missing"
        if field[1] == "contains unknown":
            known = [entry.name for entry in getattr(expected, "fields", ())]
            close = difflib.get_close_matches(field[2].lower(), known, n=1)
            problem = "unknown key; " + (f"did you mean `{close[0]}`?" if close else f"use {', '.join(known)}")
    elif isinstance(expected, msgspec.inspect.LiteralType):
        problem += f"; choose from {', '.join(map(str, expected.values))}"
    elif problem == "Expected `array`, got `object`" and "." not in where:
        problem = f"there can be several, so each begins with two brackets: write [[{where}]]"
    elif problem == "Expected `object`, got `array`" and where.isidentifier():
        problem = f"there is only one, so it begins with single brackets: write [{where}]"
    elif problem.startswith("Expected `bool"):
        problem = "write true or false, in lower case and without quotes"
    elif limit := re.fullmatch(r"Expected `(?:float|int)` ([<>]=?) (\S+)", problem):
        problem = f"must be {_LIMITS[limit[1]]} {float(limit[2]):g} {unit}".rstrip()
    return f"{where}: {problem}" if where else problem


def _type_at(table: type[Table], where: str) -> tuple[Any, str]:
    """The type of a key, and its unit."""
    node: Any = msgspec.inspect.type_info(table)
    unit = ""
    for part in re.findall(r"\w+", where):
        fields = {entry.name: entry.type for entry in getattr(node, "fields", ())}
        node = fields.get(part) or getattr(node, "item_type", None)
        if isinstance(node, msgspec.inspect.UnionType):  # a key that may be left out
            node = node.types[0]
        if isinstance(node, msgspec.inspect.Metadata):
            node, unit = node.type, (node.extra or {}).get("unit", unit)
    return node, unit
