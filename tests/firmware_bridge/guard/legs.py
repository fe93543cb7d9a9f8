"""A program's ways to cross the room, one for each kind of command. They use cflib alone, and run on any clock.

A leg yields the seconds to sleep. It flies along x at a height of 1 m, and `pilot.plan` records where it means to be.
`way` is 1 for a leg towards +x, and -1 for one back.
"""

import math

import numpy as np
from cflib.crazyflie.mem import CompressedSegment, CompressedStart, Poly4D

END = 1.4  # m; a leg runs between x = -END and x = END
DURATION = 7.0  # s of a leg
G = 9.81  # m/s²
SMOOTH = np.polynomial.Polynomial([0, 0, 0, 0, 35, -84, 70, -20])  # the firmware's move from rest to rest
GENTLE = np.polynomial.Polynomial([0, 0, 3, -2])
DRAG = 0.4  # 1/s, of the default vehicle
HOVER_COUNTS = 42600  # of the default vehicle


class Pilot:
    """`state()` gives the logged position and velocity, and `upload(pieces)` writes the trajectory memory."""

    def __init__(self, cf, clock, state, upload):
        self.low = cf.commander
        self.high = cf.high_level_commander
        self.clock = clock
        self.state = state
        self.upload = upload
        self.plan = []  # rows of time, x, y and z

    def follow(self, path, period, send=lambda t: None, duration=DURATION + 1.0):
        began = self.clock()
        while (t := self.clock() - began) < duration:
            send(min(t, DURATION))
            self.plan.append((began + t, *path(min(t, DURATION))))
            yield period


def curve(way, shape=GENTLE, order=0):
    """Position, velocity or acceleration along x."""
    x = (way * END * (2 * shape - 1)).deriv(order) / DURATION**order
    return lambda t: x(t / DURATION) if t < DURATION or order == 0 else 0.0


def along(way, shape=GENTLE):
    x = curve(way, shape)
    return lambda t: (x(t), 0.0, 1.0)


def steady(way):
    return along(way, np.polynomial.Polynomial([0, 1])), lambda t: way * 2 * END / DURATION if t < DURATION else 0.0


def position(pilot, way):
    path = along(way)
    yield from pilot.follow(path, 0.1, lambda t: pilot.low.send_position_setpoint(*path(t), 0))


def full_state(pilot, way):
    path = along(way)
    v = curve(way, order=1)
    a = curve(way, order=2)

    def send(t):
        pilot.low.send_full_state_setpoint(path(t), (v(t), 0, 0), (a(t), 0, 0), (0, 0, 0, 1), 0, 0, 0)

    yield from pilot.follow(path, 0.02, send)


def velocity(pilot, way):
    path, v = steady(way)
    yield from pilot.follow(path, 0.05, lambda t: pilot.low.send_velocity_world_setpoint(v(t), 0, 0, 0))


def hover(pilot, way):
    path, v = steady(way)
    yield from pilot.follow(path, 0.05, lambda t: pilot.low.send_hover_setpoint(v(t), 0, 0, 1.0))


def steered(pilot, way):
    """Velocities from the program's own feedback."""

    def send(t):
        commanded = np.array([curve(way, order=1)(t), 0, 0]) + 1.2 * (along(way)(t) - pilot.state()[0])
        pilot.low.send_velocity_world_setpoint(*commanded, 0)

    yield from pilot.follow(along(way), 0.05, send, DURATION + 2.5)


def _wanted_acceleration(pilot, way, t):
    """The acceleration that the program's own controller wants."""
    p, v = pilot.state()
    wanted = np.array([curve(way, order=1)(t), 0, 0])
    a = np.array([curve(way, order=2)(t), 0, 0])
    return a + DRAG * wanted + (2.5, 2.5, 6.0) * (along(way)(t) - p) + (2.5, 2.5, 3.5) * (wanted - v)


def z_distance(pilot, way):
    def send(t):
        x, y, _ = np.degrees(_wanted_acceleration(pilot, way, t) / G)
        pilot.low.send_zdistance_setpoint(-y, -x, 0, 1.0)

    yield from pilot.follow(along(way), 0.02, send, DURATION + 2.5)


