"""Every file that a release wrote still opens, whole."""

import json
import tomllib

import msgspec
import pytest
from mcap.reader import make_reader

from cfsafe import InputError, replay, verify
from cfsafe.flight.log import LOG_VERSION, FlightLogWriter, read_flight_log, writer
from cfsafe.flight.settings.loading import load_scenario, load_vehicle
from tests.support import ROOT

RELEASED = ROOT / "tests" / "released"
SAMPLES = sorted(path for path in RELEASED.iterdir() if path.name != "README.md")


def assert_holds(kept, written, where=""):
    """All that was written is still there, with its value. Newer fields may have joined it."""
    if isinstance(written, dict):
        for key, value in written.items():
            assert key in kept, f"{where}.{key} is lost"
            assert_holds(kept[key], value, f"{where}.{key}")
    elif isinstance(written, list):
        assert len(kept) == len(written), where
        for kept_item, written_item in zip(kept, written, strict=True):
            assert_holds(kept_item, written_item, where)
    else:
        assert kept == written, where


def plain(record):
    return json.loads(msgspec.json.encode(record))


def check_flight(path, version):
    with path.open("rb") as file:
        messages = [(channel.topic, json.loads(m.data)) for _, channel, m in make_reader(file).iter_messages()]
    written = {name: [data for topic, data in messages if topic == name] for name, _ in dict(messages).items()}
    log = read_flight_log(path)
    assert_holds(plain([{"log_version": log.version, "scenario": log.scenario, "info": log.info}]), written["/header"])
    for name, part in log.by_drone().items():
        ticks = list(part.ticks())
        suffix = f"/{name}" if name else ""
        assert_holds(plain(ticks), written[f"/tick{suffix}"])
        assert_holds(plain([part.outcome]), written[f"/outcome{suffix}"])
        assert sum(tick.decision.filtering is not None for tick in ticks) > 100
        assert not part.damage
    assert log.version == version
    assert verify(path).verdict == "safe"


def check_scenario(path, version):
    written = tomllib.loads(path.read_text("utf-8"))
    if isinstance(written.get("vehicle"), str):
        del written["vehicle"]  # a name, which loading replaces by that file's content
    assert_holds(plain(load_scenario(path)), written | {"version": version})


def check_vehicle(path, version):
    assert_holds(plain(load_vehicle(path)), tomllib.loads(path.read_text("utf-8")) | {"version": version})


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_a_released_sample_opens_whole(path):
    kind, version, *_ = path.stem.split("-")
    {"flight": check_flight, "scenario": check_scenario, "vehicle": check_vehicle}[kind](path, int(version))


def test_every_log_format_has_its_sample():
    assert {f"flight-{version}.mcap" for version in range(1, LOG_VERSION + 1)} <= {path.name for path in SAMPLES}


def test_a_later_format_is_refused_by_name(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "LOG_VERSION", LOG_VERSION + 1)
    with FlightLogWriter(tmp_path / "later.mcap", load_scenario(), {}, realtime=False):
        pass
    with pytest.raises(InputError, match=f"log format {LOG_VERSION + 1} needs a newer cfsafe"):
        read_flight_log(tmp_path / "later.mcap")


def test_a_log_without_inertial_data_is_still_replayed_through_the_filter(reference_data):
    stretches = replay(
        reference_data / "firmware-flights" / "occlusion-stale-sweep.mcap", ["filter.buffer=0.3"]
    ).differences
    assert any(stretch.phase == "mission" and stretch.max_acceleration_difference > 1 for stretch in stretches)
