"""Prints the tables that end docs/settings.md: `python -m tests.settings_reference`."""

import json

import msgspec
from msgspec import inspect

from cfsafe.flight.settings.control import default_buffer
from cfsafe.flight.settings.scenario import Scenario


def _unwrap(kind):
    """The type, and its description and unit."""
    if isinstance(kind, inspect.UnionType):
        kind = kind.types[0]
    if isinstance(kind, inspect.Metadata):
        return (
            kind.type,
            (kind.extra_json_schema or {}).get("description", ""),
            (kind.extra or {}).get("unit", ""),
        )
    return kind, "", ""


def _allowed(kind):
    """The choices or the limits of a type, for a table's cell."""
    if isinstance(kind, inspect.LiteralType):
        return ", ".join(f"`{value}`" for value in kind.values)
    signs = {"ge": "≥", "gt": ">", "le": "≤", "max_length": "length ≤"}
    return ", ".join(
        f"{sign} {getattr(kind, name):g}" for name, sign in signs.items() if getattr(kind, name, None) is not None
    )


def _default(field, key):
    """The default of a field, for a table's cell."""
    if field.name == "margin":
        return "the drone's radius"
    if field.required:
        return "required"
    default = field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()
    if key == "filter.buffer":
        return f"`{default_buffer('lighthouse', 'body')}`; `{default_buffer('mocap', 'body')}` on a mocap body"
    return "none" if default is None else f"`{json.dumps(default)}`"


def _tables(struct, title, prefix):
    """The Markdown of a struct's table, and then of the tables inside it, in pieces."""
    rows = []
    nested = []
    for field in struct.fields:
        kind, description, unit = _unwrap(field.type)
        inner = getattr(kind, "item_type", kind)
        # A drone's tables are described under their own names.
        if isinstance(inner, inspect.StructType) and prefix != "drone.":
            name = prefix + field.name
            nested += _tables(inner, f"`[{name}]`" if inner is kind else f"`[[{name}]]`", f"{name}.")
            continue
        shown = _default(field, prefix + field.name)
        assert description, field.name
        allowed = "See [Failsafes](failsafes.md)" if prefix + field.name == "fault.kind" else _allowed(kind)
        rows.append(f"| `{field.name}` | {description} | {unit} | {shown} | {allowed} |\n")
    return [
        f"\n### {title}\n\n| Key | Meaning | Unit | Default | Allowed |\n|---|---|---|---|---|\n",
        *rows,
        *nested,
    ]


def settings_tables():
    return "".join(_tables(inspect.type_info(Scenario), "Top level", ""))


if __name__ == "__main__":
    print(settings_tables(), end="")
