"""Overrides that are given as Python values, in the form that `--set` takes."""

import json
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike, fspath
from typing import Any

import msgspec
import numpy as np

from cfsafe.flight.errors import InputError

Overrides = Mapping[str, Any] | Sequence[str] | None


def as_texts(overrides: Overrides) -> list[str]:
    """A dict inside the dict changes only the keys that it names."""
    if isinstance(overrides, Mapping):
        return list(_flattened(overrides, ""))
    texts = [overrides] if isinstance(overrides, str) else list(overrides or ())
    if not all(isinstance(text, str) for text in texts):
        raise InputError('overrides are a dict such as {"filter.buffer": 0.1}, or strings such as "filter.buffer=0.1"')
    return texts


def _flattened(table: Mapping[str, Any], prefix: str) -> Iterator[str]:
    for name, value in table.items():
        key = prefix + (json.dumps(name) if prefix == "twin.params." else str(name))  # those names hold a dot
        if isinstance(value, Mapping) and value:
            yield from _flattened(value, f"{key}.")
            continue
        try:
            yield f"{key}={_toml(msgspec.to_builtins(value, enc_hook=_plain))}"
        except (TypeError, RecursionError):
            raise InputError(f"{key}: a setting cannot be {value!r:.80}") from None


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, PathLike):
        return fspath(value)
    if type(value).__module__.startswith("sympy."):
        return str(value)
    raise TypeError


def _toml(value: object) -> str:
    if isinstance(value, dict):
        pairs = (f"{_toml(name)}={_toml(each)}" for name, each in value.items() if each is not None)
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if value is None:
        raise TypeError
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