def _tilt_and_thrust(pilot, way, send):
    def steer(t):
        x, y, z = _wanted_acceleration(pilot, way, t) / G
        send(-math.degrees(y), math.degrees(x), min(max(HOVER_COUNTS * (1 + z), 20000), 60000))

    yield from pilot.follow(along(way), 0.02, steer, DURATION + 2.5)


def attitude(pilot, way):
    yield from _tilt_and_thrust(pilot, way, lambda roll, pitch, n: pilot.low.send_setpoint(roll, pitch, 0, int(n)))


def manual(pilot, way):
    def send(roll, pitch, counts):
        pilot.low.send_setpoint_manual(roll, pitch, 0, (counts - 10001) / 500, False)

    yield from _tilt_and_thrust(pilot, way, send)


def go_to(pilot, way):
    pilot.high.go_to(2 * way * END, 0, 0, 0, DURATION, relative=True)
    yield from pilot.follow(along(way, SMOOTH), 0.1)


def straight(pilot, way):
    pilot.high.go_to(way * END, 0, 1, 0, DURATION, linear=True)
    yield from pilot.follow(steady(way)[0], 0.1)


def spiral(pilot, way):
    """An arc that bulges towards -y; on the way back it is flown backwards."""
    half = 0.3
    radius = END / math.sin(0.3)
    pilot.high.go_to(-way * END, 0, 1, -way * half, 0.5)
    yield 0.6
    pilot.high.spiral(2 * way * half, radius, radius, 0, DURATION)

    def path(t):
        angle = way * half * (2 * t / DURATION - 1)
        return radius * math.sin(angle), radius * (math.cos(half) - math.cos(angle)), 1.0

    yield from pilot.follow(path, 0.1)


def poly4d(pilot, way):
    """Uploaded at half its duration, far from where it is flown."""
    x = 2 * END * SMOOTH.coef / (DURATION / 2) ** np.arange(8) + [5, *[0] * 7]
    pilot.upload([Poly4D(DURATION / 2, x=Poly4D.Poly(list(x)))])
    pilot.high.define_trajectory(1, 0, 1)
    pilot.high.start_trajectory(1, 2.0, relative_position=True, reversed=way < 0)
    yield from pilot.follow(along(way, SMOOTH), 0.1)


def compressed(pilot, way):
    """The cubic of `GENTLE`, in two halves."""
    halves = [np.array(points) * way * END for points in ((-1, -0.5, 0), (0.5, 1, 1))]
    segments = [CompressedSegment(DURATION / 2, list(points), [], [], []) for points in halves]
    pilot.upload([CompressedStart(-way * END, 0, 1, 0), *segments])
    pilot.high.define_trajectory(2, 0, 2, type=1)
    pilot.high.start_trajectory(2)
    yield from pilot.follow(along(way), 0.1)


STREAMED = (position, full_state, velocity, hover, steered, z_distance, attitude, manual)
LEGS = (*STREAMED, go_to, straight, spiral, poly4d, compressed)


def fly(pilot, legs, way=1):
    """Takes off, flies the legs to and fro, and lands. Returns each leg's plan."""
    pilot.low.send_setpoint(0, 0, 0, 0)
    pilot.low.send_notify_setpoint_stop()
    pilot.high.takeoff(1.0, 2.0)
    yield 1.5
    plans = {}
    for leg in legs:
        pilot.high.go_to(-way * END, 0, 1, 0, 1.0)
        yield 1.3
        pilot.plan = plans[leg.__name__] = []
        yield from leg(pilot, way)
        pilot.low.send_notify_setpoint_stop()
        way = -way
    pilot.high.land(0.0, 2.0)
    yield 2.0
    pilot.high.stop()
    return plans


def errors(plan, t, positions):
    """Metres from a plan to a path: the RMS, and at the end."""
    plan = np.array(plan)
    distances = np.linalg.norm(
        np.column_stack([np.interp(plan[:, 0], t, axis) for axis in positions.T]) - plan[:, 1:], axis=1
    )
    return math.sqrt(np.mean(distances**2)), distances[-1]
