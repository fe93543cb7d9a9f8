"""Changes to a scenario, given as `--set` strings or as a dict of Python values."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike, fspath
from typing import Any, NamedTuple

import msgspec
import numpy as np

from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.mistakes import syntax_hint

Overrides = Mapping[str, Any] | Sequence[str] | None
Document = dict[str, Any]  # a settings file as TOML or JSON decodes it, not yet checked

_KEY_PART = re.compile(r'"[^"]*"|[^.\[\]\s]+')  # a name, a name in quotes, or an index


class Override(NamedTuple):
    """A new value for one key."""

    key: str  # such as `sphere[0].radius`
    value: Any  # of the types that TOML has
    typed: str | None = None  # the `--set` string that it was parsed from

    @classmethod
    def parse(cls, text: str) -> "Override":
        """Reads `table.key=value`, where the value is TOML or a bare word."""
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {text}: expected table.key=value")
        try:
            return cls(key.strip(), tomllib.loads(f"value = {value}")["value"], text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            if value.lstrip().startswith(("[", "{", '"', "'")):
                hint = syntax_hint(text.partition("\n")[0])
                raise InputError(f"--set {text}: the value is not valid TOML: {error}{hint}") from None
        return cls(key.strip(), value.strip(), text)  # shells strip the quotes of a bare word

    def as_text(self) -> str:
        """The string that `--set` takes for it."""
        if self.typed is not None:
            return self.typed
        import tomlkit  # which loading does not otherwise need

        holder = tomlkit.array()  # inside an array, tables are written on one line
        holder.append(self.value)
        return f"{self.key}={holder.item(0).as_string()}"

    def apply(self, document: Document) -> None:
        """Sets the value in the document, and makes any table that is missing on the way to it."""
        *parents, last = _KEY_PART.findall(self.key) or [self.key]
        node: Any = document
        try:
            for part in parents:
                subscript = _subscript(node, part)
                if isinstance(node, dict) and node.get(subscript) is None:  # a loaded scenario holds nulls
                    node[subscript] = {}
                node = node[subscript]
            node[_subscript(node, last)] = self.value
        except (AttributeError, IndexError, TypeError, ValueError):
            hint = "a repeated table takes an index from 0, as in sphere[0].radius"
            raise InputError(f"--set {self.as_text()}: there is no `{self.key}`; {hint}") from None


def parse_overrides(overrides: Overrides) -> list[Override]:
    """Reads either form. A dict inside the dict changes only the keys that it names."""
    if isinstance(overrides, Mapping):
        return list(_from_mapping(overrides, ""))
    texts = [overrides] if isinstance(overrides, str) else list(overrides or ())
    if not all(isinstance(text, str) for text in texts):
        raise InputError('overrides are a dict such as {"filter.buffer": 0.1}, or strings such as "filter.buffer=0.1"')
    return [Override.parse(text) for text in texts]


def as_texts(overrides: Overrides) -> list[str]:
    """Either form as `--set` strings, for a command that a person can repeat."""
    return [override.as_text() for override in parse_overrides(overrides)]


def _subscript(node: object, part: str) -> int | str:
    return int(part) if isinstance(node, list) else part.strip('"')


def _from_mapping(table: Mapping[str, Any], prefix: str) -> Iterator[Override]:
    for name, value in table.items():
        key = prefix + (json.dumps(name) if prefix == "twin.params." else str(name))  # those names hold a dot
        if isinstance(value, Mapping) and value:
            yield from _from_mapping(value, f"{key}.")
            continue
        try:
            yield Override(key, _with_toml_types(msgspec.to_builtins(value, enc_hook=_to_builtin)))
        except (TypeError, RecursionError):
            raise InputError(f"{key}: a setting cannot be {value!r:.80}") from None


def _to_builtin(value: object) -> object:
    """Converts the types that a notebook has and msgspec does not know."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, PathLike):
        return fspath(value)
    if type(value).__module__.startswith("sympy."):
        return str(value)
    raise TypeError


def _with_toml_types(value: object) -> object:
    """TOML has no tuples and no None. A key whose value is None is left out, and any other None is a TypeError."""
    if isinstance(value, dict):
        return {str(name): _with_toml_types(item) for name, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_with_toml_types(item) for item in value]
    if value is None:
        raise TypeError
    return value
