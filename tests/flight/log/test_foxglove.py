"""What other programs find in a flight log, read with the stock MCAP reader and Foxglove's own message classes."""

import importlib
import json
import math

import numpy as np
import pytest
from google.protobuf import json_format
from mcap.reader import make_reader

from cfsafe.flight.log import FlightLogWriter, read_flight_log
from cfsafe.flight.records import Sighting
from cfsafe.flight.settings.loading import load_scenario

OBSTACLES = (
    "sphere=[{center=[0,0,1], radius=0.35, margin=0.15},"
    " {center=[0,2,1], radius=0.1, path=[[4,1,2,1]]},"
    " {center=[0,-2,2], radius=0.1, body='wand', max_speed=0.2, max_acceleration=0.5}]",
    "box=[{center=[1,-1.5,0.5], size=[0.4,0.6,1], yaw_deg=30, margin=0.1}]",
    "position={source='mocap', body='drone'}",
    "log.variables=['pm.vbat']",
)
BLIND = range(300, 400)  # ticks


@pytest.fixture(scope="module")
def flight(rehearsal_folder, tmp_path_factory):
    """A rehearsal's ticks among more obstacles: its scenario, ticks, schemas by topic, and messages by topic."""
    log = read_flight_log(rehearsal_folder / "flight.mcap")
    path = tmp_path_factory.mktemp("log") / "flight.mcap"
    scenario = load_scenario("sphere", OBSTACLES)
    ticks = list(log.ticks())
    with FlightLogWriter(path, scenario, log.info, realtime=False) as writer:
        for index, tick in enumerate(ticks):
            tick.inputs.bodies = {"wand": Sighting(tick.inputs.clock, (0.1 * tick.inputs.t, 1.0, 0.5))}
            tick.inputs.drone.variables = {"pm.vbat": 3.9}
            tick.inputs.pose.healthy = index not in BLIND
            if index in range(500, 510):
                tick.inputs.pose.position = (math.nan, 0.0, 0.0)
            writer.record(tick)
        writer.finish(log.outcome)
    schemas = {}
    messages = {}
    with path.open("rb") as file:
        for schema, channel, message in make_reader(file, validate_crcs=True).iter_messages():
            assert schema.encoding == "jsonschema"
            assert channel.message_encoding == "json"
            schemas[channel.topic] = schema.name, json.loads(schema.data)
            messages.setdefault(channel.topic, []).append((message.log_time, json.loads(message.data)))
    return scenario, ticks, schemas, messages


def assert_plain(node):
    """The subset of JSON Schema that the parser of Foxglove's open fork, Lichtblick, takes."""
    assert node["type"] in ("object", "array", "string", "number", "integer", "boolean")
    assert node.keys() == {"type", *{"object": ["properties"], "array": ["items"]}.get(node["type"], [])}
    if node["type"] == "array":
        assert node["items"]["type"] != "array"
    for child in [node["items"]] if node["type"] == "array" else node.get("properties", {}).values():
        assert_plain(child)


def undeclared(value, node, where=""):
    """Checks the types of what the schema declares, and lists the rest."""
    kinds = {"object": dict, "array": list, "string": str, "number": int | float, "integer": int, "boolean": bool}
    assert value is None or isinstance(value, kinds[node["type"]]), where
    if isinstance(value, list):
        return {name for item in value for name in undeclared(item, node["items"], where)}
    fields = node.get("properties")
    found = set()
    for key, member in value.items() if isinstance(value, dict) else ():
        found |= undeclared(member, fields[key], f"{where}.{key}") if key in fields else {f"{where}.{key}"}
    return found


def test_schemas_are_plain_and_leave_out_only_tables_of_rows(flight):
    *_, schemas, messages = flight
    assert schemas.keys() == {"/header", "/tick", "/event", "/outcome", "/scene", "/trail", "/tf"}
    for topic, (_, schema) in schemas.items():
        assert_plain(schema)
        left_out = set().union(*(undeclared(message, schema) for _, message in messages[topic][::20]))
        assert topic == "/header" or not left_out
    header = messages["/header"][0][1]
    assert ".scenario.mission.waypoints" in undeclared(header, schemas["/header"][1])
    assert header["scenario"]["mission"]["waypoints"] == [[-1.5, 0, 1], [1.5, 0, 1]]


def as_protobuf(value, descriptor):
    """Requires every field. Foxglove's JSON schemas spell times as sec and nsec, and protobuf as a string."""
    if descriptor.name in ("Timestamp", "Duration"):
        assert value.keys() == {"sec", "nsec"}
        assert 0 <= value["nsec"] < 1e9
        return "0s" if descriptor.name == "Duration" else "1970-01-01T00:00:00Z"
    assert value.keys() == set(descriptor.fields_by_name)
    converted = {}
    for field in descriptor.fields:
        member = value[field.name]
        kind = field.message_type
        assert member is not None
        if kind is not None:
            member = [as_protobuf(m, kind) for m in member] if field.is_repeated else as_protobuf(member, kind)
        converted[field.name] = member
    return converted


@pytest.mark.parametrize("topic", ["/scene", "/trail", "/tf"])
def test_the_scene_and_transforms_are_foxgloves_published_messages(flight, topic):
    *_, schemas, messages = flight
    package, name = schemas[topic][0].split(".")
    published = getattr(importlib.import_module(f"foxglove_schemas_protobuf.{name}_pb2"), name)
    assert published.DESCRIPTOR.full_name == f"{package}.{name}"
    for _, message in messages[topic]:
        assert json_format.ParseDict(as_protobuf(message, published.DESCRIPTOR), published()).ByteSize()


def points(primitive):
    return np.array([[point[axis] for axis in "xyz"] for point in primitive["points"]])


def test_each_thing_is_drawn_where_it_was(flight):
    scenario, ticks, _, messages = flight
    ((start, scene),) = messages["/scene"]
    entities = {entity["id"]: entity for entity in scene["entities"]}
    assert entities.keys() == {"drone", *scenario.named_barriers()}
    assert all(entity["frame_locked"] for entity in entities.values())
    for name in ("sphere[0]", "box[0]"):
        surface = points(entities[name]["triangles"][-1])
        assert entities[name]["frame_id"] == "world"
        assert scenario.named_barriers()[name].clearance(np.zeros(len(surface)), surface) == pytest.approx(0, abs=1e-3)
    for name in ("sphere[1]", "sphere[2]"):
        assert entities[name]["frame_id"] == name
        radius = 0.1 + scenario.drone_radius
        assert np.linalg.norm(points(entities[name]["triangles"][-1]), axis=1) == pytest.approx(radius, abs=1e-3)

    assert len(messages["/tf"]) == pytest.approx(len(ticks) / 4, abs=2)
    for stamp, message in messages["/tf"]:
        index = round((stamp - start) / 1e7)
        inputs = ticks[index].inputs
        frames = {frame["child_frame_id"]: frame for frame in message["transforms"]}
        places = {name: tuple(frame["translation"][axis] for axis in "xyz") for name, frame in frames.items()}
        assert {10**9 * f["timestamp"]["sec"] + f["timestamp"]["nsec"] for f in frames.values()} == {stamp}
        assert places["sphere[1]"] == scenario.sphere[1].middle(inputs.t)
        assert places["sphere[2]"] == inputs.bodies["wand"].position  # not the scenario's, which is the twin's
        if index in BLIND or math.isnan(inputs.pose.position[0]):
            assert "drone" not in frames
        else:
            assert places["drone"] == inputs.pose.position
            assert tuple(frames["drone"]["rotation"][axis] for axis in "xyzw") == inputs.pose.attitude
