"""What a flight log holds."""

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
_OF_EACH_DRONE = "/tick", "/event", "/outcome", "/trail"


def topic_of(topic: str, drone: str) -> str:
    """One of several drones has its own, such as /tick/NAME. A lone drone has no name."""
    return f"{topic}/{drone}" if drone else topic


def truth_name(drone: str, file: str = "truth.csv") -> str:
    """Of the twin's true path beside a log: truth-NAME.csv for one of several drones."""
    return f"{Path(file).stem}-{drone}{Path(file).suffix}" if drone else file


def topics(scenario: Scenario) -> dict[str, type]:
    """With several drones, /outcome is that of the whole flight."""
    shared = {topic: kind for topic, kind in TOPICS.items() if topic == "/outcome" or topic not in _OF_EACH_DRONE}
    own = {topic_of(topic, drone.name): TOPICS[topic] for drone in scenario.drone for topic in _OF_EACH_DRONE}
    return shared | own if own else TOPICS


def schema_name(record: type) -> str:
    """Foxglove knows what it can draw by this name."""
    return f"{'foxglove' if record.__module__ == foxglove.__name__ else PROFILE}.{record.__name__}"


def json_schema(record: type, keys: Mapping[str, Iterable[str]]) -> bytes:
    """Plain types only: Foxglove follows no $ref, anyOf or prefixItems, and refuses arrays of arrays.

    Those, such as the waypoints, stay in the messages and are not declared, which JSON Schema allows.
    `keys` gives the keys that a dictionary will have, by the name of its field, so that they can be plotted.
    """
    schema = msgspec.json.schema(record)

    def plain(node: dict[str, Any], name: str) -> dict[str, Any] | None:
        if "$ref" in node:
            return plain(schema["$defs"][node["$ref"].rsplit("/", 1)[1]], name)
        if "anyOf" in node:
            return plain(next(option for option in node["anyOf"] if option.get("type") != "null"), name)
        kind = node.get("type", "string")
        if kind == "object":
            values = node.get("additionalProperties")
            fields = dict.fromkeys(keys.get(name, ()), values) if values else node.get("properties", {})
            return {"type": kind, "properties": {k: own for k, v in fields.items() if (own := plain(v, k))}}
        if kind == "array":
            items = plain(node.get("items") or node["prefixItems"][0], name)
            return {"type": kind, "items": items} if items and items["type"] != "array" else None
        return {"type": kind}

    return msgspec.json.encode(plain(schema, ""))
