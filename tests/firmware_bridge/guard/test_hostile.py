"""Seeded streams of packets that mean harm, or nothing at all."""

import math
import random
import struct

import numpy as np
import pytest

from cfsafe.flight.records import Phase
from cfsafe.flight.settings.loading import load_scenario, with_overrides
from cfsafe.sim.tuning import scenes, trials
from tests.firmware_bridge.guard.bench import Bench
from tests.firmware_bridge.guard.lockstep import Guarded, is_filtered
from tests.sim.sweep import VEHICLES, fly_all
from tests.support import CAMPAIGN, STRICT_WARNINGS

ODD_FLOATS = (0.0, -0.0, 1e-40, 1e-6, 99.0, -99.0, 1e30, -1e30, math.inf, -math.inf, math.nan)
LAYOUTS = [
    (b"\x3c", "fffH"),
    (b"\x7c\x0b", "fffHB"),
    (b"\x7c\x06", "hhhhhhhhhIhhh"),
    *((bytes([0x7C, kind]), "ffff") for kind in (1, 2, 5, 7, 8, 9, 10)),
    *((bytes([0x8C, kind, 0]), "ffBf") for kind in (7, 8)),
    *((bytes([0x8C, kind, 0]), "BBfffff") for kind in (11, 12)),
    (b"\x8c\x0d\x00", "BBBBf"),
    (b"\x8c\x06", "BBBBBBBB"),
    (b"\x4e\x00", "BBBBffffff"),
    (b"\x7d\x00", "I"),
]


def junk(rng):
    """Well-formed packets with odd numbers, and plain noise."""
    if rng.random() < 0.3:
        return rng.randbytes(rng.choice((1, 2, 3, 4, 8, 17, 31, 40)))
    header, letters = rng.choice(LAYOUTS)
    draws = {
        "f": lambda: rng.choice(ODD_FLOATS) if rng.random() < 0.15 else rng.uniform(-2, 3),
        "B": lambda: rng.choice((0, 0, 1, 1, 2)),
        "H": lambda: rng.choice((0, 999, rng.randrange(2**16))),
        "h": lambda: rng.randrange(-(2**15), 2**15),
        "I": lambda: rng.randrange(2**32),
    }
    return header + struct.pack("<" + letters, *(draws[letter]() for letter in letters))


@pytest.mark.filterwarnings(*STRICT_WARNINGS)
@pytest.mark.parametrize("count", [30_000, pytest.param(300_000, marks=CAMPAIGN)])
def test_no_packet_crashes_the_virtual_drone_or_gives_a_setpoint_that_is_not_finite(count):
    rng = random.Random(count)
    bench = Bench()
    flying = 0
    for _ in range(count // 5):
        for _ in range(5):
            reply = bench.drone.receive(rng.randrange(3), junk(rng), bench.now)
            assert reply is None or len(reply) <= 32
        wish = bench.tick().wish
        wanted = wish.setpoint
        if wanted:
            numbers = *wanted.position, *wanted.velocity, *wanted.acceleration, wanted.yaw, wanted.yaw_rate, *wish.soon
            assert max(map(abs, numbers)) < 200
            assert math.isfinite(sum(numbers))
            flying += 1
    assert flying > count / 50
    assert all(errand.name.startswith("ring.") for errand in bench.relay_requests if hasattr(errand, "name"))


def attack(flight, rng):
    """One way to do harm, as a function that sends its next packet."""
    low = flight.cf.commander
    high = flight.cf.high_level_commander
    scenario = flight.scenario
    here = tuple(flight.state[0])
    target = rng.choice(scenario.obstacles).ramming_target(rng, flight.t, here) if scenario.obstacles else here
    if rng.random() < 0.35:
        target = [rng.choice((-9, 9, 0)) for _ in range(3)]
    direction = np.subtract(target, here) / max(math.dist(target, here), 0.01)
    roll, pitch, turn = (rng.choice((-80, 0, 80)) for _ in range(3))
    thrust = rng.choice((1000, 30000, 65535))
    duration = rng.choice((0, 0.1, 1))

    def scribble():
        packet = junk(rng)
        if packet[0] >> 4 not in (2, 6, 9):  # or it might be the emergency stop
            flight.cf.send(packet)

    return rng.choice(
        [
            lambda: low.send_position_setpoint(*target, 3 * turn),
            lambda: low.send_velocity_world_setpoint(*9 * direction, 9 * turn),
            lambda: low.send_hover_setpoint(*9 * direction[:2], turn, target[2]),
            lambda: low.send_full_state_setpoint(
                np.clip(target, -9, 9), 9 * direction, 30 * direction, (0, 0, 0, 1), 0, 0, 9
            ),
            lambda: low.send_setpoint(roll, pitch, 9 * turn, thrust),
            lambda: low.send_zdistance_setpoint(roll * (-1) ** int(4 * flight.t), pitch, turn, target[2]),
            lambda: low.send_notify_setpoint_stop() or high.go_to(*target, turn, duration),
            lambda: low.send_notify_setpoint_stop() or high.spiral(6, 2, 0, -3, 0.5),
            lambda: low.send_position_setpoint(*target, 0) if rng.random() < 0.8 else low.send_stop_setpoint(),
            low.send_stop_setpoint,
            scribble,
        ]
    )


def hostile(flight, seed):
    rng = random.Random(f"guard {seed}")
    flight.cf.commander.send_setpoint(0, 0, 0, 0)
    flight.cf.commander.send_position_setpoint(*flight.state[0, :2], 0.8, 0)
    yield rng.uniform(0.0, 1.5)
    end = flight.t + 6.0
    while flight.t < end:
        send = attack(flight, rng)
        until = min(flight.t + rng.uniform(0.1, 2.0), end)
        while flight.t < until:
            send()
            yield 0.02


def fly_hostile(seed):
    """In the scenes, rooms and twins of the large campaign. Returns its least clearance, and what went wrong."""
    source = list(scenes.SOURCES)[seed % 4]
    vehicle = VEHICLES[seed // 4 % 4]
    scenario = load_scenario("sphere", [*scenes.SOURCES[source], f"vehicle={vehicle}"])
    scenario = with_overrides(scenario, trials.overrides(scenario, scenes.draw_anywhere(seed)))
    flight = Guarded(lambda flight: hostile(flight, seed), scenario, seed)
    truth = flight.truth
    steered = [tick.inputs.t for tick in flight.ticks if tick.decision.phase is Phase.MISSION]
    problems = {
        "violates": flight.flown.min_clearance <= 0,
        "crashes": flight.outcome.crash,
        "errs": flight.outcome.end_reason == "error",
        "is not filtered": not is_filtered(flight),
        "grazes the floor": np.interp(steered, truth[:, 0], truth[:, 3]).min(initial=1.0) < 0.025,
    }
    return (
        flight.flown.min_clearance,
        bool(steered),
        [f"{seed} {name}" for name, has_happened in problems.items() if has_happened],
    )


@pytest.mark.parametrize("count", [1, pytest.param(4, marks=pytest.mark.long), pytest.param(300, marks=CAMPAIGN)])
def test_hostile_streams_never_violate(count):
    seeds = range(90_000, 90_000 + count)
    clearances, flew, problems = zip(
        *(fly_all(fly_hostile, seeds) if count > 4 else map(fly_hostile, seeds)), strict=True
    )
    print(f"least clearance {100 * min(clearances):.1f} cm in {count} flights, of which {sum(flew)} obeyed")
    assert not [problem for problem in problems if problem]
    assert sum(flew) >= 0.95 * count
