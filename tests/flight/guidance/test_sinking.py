"""The last resort, on a drone that only moves up and down."""

import math

import pytest

from flight.estimation.climb import Climb
from flight.guidance.sinking import Sinking
from flight.records import DroneStatus, Inputs, Requests
from flight.settings.loading import load_vehicle

VEHICLE = load_vehicle("cf21plus")


def sink(height, told_height, scale=1.0, speed=0.0, drift=0.0, has_telemetry=True):
    """The speed at touch-down, and the height and time at which the motors stopped."""
    climb, rise, force, touchdown = Climb(), 0.0, 9.81, 0.0
    climb.speed = speed

    def feel(t):
        drone = DroneStatus(t if has_telemetry else -9.0, True, 0.01, 4.0, rise=rise + drift * t)
        climb.update(Inputs(t, t, None, drone, Requests(), False, "", 0.44))

    feel(0.0)
    sinking = Sinking(VEHICLE, climb, 0.0, told_height, speed, 9.81, (0.0, 0.0))
    for tick in range(1, 3000):
        feel(tick / 100)
        command = sinking.command(tick / 100)
        if not command.thrust:
            return touchdown, height, tick / 100
        assert command.roll == command.pitch == 0
        force -= math.expm1(-0.01 / VEHICLE.thrust_lag) * (scale * command.thrust / VEHICLE.mass - force)
        change = 0.01 * (force - 9.81 - VEHICLE.drag[1] / VEHICLE.mass * speed)
        if height + 0.01 * (speed + change) < 0:
            touchdown, change = max(touchdown, -speed), -speed
        rise, speed = rise + change, speed + change
        height += 0.01 * speed
    pytest.fail("it never ended")


@pytest.mark.parametrize(
    "trouble",
    [{}, {"scale": 0.8}, {"scale": 1.6}, {"speed": 2.0}, {"speed": -2.0}, {"drift": 0.05}, {"drift": -0.08}],
    ids=str,
)
@pytest.mark.parametrize("told_height", [0.3, 1.5])
def test_it_lands_gently_and_stops_only_on_the_floor(told_height, trouble):
    touchdown, height, t = sink(1.5, told_height, **trouble)
    assert 0 < touchdown < 1.0 and height < 0.01 and t < 1.5 / 0.5 + 7


def test_without_telemetry_it_goes_by_time():
    touchdown, height, t = sink(2.0, 2.0, has_telemetry=False)
    assert 0.4 < touchdown < 0.7 and height < 0.01 and t == pytest.approx(5.3, abs=0.1)
