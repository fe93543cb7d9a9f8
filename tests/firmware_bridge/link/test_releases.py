"""The thrust scale of each firmware release."""

import numpy as np
import pytest

from cfsafe.firmware_bridge.link.releases import full_scale_force
from cfsafe.firmware_bridge.link.setpoints import setpoint_arguments
from cfsafe.flight.errors import RefusedError
from cfsafe.flight.records import Command, Phase
from cfsafe.flight.settings.loading import load_vehicle
from cfsafe.sim.twin.onboard.builds import PROTOCOLS
from tests.support import fly


def hover_command(vehicle, tag, protocol, mass=0.0318):
    scale = full_scale_force(load_vehicle(vehicle), tag, protocol)
    return setpoint_arguments(Command(0, 0, 0, mass * 9.81), scale)[3]


@pytest.mark.parametrize(
    ("tag", "protocol", "hover"),
    [("2025.12", 10, 45431), ("2025.12.1 +3", 10, 42592), ("2026.08", 12, 42592), ("2022.01 +900", 12, 42592)],
)
def test_hover_command_by_release(tag, protocol, hover):
    assert hover_command("cf21plus", tag, protocol) == pytest.approx(hover, abs=30)


def test_the_old_scale_agrees_with_bitcrazes_thrust_stand(reference_data):
    table = reference_data / "real-logs" / "thrust-stand" / "cf2.1-stock-prop.csv"
    grams, pwm, battery = np.loadtxt(table, delimiter=",", skiprows=1, usecols=(0, 1, 2), unpack=True)
    asked = 60 * hover_command("cf21", "2025.02", 9, mass=0.0318) / 65535
    volts = 0.088 * asked - 0.0006239 * asked**2  # the firmware's law
    curve = np.polyfit(pwm / 65535 * battery, grams - grams[pwm == 0].mean(), 3)
    assert np.polyval(curve, volts) == pytest.approx(31.8, rel=0.1)


@pytest.mark.parametrize(
    ("vehicle", "tag"), [("cf21plus", "custom"), ("cf21plus", "2024.10 +200"), ("cf21brushless", "2025.09")]
)
def test_an_unknown_thrust_scale_is_refused(vehicle, tag):
    with pytest.raises(RefusedError):
        full_scale_force(load_vehicle(vehicle), tag, 10)


@pytest.mark.parametrize(
    ("vehicle", "release"),
    [*(("cf21plus", release) for release in PROTOCOLS), ("cf21", "2025.02"), ("cf21upgrade", "2025.02")],
)
@pytest.mark.long
def test_the_scale_found_in_flight_is_the_expected_one(vehicle, release):
    flight, ticks = fly(f"vehicle={vehicle}", f'twin.firmware="{release}"')
    assert flight.outcome.completed
    assert flight.min_clearance > 0
    found = [tick.decision.estimate.thrust_scale for tick in ticks if tick.decision.phase is Phase.MISSION]
    assert np.median(found) == pytest.approx(1.0, abs=0.07)
