"""How a flight's settings differ from the defaults, and from those of other flights."""

import json
import typing
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from msgspec import NODEFAULT, Struct

from cfsafe.api.examined import VerifiedFlight
from cfsafe.flight.errors import InputError
from cfsafe.flight.log import read_flight_log
from cfsafe.flight.log.format import LOG_NAME
from cfsafe.flight.settings.control import FilterSettings, default_buffer
from cfsafe.flight.settings.loading import DEFAULT_VEHICLE, load_vehicle, shipped_folder
from cfsafe.flight.settings.scenario import Scenario

ABSENT = "none"
_MAX_VALUE_LENGTH = 300  # characters in a table
_MAX_LENGTH_IN_LABEL = 32  # characters
_ALWAYS_NAMED = 2  # so few differences are all named in a label, even if one would tell the flights apart
_PREFERRED_KEYS = ("filter.", "nominal.kind", "vehicle.name", "uri")  # preferred in labels, in this order


class Setting(NamedTuple):
    """One key of a scenario."""

    key: str  # as `--set` spells it
    value: Any
    default: Any  # NODEFAULT if it has to be given
    unit: str


def changed_settings(scenario: Scenario) -> list[tuple[str, str, str, str]]:
    """Key, value, default and unit of each setting that is not at its default."""
    defaults = {
        "vehicle": load_vehicle(shipped_folder() / "vehicles" / f"{DEFAULT_VEHICLE}.toml"),
        "filter": FilterSettings(buffer=default_buffer(scenario.position.source, scenario.position.tracking)),
    }
    return [
        (key, shortened(_text(value)), "" if default is NODEFAULT else _text(default), unit)
        for key, value, default, unit in _settings(scenario, defaults)
        if value != default
    ]


def differences(flights: Sequence[VerifiedFlight]) -> dict[str, list[str]]:
    """Each key on which our own logs disagree, with each flight's value. Another tool's log has empty ones."""
    facts_by_flight = [_facts(flight) for flight in flights]
    keys = dict.fromkeys(key for facts in facts_by_flight for key in facts)
    table = {key: [facts.get(key, ABSENT) if facts else "" for facts in facts_by_flight] for key in keys}
    return {key: values for key, values in table.items() if len(set(values) - {""}) > 1}


def labels(flights: Sequence[VerifiedFlight]) -> list[str]:
    """A different name for each flight: by its settings if they tell it apart, else by its file."""
    if all(flight.name and flight.path == flights[0].path for flight in flights):
        return [flight.name for flight in flights]
    table = differences(flights)
    keys = _distinguishing_keys(table)
    by_settings = [
        ", ".join(f"{key} = {shortened(table[key][index], _MAX_LENGTH_IN_LABEL)}" for key in keys) if flight.own else ""
        for index, flight in enumerate(flights)
    ]
    paths = [flight.path for flight in flights]
    are_of_one_file = len(paths) > 1 and len(set(paths)) == 1  # as with the twin's truth beside its log
    names = []
    for flight, settings in zip(flights, by_settings, strict=True):
        parts = [flight.name, settings]
        if not settings or by_settings.count(settings) > 1:
            parts.append(flight.track.source if are_of_one_file else _unique_tail(flight.path, paths))
        names.append(", ".join(filter(None, parts)))
    return [name if names.count(name) == 1 else f"{name} ({index + 1})" for index, name in enumerate(names)]


def shortened(text: str, length: int = _MAX_VALUE_LENGTH) -> str:
    return text if len(text) <= length else f"{text[: length - 1]}…"


def _distinguishing_keys(table: dict[str, list[str]]) -> list[str]:
    """A few keys of a table of differences that tell the flights apart as well as all do, chosen greedily."""

    def rank(key: str) -> tuple[bool, int]:
        is_too_long = max(map(len, table[key])) > _MAX_LENGTH_IN_LABEL
        matches = (place for place, prefix in enumerate(_PREFERRED_KEYS) if key.startswith(prefix))
        return is_too_long, next(matches, len(_PREFERRED_KEYS))

    def count_distinct(keys: list[str]) -> int:
        return len(set(zip(*(table[key] for key in keys), strict=True)))

    candidates = sorted(table, key=rank)
    if len(candidates) <= _ALWAYS_NAMED:
        return candidates
    # An obstacle that only some flights had explains more than any other setting, so it is always named.
    chosen = [key for key in candidates if key.endswith(("].center", "].start")) and ABSENT in table[key]][:1]
    while count_distinct(chosen) < count_distinct(candidates):
        chosen.append(max(candidates, key=lambda key: count_distinct([*chosen, key])))
    return chosen


def _unique_tail(path: Path, paths: list[Path]) -> str:
    """The shortest end of a path that no other has. Our logs all have one name, so their folder is given too."""
    parts = path.absolute().parts
    others = [other.absolute().parts for other in paths if other != path]
    shortest = 2 if path.name == LOG_NAME else 1
    for length in range(shortest, len(parts)):
        if all(other[-length:] != parts[-length:] for other in others):
            return str(Path(*parts[-length:]))
    return str(path.absolute())


def _facts(flight: VerifiedFlight) -> dict[str, str]:
    """A flight's settings, URI and seed as text. Another tool's log has none."""
    if flight.own is None:
        return {}
    log = read_flight_log(flight.path) if flight.drones else flight.own.log  # not the part of the worst drone
    settings = {setting.key: _text(setting.value) or '""' for setting in _settings(log.scenario, {})}
    return settings | {key: log.info.get(key) or ABSENT for key in ("uri", "seed")}


def _settings(table: Struct, defaults: dict[str, Any], prefix: str = "") -> Iterator[Setting]:
    """Every setting in a table and in the tables within it. `defaults` replace those of the table's own fields."""
    for field in msgspec.structs.fields(table):
        key = prefix + field.encode_name
        value = getattr(table, field.name)
        default = defaults.get(field.name, field.default)
        if isinstance(value, Struct):
            inner_defaults = msgspec.structs.asdict(default) if isinstance(default, Struct) else {}
            yield from _settings(value, inner_defaults, f"{key}.")
        elif isinstance(value, tuple) and value and isinstance(value[0], Struct):
            for index, member in enumerate(value):
                yield from _settings(member, {}, f"{key}[{index}].")
        elif value != () or default != ():  # an empty list reads as absent
            yield Setting(key, value, value if _is_derived(table, field) else default, _unit(field.type))


def _is_derived(table: Struct, field: msgspec.structs.FieldInfo) -> bool:
    """Whether the table would have filled in this very value, had the key been left out."""
    if field.default is not None or getattr(table, field.name) is None:
        return False
    try:
        return type(table)(**msgspec.structs.asdict(table) | {field.name: None}) == table
    except (InputError, ValueError):
        return False


def _unit(annotation: Any) -> str:
    """The unit that a field's type is annotated with, at any depth."""
    if isinstance(annotation, msgspec.Meta):
        return str((annotation.extra or {}).get("unit", ""))
    return next(filter(None, map(_unit, typing.get_args(annotation))), "")


def _text(value: Any) -> str:
    if value is None or value == ():
        return ABSENT
    return value if isinstance(value, str) else json.dumps(msgspec.to_builtins(value), ensure_ascii=False)
