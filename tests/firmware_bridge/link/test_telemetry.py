"""What is made of the drone's log blocks."""

import math
import struct
from types import SimpleNamespace

import pytest
from scipy.spatial.transform import Rotation

from firmware_bridge.link.extra_variables import ExtraVariables, plan_blocks
from firmware_bridge.link.inertia import Rise, Turn
from firmware_bridge.link.telemetry import Telemetry
from flight.errors import InputError
from flight.settings.loading import load_scenario
from flight.settings.log import LogSettings
from flight.vectors import GRAVITY

FLYING, LEVEL = 0x10, 3 << 30


class Drone:
    """A Session that sends each block from named values."""

    connected = True

    def __init__(self, lighthouse=True, offered=("pm.vbatMV", "pm.state")):
        self.log_types, self._blocks, self._time = dict.fromkeys(offered, "H"), [], 0
        self.telemetry = Telemetry(self, lighthouse, lambda: 0.0, LogSettings())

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
    (drone := Drone()).send(info=1 << bit)
    flags = ("armed", "can_fly", "flying", "tumbled", "locked")
    assert [name for name in flags if getattr(drone.telemetry.status(), name)] == [field]


def test_a_battery_is_read_only_where_the_firmware_has_one():
    real, simulated = Drone(), Drone(offered=())
    for drone in (real, simulated):
        drone.send(power=3)
    status = real.telemetry.status()
    assert (status.has_battery, status.battery, status.battery_low) == (True, 3.9, True)
    assert not simulated.telemetry.status().has_battery


def test_an_estimate_that_coasts_is_unhealthy_before_the_status_says_so():
    (drone := Drone()).send(0.003, info=0)
    assert [drone.send(sigma).healthy for sigma in (0.003, 0.005, 0.009, 0.02)] == [True, True, False, False]
    assert drone.send(0.004, status=0).healthy and not drone.send(0.006, status=0).healthy


def test_one_station_is_coarse_but_healthy_up_to_a_limit():
    (drone := Drone()).send(0.003, info=0)
    pose = drone.send(0.12, stations=0b10)
    assert pose.healthy and pose.sigma == pytest.approx(0.12) and not drone.send(0.21, stations=0b10).healthy


def test_any_other_source_is_judged_by_its_usual_variance():
    (drone := Drone(lighthouse=False)).send(0.04, info=0)
    assert drone.send(0.05, times=20).healthy and not drone.send(0.13).healthy
    assert drone.send(0.05).healthy and not drone.send(math.nan).healthy


def test_rise_sums_the_vertical_part_less_the_reading_at_rest():
    rise, half = Rise(), math.radians(30)
    for step in range(50):
        rise.add(step / 100, (0, 0, 0, 1), (0, 0, 1.02))
    rise.add(0.5, (0, 0, 0, 1), (0, 0, 1.5))  # someone lifts it
    rise.add(0.51, (0, 0, 0, 1), (0, 0, 1.12))
    rise.at_rest = False
    for step in range(52, 152):  # rolled by 60°, at 0.1 g upwards
        rise.add(step / 100, (math.sin(half), 0, 0, math.cos(half)), (0, 0, 2.24))
    assert rise.total == pytest.approx(0.1 * GRAVITY, rel=0.03)
    before = rise.total
    rise.add(1.52, (0, 0, 0, 1), (math.nan, 0, 1))
    rise.add(2.5, (0, 0, 0, 1), (0, 0, 2))  # after a gap
    assert rise.total == before


def test_turn_sums_the_rate_of_yaw_at_any_tilt():
    turn = Turn()
    for step in range(101):  # 0.5 rad/s about the vertical
        attitude = Rotation.from_euler("ZYX", (0.5 * step * 0.03, 0.4, -0.6))
        _, gyro_y, gyro_z = attitude.inv().apply((0, 0, math.degrees(0.5)))
        turn.add(step * 0.03, attitude.as_quat(), gyro_y, gyro_z)
    turn.add(3.03, (0, 0, 0, 1), 0.0, math.inf)
    turn.add(3.5, (0, 0, 0, 1), 0.0, 90.0)  # after a gap
    assert turn.total == pytest.approx(1.5)


def test_the_status_carries_the_gyros_turn():
    (drone := Drone()).send(gyro=90.0, times=102)
    assert drone.telemetry.status().turn == pytest.approx(math.pi / 2)


TYPES = {f"{letter}.{i}": letter for letter in "fhB" for i in range(100)}


def names(letter, count):
    return tuple(f"{letter}.{i}" for i in range(count))


def test_extra_variables_fill_their_blocks():
    wanted = names("B", 2) + names("h", 1) + names("f", 12)
    blocks, period = plan_blocks(LogSettings(wanted), TYPES)
    assert period == 20 and [struct.calcsize("<" + "".join(kind for _, kind in block)) for block in blocks] == [26, 26]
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
    ("override", "told"),
    [
        ('log.variables=["gyro"]', "group.name"),
        ('log.variables=["gyro.x", "gyro.x"]', "twice"),
        ('position={source="mocap", system="vicon", tracking="marker"}', "no loose markers"),
    ],
)
def test_impossible_settings_are_refused(override, told):
    with pytest.raises(InputError, match=told):
        load_scenario("sphere", [override])
