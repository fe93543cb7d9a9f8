"""Drives the twin directly with setpoints, high above the floor."""

import contextlib
import math
import struct
from types import SimpleNamespace

import numpy as np
from cflib.crazyflie.commander import Commander
from cflib.crazyflie.high_level_commander import HighLevelCommander

from cfsafe.flight.settings.loading import load_scenario
from cfsafe.sim.twin import Twin
from cfsafe.sim.twin.bullet import load_pybullet
from cfsafe.sim.twin.onboard.variables import log_variables

UNBIASED_IMU = "twin.gyro_bias_deg=0", "twin.motor_offset=0"
IDLE = (0, 0, 0, 0)  # a command: roll and pitch in °, yaw rate in °/s, and thrust in counts
HOVER = (0, 0, 0, 42600)
MOCAP = "position.source=mocap"


def setpoint(roll, pitch, yaw_rate, thrust):
    """The packet of cflib's send_setpoint."""
    return struct.pack("<BfffH", 0x3C, roll, -pitch, yaw_rate, int(thrust))


def forward_pose(twin):
    """Send the drone its true pose."""
    position, attitude = twin.drone.airframe.pose
    twin.transmit(struct.pack("<BB7f", 0x6D, 8, *position, *attitude))


def stream(twin, commands):
    """Send a command, and on mocap the true pose, every 10 ms. Returns the truth, timed from the first."""
    twin.take_truth()
    start = twin.time
    for index, command in enumerate(commands, start=1):
        twin.transmit(setpoint(*command))
        if twin.mocap is not None:
            forward_pose(twin)
        twin.advance(start + 0.01 * index)
    truth = twin.take_truth()
    truth[:, 0] -= start
    return truth


def new_record(kind):
    """An empty record of that layout, on which a kernel can also be called uncompiled."""
    return np.zeros(1, kind).view(np.recarray)[0]


def logged(twin, *names):
    """The present values of these log variables."""
    table = log_variables(twin.drone)
    return [table[name][1]() for name in names]


def set_params(twin, values):
    twin.drone.params.values.update(values)
    twin.drone.apply_parameters()


def teleport(twin, position):
    """Move the true body, without telling its estimator."""
    airframe = twin.drone.airframe
    airframe.pose = position, airframe.pose[1]
    load_pybullet().resetBasePositionAndOrientation(airframe._body, *airframe.pose, airframe._client)


@contextlib.contextmanager
def hovering_twin(*overrides):
    """A flawless drone, whose Kalman filter is sent its true pose."""
    scenario = load_scenario("sphere", ["twin.latency=0", "twin.imperfection=0", *UNBIASED_IMU, MOCAP, *overrides])
    with Twin(scenario) as twin:
        set_params(twin, {"stabilizer.estimator": 2, "kalman.initialYaw": math.radians(scenario.twin.yaw_deg)})
        stream(twin, [IDLE] * 40)
        teleport(twin, (0.0, 0.0, 60.0))
        set_params(twin, {"kalman.resetEstimation": 1})
        full_thrust = 0.48  # N
        stream(twin, [(0, 0, 0, scenario.vehicle.mass * 9.81 / full_thrust * 65535)] * 100)
        yield twin


def twin_with(*overrides, seed=0):
    return Twin(load_scenario("sphere", overrides), seed)


def watch(twin, seconds, *names, command=IDLE):
    """Stream one command, and return a row of these log variables for every 10 ms."""
    rows = []
    for _ in range(round(100 * seconds)):
        stream(twin, [command])
        rows.append(logged(twin, *names))
    return np.array(rows)


def start_the_faults_clock(twin):
    """Spin the motors, too weakly to move the drone, since faults with `at` count from then."""
    stream(twin, [IDLE] * 30 + [(0, 0, 0, 10000)] * 2)


class Program:
    """A cflib program on the twin's clock. cflib packs its commands, and on mocap the true pose goes with them."""

    def __init__(self, twin):
        self.twin = twin
        self.platform = SimpleNamespace(get_protocol_version=lambda: twin.drone.protocol)
        self.low = Commander(self)
        self.high = HighLevelCommander(self)

    def send_packet(self, packet):
        self.twin.transmit(bytes([packet.header, *packet.data]))

    def wait(self, seconds, stream=None):
        """Let time pass, and call `stream` every 10 ms. Returns the truth of that time."""
        self.twin.take_truth()
        for _ in range(round(100 * seconds)):
            if stream is not None:
                stream()
            if self.twin.mocap is not None:
                forward_pose(self.twin)
            self.twin.advance(round(self.twin.time + 0.01, 6))
        return self.twin.take_truth()

    def error_numbers(self):
        """Those of the replies to high-level commands, since the last call."""
        self.wait(0.05)
        return [packet[-1] for _, packet in self.twin.receive() if packet[0] == 0x8C]


@contextlib.contextmanager
def programmed_twin(*overrides):
    """A Program for a flawless drone that stands armed at the origin, and whose filter is sent its true pose."""
    plain = "twin.latency=0", "twin.imperfection=0", "mission.start=[0,0,0]", "sphere=[]", *UNBIASED_IMU, MOCAP
    with twin_with(*plain, *overrides) as twin:
        set_params(twin, {"stabilizer.estimator": 2})
        program = Program(twin)
        program.wait(2.0)
        yield program
