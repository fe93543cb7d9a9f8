"""What a flight log holds: its topics, their records and their schemas, and the names of its files."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import msgspec

from cfsafe.flight.log import foxglove
from cfsafe.flight.records import Event, Outcome, Tick
from cfsafe.flight.settings.scenario import Scenario

LOG_VERSION = 4
LOG_NAME = "flight.mcap"  # in a flight's folder
PROFILE = "cfsafe"
MAGIC = b"\x89MCAP0\r\n"


class Header(msgspec.Struct):
    """A log's first message."""

    log_version: int
    scenario: Scenario
    info: dict[str, str]  # link, firmware and package versions


TOPICS: dict[str, type] = {
    "/header": Header,
    "/tick": Tick,
    "/event": Event,
    "/outcome": Outcome,
    "/scene": foxglove.SceneUpdate,
    "/trail": foxglove.SceneUpdate,
    "/tf": foxglove.FrameTransforms,
}
_DRONE_TOPICS = ("/tick", "/event", "/outcome", "/trail")  # each of several drones has its own


def topic_of(topic: str, drone: str) -> str:
    """A drone's topic, such as /tick/NAME for one of several. A lone drone has no name, and takes the plain topic."""
    return f"{topic}/{drone}" if drone else topic


def truth_name(drone: str, file: str = "truth.csv") -> str:
    """The name of the file beside a log with the twin's true path: truth-NAME.csv for one of several drones."""
    return f"{Path(file).stem}-{drone}{Path(file).suffix}" if drone else file


def topics(scenario: Scenario) -> dict[str, type]:
    """The topics of a scenario's log, with their records. With several drones, /outcome is that of the whole flight."""
    if not scenario.drone:
        return TOPICS
    shared = {topic: record for topic, record in TOPICS.items() if topic == "/outcome" or topic not in _DRONE_TOPICS}
    per_drone = {topic_of(topic, drone.name): TOPICS[topic] for drone in scenario.drone for topic in _DRONE_TOPICS}
    return shared | per_drone


def schema_name(record: type) -> str:
    """The name of a record's schema, by which Foxglove knows what it can draw."""
    package = "foxglove" if record.__module__ == foxglove.__name__ else PROFILE
    return f"{package}.{record.__name__}"


def json_schema(record: type, keys: Mapping[str, Iterable[str]]) -> bytes:
    """A record's JSON schema in plain types, since Foxglove follows no $ref, anyOf or prefixItems.

    Foxglove refuses arrays of arrays. Those, such as the waypoints, stay in the messages and are not declared, which
    JSON Schema allows.
    `keys` gives the keys that a dictionary will have, by the name of its field, so that they can be plotted.
    """
    schema = msgspec.json.schema(record)

    def plain(node: dict[str, Any], name: str) -> dict[str, Any] | None:
        """The plain schema of the field of that name, or None if it cannot be declared."""
        if "$ref" in node:
            return plain(schema["$defs"][node["$ref"].rsplit("/", 1)[1]], name)
        if "anyOf" in node:
            return plain(next(option for option in node["anyOf"] if option.get("type") != "null"), name)
        kind = node.get("type", "string")
        if kind == "object":
            value_schema = node.get("additionalProperties")  # only a dictionary has one
            fields = dict.fromkeys(keys.get(name, ()), value_schema) if value_schema else node.get("properties", {})
            properties = {key: plain(field, key) for key, field in fields.items()}
            return {"type": kind, "properties": {key: field for key, field in properties.items() if field is not None}}
        if kind == "array":
            items = plain(node.get("items") or node["prefixItems"][0], name)
            return {"type": kind, "items": items} if items and items["type"] != "array" else None
        return {"type": kind}

    return msgspec.json.encode(plain(schema, ""))
