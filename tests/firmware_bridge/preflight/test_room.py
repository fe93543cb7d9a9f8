"""What pre-flight says of a Lighthouse room, and does for an onboard filter that started wrong."""

import math
import struct

import pytest
from cflib.crazyflie.mem.lighthouse_memory import LighthouseBsGeometry

from cfsafe.firmware_bridge.link.cflib_session import CflibSession
from cfsafe.firmware_bridge.link.stations import read_stations
from cfsafe.firmware_bridge.link.telemetry import Telemetry
from cfsafe.firmware_bridge.preflight.position_checks import has_converged
from cfsafe.flight.records import Pose
from tests.firmware_bridge.altered_twin import served
from tests.firmware_bridge.preflight.test_preflight import by_name, connected
from tests.support import fly

TRIPODS = "twin.stations=[[-2.8,-2.8,2],[2.8,2.8,2]]"


@pytest.mark.parametrize(
    ("waypoints", "message"),
    [
        ("[[-1.5,0,1],[1.5,0,1]]", "is good"),
        ("[[-1.5,0,2],[-1.5,1.5,2]]", "it is level with them"),
        ("[[-1.5,0,1.8],[1.5,0,1.8]]", "at (0.0, 0.0, 1.8) the flight is nearly in line"),
    ],
)
def test_the_stations_geometry_is_judged_along_the_flight(waypoints, message):
    with connected(TRIPODS, f"mission.waypoints={waypoints}") as (_, connection):
        check = by_name(connection)["stations"]
    assert check.passed
    assert message in check.found
    assert check.warns == (message != "is good")


def test_a_figure_counts_as_part_of_the_flight_and_a_rehearsal_warns_of_it():
    circle = "nominal={kind='circle', center=[0,0,1.9], radius=0.5, period=8, duration=2}"
    (message,) = fly(TRIPODS, "sphere=[]", "mission.waypoints=[[-1.5,0,1]]", circle)[0].outcome.warnings
    assert message.startswith("stations: poor Lighthouse geometry")


@pytest.mark.parametrize("silent", ["describe", "read"])
def test_a_drone_that_does_not_tell_its_geometry_still_flies(monkeypatch, silent):
    monkeypatch.setattr(f"cfsafe.sim.twin.onboard.memories.Memories.{silent}", lambda *_: None)
    with connected() as (_, connection):
        checks = by_name(connection)
    assert all(check.passed for check in checks.values())
    assert "not checked" in checks["stations"].found


def test_the_twins_geometry_is_laid_out_as_cflib_expects():
    with connected(TRIPODS) as (twin, _):
        geometry = LighthouseBsGeometry()
        geometry.set_from_mem_data(twin.drone.memories.read(struct.pack("<BIB", 0, 0x100, 49))[6:])
    forward = [row[0] for row in geometry.rotation_matrix]
    assert geometry.valid
    assert geometry.origin == pytest.approx((2.8, 2.8, 2))
    assert forward == pytest.approx((-0.661, -0.661, -0.354), abs=0.002)


@pytest.mark.usefixtures("lockstep")
def test_the_stations_are_read_through_cflib():
    with served(TRIPODS) as (_, uri, _):
        session = CflibSession(uri)
        try:
            assert read_stations(session, 0b10) == {0b10: pytest.approx((2.8, 2.8, 2))}
            assert read_stations(session, 0b101) is None
        finally:
            session.close()


def test_stations_that_disagree_are_warned_of():
    def warnings(gap):
        checks = []
        for seed in range(40):
            with connected(f"twin.ray_gap={gap}", seed=seed) as (_, connection):
                checks.append(by_name(connection).get("rays"))
        return sum(check is None or check.warns for check in checks)  # or it was refused, as it wanders so

    assert warnings(0.004) == 0
    assert warnings(0.04) >= 12


