"""The roadmap's time and the slowest ticks in rooms full of obstacles, beside a room with one sphere.

    python benchmarks/crowded_room.py

Each room is 16 by 16 by 3 m, and is crossed from corner to corner on three seeds. The recorded inputs are put through
the controller again, and each tick's CPU time is kept. That leaves out the twin.
"""

import gc
import math
import random
import time
from types import SimpleNamespace

import numpy as np

from cfsafe.flight.controller import Controller
from cfsafe.flight.planning.navigator import Navigator
from cfsafe.flight.records import Tick
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.sim.rehearsal import rehearse

KINDS = "sphere", "box", "cylinder", "capsule"
ROOMS = {
    "1 sphere": {"sphere": 1},
    "200 spheres": {"sphere": 200},
    "200 boxes": {"box": 200},
    "200 mixed": dict.fromkeys(KINDS, 50),
    "800 mixed": dict.fromkeys(KINDS, 200),
}
CORNER = 7.4  # m along x and y


def obstacle(kind: str, chance: random.Random) -> dict[str, object]:
    x, y, z, size = CORNER, CORNER, chance.uniform(0.3, 2.7), chance.uniform(0.08, 0.2)
    while math.hypot(abs(x) - CORNER, abs(y) - CORNER) < 1.0:
        x, y = chance.uniform(-7.8, 7.8), chance.uniform(-7.8, 7.8)
    edges = [chance.uniform(0.15, 0.5) for _ in range(3)]
    return {
        "sphere": {"center": [x, y, z], "radius": size},
        "box": {"center": [x, y, z], "size": edges, "yaw_deg": chance.uniform(0, 90)},
        "cylinder": {"center": [x, y], "radius": size / 2},
        "capsule": {"start": [x, y, z], "end": np.add((x, y, z), edges).tolist(), "radius": size / 4},
    }[kind] | {"margin": 0.07}


def room(counts: dict[str, int]) -> Scenario:
    chance = random.Random(0)
    return load_scenario(
        "sphere",
        {kind: [obstacle(kind, chance) for _ in range(counts.get(kind, 0))] for kind in KINDS}
        | {"arena.min": [-8, -8, 0], "arena.max": [8, 8, 3], "position.source": "mocap"}
        | {"mission.start": [-CORNER, -CORNER, 0], "mission.waypoints": [[-CORNER, -CORNER, 1], [CORNER, CORNER, 1.5]]},
    )


def tick_times(scenario: Scenario, ticks: list[Tick]) -> list[float]:
    controller, times = Controller(scenario), []
    gc.freeze()  # as a real flight does
    for tick in ticks:
        began = time.thread_time()
        controller.step(tick.inputs)
        times.append(time.thread_time() - began)
    return times


if __name__ == "__main__":
    alone = None
    for name, counts in ROOMS.items():
        scenario, times, ends, began = room(counts), [], [], time.process_time()
        Navigator(scenario)
        building = time.process_time() - began
        for seed in range(3):
            ticks = list[Tick]()
            flown = rehearse(scenario, seed, recorder=SimpleNamespace(failure="", record=ticks.append))
            ends.append(f"{flown.outcome.end_reason} in {flown.outcome.mission_time or math.nan:.1f} s")
            times += tick_times(scenario, ticks)
        median, rare, longest = 1e3 * np.percentile(times, (50, 99.9, 100))
        alone = alone or rare
        print(
            f"{name:12} roadmap {building:5.2f} s; tick: median {median:.2f} ms, p99.9 {rare:.2f} ms"
            f" ({rare / alone:.1f} times one sphere's), longest {longest:.2f} ms; {', '.join(ends)}",
            flush=True,
        )
