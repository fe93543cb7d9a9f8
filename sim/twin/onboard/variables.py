"""The log variables and parameters that the twin offers, under the firmware's names and types."""

import math
from typing import TYPE_CHECKING

from cfsafe.firmware_bridge.crtp.log_service import Variable
from cfsafe.firmware_bridge.crtp.param_service import Parameter, ParamService
from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.sim.twin.spatial import GRAVITY, euler_angles

if TYPE_CHECKING:
    from cfsafe.sim.twin.drone import SimulatedDrone


def log_variables(drone: "SimulatedDrone") -> dict[str, Variable]:
    table: dict[str, Variable] = {
        "stateEstimateZ.quat": ("I", lambda: drone.readings.compressed_attitude),
        "stateEstimate.qw": ("f", lambda: drone.readings.attitude[3]),
        "stabilizer.thrust": ("f", lambda: drone.commander.setpoint[3]),
        "pm.vbat": ("f", lambda: drone.battery.voltage),
        "pm.vbatMV": ("H", lambda: 1e3 * drone.battery.voltage),
        "pm.state": ("b", lambda: 3 * drone.battery.is_low),
        "supervisor.info": ("H", lambda: drone.supervisor_info),
        "lighthouse.status": ("B", lambda: 2 if drone.readings.stations else 0),
    }

    def add_axis(i: int, axis: str, angle: str) -> None:
        sign = -1.0 if angle == "pitch" else 1.0  # on board, pitch is nose-up positive
        table[f"stateEstimate.{axis}"] = "f", lambda: drone.readings.position[i]
        table[f"stateEstimate.v{axis}"] = "f", lambda: drone.readings.velocity[i]
        table[f"stateEstimate.a{axis}"] = "f", lambda: drone.readings.acceleration[i] / GRAVITY - (axis == "z")
        table[f"stateEstimateZ.{axis}"] = "h", lambda: 1e3 * drone.readings.position[i]
        table[f"stateEstimateZ.v{axis}"] = "h", lambda: 1e3 * drone.readings.velocity[i]
        table[f"stateEstimateZ.a{axis}"] = "h", lambda: 1e3 * drone.readings.acceleration[i]
        table[f"stateEstimateZ.rate{angle.title()}"] = "h", lambda: 1e3 * sign * drone.readings.rates[i]
        table[f"stateEstimate.q{axis}"] = "f", lambda: drone.readings.attitude[i]
        table[f"stateEstimate.{angle}"] = "f", lambda: sign * math.degrees(euler_angles(drone.readings.attitude)[i])
        table[f"stabilizer.{angle}"] = table[f"stateEstimate.{angle}"]
        table[f"acc.{axis}"] = "f", lambda: drone.readings.specific_force[i] / GRAVITY
        table[f"gyro.{axis}"] = "f", lambda: math.degrees(drone.readings.rates[i])
        table[f"kalman.var{axis.upper()}"] = "f", lambda: drone.readings.position_variance[i]
        table[f"kalman.varP{axis.upper()}"] = "f", lambda: drone.readings.velocity_variance[i]

    for i, names in enumerate(zip("xyz", ("roll", "pitch", "yaw"), strict=True)):
        add_axis(i, *names)
    for name in ("bsReceive", "bsActive"):
        table[f"lighthouse.{name}"] = "H", lambda: drone.readings.stations
    for name in ("bsGeoVal", "bsCalVal"):  # stored on board, so they outlast an occlusion
        table[f"lighthouse.{name}"] = "H", lambda: (1 << drone.station_count) - 1
    return table


def parameters(scenario: Scenario) -> dict[str, Parameter]:
    """On `onboard`, whoever sets the drone down has told its filter the heading."""
    source, knows_drag = scenario.position.source, scenario.twin.firmware >= "2026.04"
    modes = {"stabModeRoll": 1, "stabModePitch": 1, "stabModeYaw": 0, "althold": 0, "poshold": 0, "posSet": 0}
    # The other decks can be declared, to rehearse pre-flight, but they measure nothing.
    decks = {"bcLighthouse4": int(source == "lighthouse"), "bcFlow2": 0, "bcZRanger2": 0, "bcLoco": 0}
    return {
        **{f"flightmode.{name}": Parameter("B", value) for name, value in modes.items()},
        "flightmode.yawMode": Parameter("B", 2),
        "stabilizer.controller": Parameter("B", 1),
        "stabilizer.estimator": Parameter("B", 1 if source == "mocap" else 2),
        "stabilizer.stop": Parameter("B", 0),
        "motorPowerSet.enable": Parameter("B", 0),
        "kalman.resetEstimation": Parameter("B", 0),
        "kalman.initialYaw": Parameter("f", math.radians(scenario.twin.yaw_deg) if source == "onboard" else 0.0),
        **{f"kalman.dragB_{axis}": Parameter("f", 0.0, is_persistent=True) for axis in "xyz" if knows_drag},
        "locSrv.extPosStdDev": Parameter("f", 0.01),
        "locSrv.extQuatStdDev": Parameter("f", 0.0045),
        "lighthouse.method": Parameter("B", 1),
        "lighthouse.sweepStd2": Parameter("f", 0.001),
        "lighthouse.systemType": Parameter("B", 2, is_persistent=True),
        **{f"deck.{name}": Parameter("B", fitted, is_read_only=True) for name, fitted in decks.items()},
    }


def stored_parameters(table: dict[str, Parameter], overrides: dict[str, float]) -> ParamService:
    service = ParamService(table)
    for name, value in overrides.items():
        if name not in table:
            raise InputError(f"twin.params: no parameter `{name}`; there are {', '.join(table)}")
        is_float = table[name].letter == "f"
        if not (least := -255 * is_float) <= value <= 255:
            raise InputError(f"twin.params: `{name}` must be from {least} to 255, got {value}")
        service.values[name] = value if is_float else int(value)
    return service
