"""The log variables and parameters that the twin offers, under the firmware's names and types."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from flight.settings.scenario import Scenario
from flight.vectors import Quaternion

if TYPE_CHECKING:
    from sim.twin.drone import Drone

Variable = tuple[str, Callable[[], float]]  # struct letter, and how to read it

_STATIONS = 0b11  # channels 1 and 2


def compress_quaternion(q: Quaternion) -> int:
    """The index of the largest component, then a sign and nine bits for each of the others."""
    largest = q.index(max(q, key=abs))
    flip, packed = q[largest] < 0, largest
    for index, value in enumerate(q):
        if index != largest:
            packed = packed << 10 | ((value < 0) != flip) << 9 | int(511 * math.sqrt(2) * abs(value) + 0.5)
    return packed


def log_variables(drone: "Drone") -> dict[str, Variable]:
    estimate, frame = drone.estimate, drone.airframe
    table: dict[str, Variable] = {
        "stateEstimateZ.quat": ("I", lambda: compress_quaternion(estimate.attitude)),
        "stabilizer.thrust": ("f", lambda: drone.commander.setpoint[3]),
        "acc.z": ("f", lambda: drone.upward_g),
        "pm.vbat": ("f", lambda: drone.battery.voltage),
        "pm.vbatMV": ("H", lambda: 1e3 * drone.battery.voltage),
        "pm.state": ("b", lambda: 3 * drone.battery.is_low),
        "supervisor.info": ("H", lambda: drone.supervisor_info),
        "lighthouse.status": ("B", lambda: estimate.lighthouse_status),
    }

    def add_axis(i: int, axis: str, angle: str) -> None:
        sign = -1.0 if angle == "pitch" else 1.0  # on board, pitch is nose-up positive
        table[f"stateEstimate.{axis}"] = "f", lambda: estimate.position[i]
        table[f"stateEstimate.v{axis}"] = "f", lambda: estimate.velocity[i]
        table[f"stateEstimateZ.{axis}"] = "h", lambda: 1e3 * estimate.position[i]
        table[f"stateEstimateZ.v{axis}"] = "h", lambda: 1e3 * estimate.velocity[i]
        table[f"stateEstimateZ.rate{angle.title()}"] = "h", lambda: 1e3 * sign * frame.rates[i]
        table[f"stateEstimate.q{axis}"] = "f", lambda: estimate.attitude[i]
        table[f"stateEstimate.{angle}"] = "f", lambda: sign * math.degrees(frame.angles[i])
        table[f"stabilizer.{angle}"] = table[f"stateEstimate.{angle}"]
        table[f"gyro.{axis}"] = "f", lambda: math.degrees(frame.rates[i])
        table[f"kalman.var{axis.upper()}"] = "f", lambda: estimate.variance
        table[f"kalman.varP{axis.upper()}"] = "f", lambda: 3.0 * estimate.variance

    for i, names in enumerate(zip("xyz", ("roll", "pitch", "yaw"), strict=True)):
        add_axis(i, *names)
    table["stateEstimate.qw"] = "f", lambda: estimate.attitude[3]
    for name in ("bsReceive", "bsActive"):
        table[f"lighthouse.{name}"] = "H", lambda: _STATIONS if estimate.lighthouse_status else 0
    for name in ("bsGeoVal", "bsCalVal"):  # stored on board, so they outlast an occlusion
        table[f"lighthouse.{name}"] = "H", lambda: _STATIONS
    return table


def parameters(scenario: Scenario) -> dict[str, tuple[str, float]]:
    """Struct letter and value at power-on."""
    has_deck = scenario.position.source == "lighthouse"
    modes = {"stabModeRoll": 1, "stabModePitch": 1, "stabModeYaw": 0, "althold": 0, "poshold": 0, "posSet": 0}
    return {
        **{f"flightmode.{name}": ("B", value) for name, value in modes.items()},
        "flightmode.yawMode": ("B", 2),
        "stabilizer.controller": ("B", 1),
        "stabilizer.estimator": ("B", 2 if has_deck else 1),
        "stabilizer.stop": ("B", 0),
        "motorPowerSet.enable": ("B", 0),
        "kalman.resetEstimation": ("B", 0),
        "kalman.initialYaw": ("f", 0.0),
        "locSrv.extPosStdDev": ("f", 0.01),
        "locSrv.extQuatStdDev": ("f", 0.0045),
        "lighthouse.systemType": ("B", 2),
        "deck.bcLighthouse4": ("B", int(has_deck)),
    }
