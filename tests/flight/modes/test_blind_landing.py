"""The last resort, on a drone that only moves up and down."""

import math

import pytest
from msgspec.structs import replace

from cfsafe.flight.estimation.belief import Belief, Contact
from cfsafe.flight.modes.blind_landing import BlindLanding
from cfsafe.flight.settings.loading import load_scenario

SCENARIO = load_scenario()
VEHICLE = SCENARIO.vehicle
HOVERING = Belief(height=0.1, contact=Contact.FLYING, has_imu=True)


def sink(height, told_height, scale=1.0, speed=0.0, drift=0.0, has_telemetry=True, feels_blow=True):
    """The speed at touch-down, and the height and time at which the motors stopped."""
    force, touchdown, felt_speed, hover, impact = 9.81, 0.0, speed, 9.81, 0.0
    sinking = BlindLanding(SCENARIO, Belief(velocity=(0, 0, speed), height=told_height, contact=Contact.FLYING), 0.0)
    for tick in range(1, 3000):
        felt = Belief(
            velocity=(0, 0, felt_speed + drift * tick / 100), hover=hover, contact=Contact.FLYING, has_imu=True
        )
        contact = Contact.TOUCHING if touchdown else Contact.FLYING
        felt = replace(felt, impact=impact * feels_blow, contact=contact)
        command, impact = sinking.command(tick / 100, felt if has_telemetry else None), 0.0
        if not command.thrust:
            return touchdown, height, tick / 100
        assert command.roll == command.pitch == 0
        force -= math.expm1(-0.01 / VEHICLE.thrust_lag) * (scale * command.thrust / VEHICLE.mass - force)
        change = 0.01 * (force - 9.81 - VEHICLE.drag[1] / VEHICLE.mass * speed)
        support = 0.0
        if height + 0.01 * (speed + change) < 0:
            touchdown, impact, support, change = max(touchdown, -speed), -speed * (speed < -0.1), 9.81 - force, -speed
        hover += 0.1 * ((9.81 - support) / scale - hover)
        felt_speed, speed = felt_speed + change * (feels_blow or not impact), speed + change
        height += 0.01 * speed
    pytest.fail("it never ended")


@pytest.mark.parametrize(
    "trouble",
    [
        {},
        {"scale": 0.8},
        {"scale": 1.6},
        {"speed": 2.0},
        {"speed": -2.0},
        {"drift": 0.05},
        {"drift": -0.08},
        {"feels_blow": False},
    ],
    ids=str,
)
@pytest.mark.parametrize("told_height", [0.3, 1.5])
def test_it_lands_gently_and_stops_only_on_the_floor(told_height, trouble):
    touchdown, height, t = sink(1.5, told_height, **trouble)
    assert 0 < touchdown < 1.0 and height < 0.01 and t < 1.5 / 0.5 + 7


def test_without_telemetry_it_goes_by_time():
    touchdown, height, t = sink(2.0, 2.0, has_telemetry=False)
    assert 0.4 < touchdown < 0.7 and height < 0.01 and t == pytest.approx(2.0 / 0.45 + 1.3, abs=0.1)


def test_on_the_floor_it_winds_down_although_its_estimate_falls_on():
    sinking, hover, thrusts = BlindLanding(SCENARIO, HOVERING, 0.0), 0.7 * 9.81, []
    for tick in range(1, 100):
        belief = replace(HOVERING, velocity=(0.0, 0.0, -2.0), hover=hover, contact=Contact.TOUCHING)
        thrusts.append(sinking.command(tick / 100, belief).thrust / VEHICLE.mass)
        hover += 0.1 * (thrusts[-1] - hover)  # the floor carries the rest
    assert sinking.is_done and thrusts == sorted(thrusts, reverse=True) and thrusts[0] < 0.7 * 9.81


def test_long_overdue_it_asks_for_less_than_hover_whatever_its_speed():
    sinking, drifted = BlindLanding(SCENARIO, HOVERING, 0.0), replace(HOVERING, velocity=(0.0, 0.0, -3.0))
    assert sinking.command(2.0, drifted).thrust < VEHICLE.mass * 9.81
