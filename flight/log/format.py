"""What a flight log holds."""

from typing import Any

import msgspec

from flight.records import Event, Outcome, Tick
from flight.settings.scenario import Scenario

LOG_VERSION = 2
PROFILE = "cfsafe"
MAGIC = b"\x89MCAP0\r\n"


class Header(msgspec.Struct):
    log_version: int
    scenario: Scenario
    info: dict[str, str]  # link, firmware and package versions


TOPICS: dict[str, type] = {"/header": Header, "/tick": Tick, "/event": Event, "/outcome": Outcome}


def json_schema(record: type) -> bytes:
    """Plain types only: Foxglove follows no $ref, anyOf or prefixItems."""
    schema = msgspec.json.schema(record)

    def plain(node: dict[str, Any]) -> dict[str, Any]:
        if "$ref" in node:
            return plain(schema["$defs"][node["$ref"].rsplit("/", 1)[1]])
        if "anyOf" in node:
            return plain(next(option for option in node["anyOf"] if option.get("type") != "null"))
        kind = node.get("type", "string")
        if kind == "object":
            return {"type": kind, "properties": {k: plain(v) for k, v in node.get("properties", {}).items()}}
        if kind == "array":
            return {"type": kind, "items": plain(node.get("items") or node["prefixItems"][0])}
        return {"type": kind}

    return msgspec.json.encode(plain(schema))
