"""Words a mistake in a settings file so that a person knows what to type."""

import difflib
import re
from typing import Any

import msgspec.inspect

from cfsafe.flight.schema import Table

_LONGEST_LINE = 500  # characters that are searched for a mistake
_LIMIT_WORDS = {">": "above", ">=": "at least", "<": "below", "<=": "at most"}
# What a line that is not valid TOML may hold, and what to say. The first match counts.
_SYNTAX_HINTS = (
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


def syntax_hint(line: str) -> str:
    """Advice to append to the message about a line that is not valid TOML. Empty if it shows no usual mistake."""
    code = line.partition("#")[0][:_LONGEST_LINE]
    for pattern, hint in _SYNTAX_HINTS:
        if match := re.search(pattern, code):
            return f"; {hint.format(*match.groups())}"
    return ""


def offending_line(message: str, text: str) -> str:
    """The line of the text that tomllib's message names. The last, if it names none."""
    place = re.search(r"\(at line (\d+),", message)
    return text.split("\n")[int(place[1]) - 1 if place else -1]


def explain(message: str, table: type[Table]) -> str:
    """Rewords msgspec's message as `key: problem`, with the likely or the allowed spellings."""
    problem, _, location = message.partition(" - at `$")
    where = location.strip("`.")
    expected, unit = _type_at(table, where)
    if field := re.fullmatch(r"Object (contains unknown|missing required) field `(.*)`", problem, re.DOTALL):
        complaint, name = field.groups()
        where = f"{where}.{name}".lstrip(".")
        problem = _unknown_key(name, expected) if complaint == "contains unknown" else "missing"
    elif isinstance(expected, msgspec.inspect.LiteralType):
        problem += f"; choose from {', '.join(map(str, expected.values))}"
    elif problem == "Expected `array`, got `object`" and "." not in where:
        problem = f"there can be several, so each begins with two brackets: write [[{where}]]"
    elif problem == "Expected `object`, got `array`" and where.isidentifier():
        problem = f"there is only one, so it begins with single brackets: write [{where}]"
    elif problem.startswith("Expected `bool"):
        problem = "write true or false, in lower case and without quotes"
    elif limit := re.fullmatch(r"Expected `(?:float|int)` ([<>]=?) (\S+)", problem):
        comparison, bound = limit.groups()
        problem = f"must be {_LIMIT_WORDS[comparison]} {float(bound):g} {unit}".rstrip()
    return f"{where}: {problem}" if where else problem


def _unknown_key(name: str, table_type: Any) -> str:
    known = [field.name for field in getattr(table_type, "fields", ())]
    if close := difflib.get_close_matches(name.lower(), known, n=1):
        return f"unknown key; did you mean `{close[0]}`?"
    return f"unknown key; use {', '.join(known)}"


def _type_at(table: type[Table], where: str) -> tuple[Any, str]:
    """The type and the unit of the key at a place such as `sphere[0].radius`."""
    node: Any = msgspec.inspect.type_info(table)
    unit = ""
    for part in re.findall(r"\w+", where):
        fields = {entry.name: entry.type for entry in getattr(node, "fields", ())}
        node = fields.get(part) or getattr(node, "item_type", None)
        if isinstance(node, msgspec.inspect.UnionType):  # a key that may be left out
            node = node.types[0]
        if isinstance(node, msgspec.inspect.Metadata):
            unit = (node.extra or {}).get("unit", unit)
            node = node.type
    return node, unit
