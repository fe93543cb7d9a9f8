"""What every settings table is made of."""

from typing import Any

import msgspec

FORMAT_VERSION = 1  # of scenario and vehicle files


class Table(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A TOML table. Unknown keys are refused: a misspelt margin must not fall back to a default."""


def key(description: str, unit: str = "", **limits: Any) -> msgspec.Meta:
    """Describes and bounds a key. docs/settings.md is generated from these."""
    return msgspec.Meta(description=description, extra={"unit": unit}, **limits)
