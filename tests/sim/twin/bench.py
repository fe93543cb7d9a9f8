"""Drives the twin directly with setpoints, high above the floor."""

import contextlib
import struct

from flight.settings.loading import load_scenario
from sim.twin import Twin
from sim.twin.bullet import load_pybullet


def setpoint(roll, pitch, yaw_rate, thrust):
    """The packet of cflib's send_setpoint."""
    return struct.pack("<BfffH", 0x3C, roll, -pitch, yaw_rate, int(thrust))


def stream(twin, commands):
    """Send one command every 10 ms; return the truth, with time counted from the first."""
    twin.take_truth()
    start = twin.time
    for index, command in enumerate(commands, start=1):
        twin.transmit(setpoint(*command))
        twin.advance(start + 0.01 * index)
    truth = twin.take_truth()
    truth[:, 0] -= start
    return truth


@contextlib.contextmanager
def hovering_twin(*overrides):
    scenario = load_scenario("sphere", ["twin.latency=0", *overrides])
    with Twin(scenario) as twin:
        stream(twin, [(0, 0, 0, 0)] * 40)
        frame = twin.drone.airframe
        load_pybullet().resetBasePositionAndOrientation(frame._body, (0, 0, 500), frame.attitude, frame._client)
        stream(twin, [(0, 0, 0, scenario.vehicle.mass * 9.81 / 0.48 * 65535)] * 100)
        yield twin