@pytest.mark.parametrize("source", ["lighthouse", "onboard"])
def test_an_onboard_filter_that_started_upside_down_is_reset(source, monkeypatch):
    with connected(f"position.source={source}") as (twin, connection):
        # Held so until it is reset, as the firmware's can be for half a minute.
        kalman = twin.drone._estimator["kalman"]
        take_readings = twin.drone.take_readings
        apply = twin.drone.apply_parameters
        resets = []

        def upside_down():
            if not any(resets):
                kalman["attitude"] = kalman["folded"] = 1, 0, 0, 0
            take_readings()

        def recording_resets():
            resets.append(twin.drone.params.values["kalman.resetEstimation"])
            apply()

        monkeypatch.setattr(twin.drone, "take_readings", upside_down)
        monkeypatch.setattr(twin.drone, "apply_parameters", recording_resets)
        assert connection.preflight().passed
        assert sum(resets) == 1


def report_position(monkeypatch, change):
    """The drone reports `change(seconds since its first report, x, y, z)`, in mm."""
    take = Telemetry._on_state
    first = []

    def changed(telemetry, timestamp, values, arrival):
        first.append(arrival)
        take(telemetry, timestamp, [*change(arrival - first[0], *values[:3]), *values[3:]], arrival)

    monkeypatch.setattr(Telemetry, "_on_state", changed)


@pytest.mark.parametrize("depth", [400, 3000], ids=["just under the floor", "far under it"])
def test_an_onboard_filter_that_settles_under_the_floor_is_reset(monkeypatch, depth):
    resets = []
    report_position(monkeypatch, lambda t, x, y, z: (x, y, z if any(resets) else z - depth))
    with connected() as (twin, connection):
        apply = twin.drone.apply_parameters

        def recording_resets():
            resets.append(twin.drone.params.values["kalman.resetEstimation"])
            apply()

        monkeypatch.setattr(twin.drone, "apply_parameters", recording_resets)
        assert connection.preflight().passed
    assert sum(resets) == 1


@pytest.mark.parametrize(("seconds", "passes"), [(5.0, True), (60.0, False)])
def test_an_onboard_filter_that_settles_slowly_is_waited_for(monkeypatch, seconds, passes):
    report_position(monkeypatch, lambda t, x, y, z: (x + 150 * min(t - seconds, 0.0), y, z))
    with connected() as (_, connection):
        assert by_name(connection)["estimator"].passed == passes


def test_a_filter_that_swings_through_its_place_has_not_settled():
    def poses(speed):
        return [Pose(0.01 * i, (0.01 * math.sin(i), 0, 0), (0, 0, 0, 1), (speed, 0, 0)) for i in range(45)]

    assert has_converged(poses(0.01))
    assert not has_converged(poses(0.2))


@pytest.mark.parametrize(("seconds", "passes"), [(2.0, True), (60.0, False)])
def test_an_estimate_that_keeps_its_millimetre_for_a_moment_is_not_frozen(monkeypatch, seconds, passes):
    take_health = Telemetry._on_health

    def standing_still(telemetry, timestamp, values, arrival):
        take_health(telemetry, timestamp, [*values[:4], 0.0, *values[5:]], arrival)  # no velocity along y

    monkeypatch.setattr(Telemetry, "_on_health", standing_still)
    report_position(monkeypatch, lambda t, x, y, z: (x, 0 if t < seconds else y + 1, z))
    with connected() as (_, connection):
        assert by_name(connection)["live pose"].passed == passes


def test_a_sound_onboard_filter_is_left_alone(monkeypatch):
    with connected() as (twin, connection):
        written_indices = []
        write = twin.drone.params.write

        def recording_write(payload):
            written_indices.append(payload[:2])
            return write(payload)

        monkeypatch.setattr(twin.drone.params, "write", recording_write)
        assert connection.preflight().passed
        reset = list(twin.drone.params.values).index("kalman.resetEstimation")
    assert written_indices
    assert struct.pack("<H", reset) not in written_indices
