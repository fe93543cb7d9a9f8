"""What is made of the drone's log blocks."""

import math
import struct
from types import SimpleNamespace

import pytest

from cfsafe.firmware_bridge.link.extra_variables import ExtraVariables, plan_blocks
from cfsafe.firmware_bridge.link.telemetry import Telemetry
from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.flight.settings.log import LogSettings
from cfsafe.flight.vectors import GRAVITY

FLYING = 0x10
LEVEL = 3 << 30


class FakeDrone:
    """A Session that sends each block from named values."""

    connected = True

    def __init__(self, lighthouse=True, offered=("pm.vbatMV", "pm.state")):
        self.log_types = dict.fromkeys(offered, "H")
        self._blocks = []
        self._time = 0
        self.round_trips = []
        self.telemetry = Telemetry(self, lighthouse, lambda: 0.0, LogSettings())

    def ping(self):
        self.round_trips.append(0.01)

    def start_log(self, variables, period_ms, callback):
        self._blocks.append((variables, callback))

    def send(self, sigma=0.003, info=FLYING, status=2, stations=0b11, power=0, gyro=0.0, times=1):
        values = {f"kalman.var{axis}": sigma**2 for axis in "XYZ"} | {"stateEstimateZ.quat": LEVEL, "acc.z": 1.0}
        values |= {"supervisor.info": info, "lighthouse.status": status, "lighthouse.bsActive": stations}
        values |= {"pm.vbatMV": 3900, "pm.state": power, "gyro.z": gyro}
        for _ in range(times):
            self._time += 10
            for variables, callback in self._blocks:
                callback(self._time, [values.get(name, 0) for name, _ in variables], self._time / 1e3)
        return self.telemetry.pose


@pytest.mark.parametrize(
    ("bit", "field"),
    [(1, "armed"), (3, "can_fly"), (4, "flying"), (5, "tumbled"), (6, "locked"), (7, "tumbled"), (11, "locked")],
)
def test_supervisor_bits(bit, field):
    drone = FakeDrone()
    drone.send(info=1 << bit)
    flags = ("armed", "can_fly", "flying", "tumbled", "locked")
    assert [name for name in flags if getattr(drone.telemetry.status(), name)] == [field]


def test_a_battery_is_read_only_where_the_firmware_has_one():
    real = FakeDrone()
    simulated = FakeDrone(offered=())
    for drone in (real, simulated):
        drone.send(power=3)
    status = real.telemetry.status()
    assert (status.has_battery, status.battery, status.battery_low) == (True, 3.9, True)
    assert not simulated.telemetry.status().has_battery


def test_sigma_and_the_stations_in_use_are_passed_on_for_the_tick_to_judge():
    drone = FakeDrone()
    assert [drone.send(sigma).sigma for sigma in (0.003, 0.02, 0.12)] == pytest.approx([0.003, 0.02, 0.12])
    assert [drone.send(stations=mask, times=2).station_count for mask in (0b11, 0b10, 0)] == [2, 1, 0]


def test_each_finite_inertial_sample_is_handed_over_in_si_units():
    drone = FakeDrone()
    for gyro in (90.0, math.inf, -45.0):
        drone.send(gyro=gyro)
    first, second = drone.telemetry.status().inertial
    assert (first.force, first.rates) == ((0, 0, GRAVITY), pytest.approx((0, 0, math.pi / 2)))
    assert second.stamp - first.stamp == pytest.approx(0.02)
    assert drone.telemetry.status().inertial == (second,)


def test_the_telemetry_leaves_the_radio_room():
    blocks = []
    session = SimpleNamespace(
        log_types={"pm.vbatMV": "H", "pm.state": "b"}, start_log=lambda *block: blocks.append(block)
    )
    Telemetry(session, True, lambda: 0.0, LogSettings())
    assert sum(1e3 / period for _, period, _ in blocks) < 200
    assert all(struct.calcsize("<" + "".join(kind for _, kind in variables)) <= 26 for variables, _, _ in blocks)


TYPES = {f"{letter}.{i}": letter for letter in "fhB" for i in range(100)}


def names(letter, count):
    return tuple(f"{letter}.{i}" for i in range(count))


def test_extra_variables_fill_their_blocks():
    wanted = names("B", 2) + names("h", 1) + names("f", 12)
    blocks, period = plan_blocks(LogSettings(wanted), TYPES)
    assert period == 20
    assert [struct.calcsize("<" + "".join(kind for _, kind in block)) for block in blocks] == [26, 26]
    assert sorted(name for block in blocks for name, _ in block) == sorted(wanted)


@pytest.mark.parametrize(("count", "rate", "advised"), [(7, 100, 50), (13, 50, 33), (60, 12, 10)])
def test_a_set_that_would_crowd_out_the_state_is_refused_with_a_rate_that_fits(count, rate, advised):
    with pytest.raises(InputError, match=rf"crowd out the state.*log\.rate to {advised} "):
        plan_blocks(LogSettings(names("f", count), rate), TYPES)
    assert plan_blocks(LogSettings(names("f", count), advised), TYPES)[0]


def test_more_blocks_than_the_drone_has_are_refused():
    with pytest.raises(InputError, match="15 log blocks"):
        plan_blocks(LogSettings(names("f", 85), 1), TYPES)


def test_a_variable_that_is_not_finite_is_recorded_as_missing():
    callbacks = []
    session = SimpleNamespace(log_types=TYPES, start_log=lambda _, __, callback: callbacks.append(callback))
    extra = ExtraVariables(session, LogSettings(names("f", 2)))
    callbacks[0](0, [math.nan, 2.0], 0.0)
    assert extra.values == {"f.0": None, "f.1": 2.0}


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ('log.variables=["gyro"]', "group.name"),
        ('log.variables=["gyro.x", "gyro.x"]', "twice"),
        ('position={source="mocap", system="vicon", tracking="marker"}', "no loose markers"),
    ],
)
def test_impossible_settings_are_refused(override, message):
    with pytest.raises(InputError, match=message):
        load_scenario("sphere", [override])
