"""The log variables and parameters that the twin offers, under the firmware's names and types.

A type is given by its letter in `struct`.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, cast

from cfsafe.firmware_bridge.crtp.log_service import Variable
from cfsafe.firmware_bridge.crtp.param_service import Parameter, ParamService
from cfsafe.flight.errors import InputError
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.sim.twin.onboard.estimator import COMPLEMENTARY_SELECTED, KALMAN_SELECTED
from cfsafe.sim.twin.onboard.setpoints import POSITION

if TYPE_CHECKING:
    from cfsafe.sim.twin.drone import SimulatedDrone

_LARGEST_OVERRIDE = 255  # the most that a byte holds


def log_variables(drone: "SimulatedDrone") -> dict[str, Variable]:
    """The type of each log variable, and a function that reads it, in the order of the table of contents."""

    def reader(field: str, index: int = 0) -> Callable[[], float]:
        """Reads a field of LOG_VALUES. Its memoryview gives Python's own numbers, and faster than an array."""
        numbers = drone.log_values[field].reshape(-1).data
        return cast(Callable[[], float], functools.partial(operator.getitem, numbers, index))

    def target(axis: int) -> Callable[[], float]:
        """Reads the position setpoint, which is 0 on an axis that has none."""

        def read() -> float:
            setpoint = drone.commander.setpoint
            mode = setpoint.vertical if axis == 2 else setpoint.horizontal
            return setpoint.target[axis] if mode == POSITION else 0.0

        return read

    loops = drone.state["controller"]["position_loops"]
    table: dict[str, Variable] = {
        "stateEstimateZ.quat": ("I", reader("compressed_attitude")),
        "stateEstimate.qw": ("f", reader("attitude", 3)),
        "stabilizer.thrust": ("f", lambda: float(loops["thrust"])),
        "pm.vbat": ("f", reader("voltage")),
        "pm.vbatMV": ("H", reader("voltage_mv")),
        "pm.state": ("b", reader("power_state")),
        "supervisor.info": ("H", lambda: drone.supervisor_info),
        "lighthouse.status": ("B", reader("lighthouse_status")),
    }
    for index, (axis, angle) in enumerate([("x", "roll"), ("y", "pitch"), ("z", "yaw")]):
        table |= {
            f"stateEstimate.{axis}": ("f", reader("position", index)),
            f"stateEstimate.v{axis}": ("f", reader("velocity", index)),
            f"stateEstimate.a{axis}": ("f", reader("acceleration_g", index)),
            f"stateEstimateZ.{axis}": ("h", reader("position_mm", index)),
            f"stateEstimateZ.v{axis}": ("h", reader("velocity_mm", index)),
            f"stateEstimateZ.a{axis}": ("h", reader("acceleration_mm", index)),
            f"stateEstimateZ.rate{angle.title()}": ("h", reader("rates_mrad", index)),
            f"stateEstimate.q{axis}": ("f", reader("attitude", index)),
            f"stateEstimate.{angle}": ("f", reader("angles_deg", index)),
            f"stabilizer.{angle}": ("f", reader("angles_deg", index)),
            f"acc.{axis}": ("f", reader("specific_force_g", index)),
            f"gyro.{axis}": ("f", reader("gyro_deg", index)),
            f"ctrltarget.{axis}": ("f", target(index)),
            f"kalman.state{axis.upper()}": ("f", reader("position", index)),
            f"kalman.var{axis.upper()}": ("f", reader("position_variance", index)),
            f"kalman.varP{axis.upper()}": ("f", reader("velocity_variance", index)),
        }
    all_stations = (1 << drone.station_count) - 1  # their geometry is stored on board, so it outlasts an occlusion
    return table | {
        "lighthouse.bsReceive": ("H", reader("station_mask")),
        "lighthouse.bsActive": ("H", reader("station_mask")),
        "lighthouse.bsGeoVal": ("H", lambda: all_stations),
        "lighthouse.bsCalVal": ("H", lambda: all_stations),
    }


def parameters(scenario: Scenario) -> dict[str, Parameter]:
    """The type and the value at power-on of each parameter, in the order of the table of contents."""
    source = scenario.position.source
    # On `onboard`, whoever sets the drone down has told its filter the heading.
    initial_yaw = math.radians(scenario.twin.yaw_deg) if source == "onboard" else 0.0
    drag_axes = "xyz" if scenario.twin.firmware >= "2026.04" else ""
    return {
        "flightmode.stabModeRoll": Parameter("B", 1),
        "flightmode.stabModePitch": Parameter("B", 1),
        "flightmode.stabModeYaw": Parameter("B", 0),
        "flightmode.althold": Parameter("B", 0),
        "flightmode.poshold": Parameter("B", 0),
        "flightmode.posSet": Parameter("B", 0),
        "flightmode.yawMode": Parameter("B", 2),
        "stabilizer.controller": Parameter("B", 1),
        "stabilizer.estimator": Parameter("B", COMPLEMENTARY_SELECTED if source == "mocap" else KALMAN_SELECTED),
        "stabilizer.stop": Parameter("B", 0),
        "commander.enHighLevel": Parameter("B", 0),  # older programs set it, and it has no effect
        "hlCommander.groupmask": Parameter("B", 0),
        "motorPowerSet.enable": Parameter("B", 0),
        "kalman.resetEstimation": Parameter("B", 0),
        **{f"kalman.initial{axis}": Parameter("f", 0.0) for axis in "XYZ"},
        "kalman.initialYaw": Parameter("f", initial_yaw),
        **{f"kalman.dragB_{axis}": Parameter("f", 0.0, is_persistent=True) for axis in drag_axes},
        "locSrv.extPosStdDev": Parameter("f", 0.01),
        "locSrv.extQuatStdDev": Parameter("f", 0.0045),
        "lighthouse.method": Parameter("B", 1),
        "lighthouse.sweepStd2": Parameter("f", 0.001),
        "lighthouse.systemType": Parameter("B", 2, is_persistent=True),
        "deck.bcLighthouse4": Parameter("B", 1 if source == "lighthouse" else 0, is_read_only=True),
        # The other decks can be declared, to rehearse pre-flight, but they measure nothing.
        "deck.bcFlow2": Parameter("B", 0, is_read_only=True),
        "deck.bcZRanger2": Parameter("B", 0, is_read_only=True),
        "deck.bcLoco": Parameter("B", 0, is_read_only=True),
    }


def stored_parameters(table: dict[str, Parameter], overrides: dict[str, float]) -> ParamService:
    """The drone's parameters, with the values from `twin.params` as if its last user had left them."""
    service = ParamService(table)
    for name, value in overrides.items():
        if name not in table:
            raise InputError(f"twin.params: no parameter `{name}`; there are {', '.join(table)}")
        is_float = table[name].letter == "f"
        least = -_LARGEST_OVERRIDE if is_float else 0
        if not least <= value <= _LARGEST_OVERRIDE:
            raise InputError(f"twin.params: `{name}` must be from {least} to {_LARGEST_OVERRIDE}, got {value}")
        service.values[name] = value if is_float else int(value)
    return service
