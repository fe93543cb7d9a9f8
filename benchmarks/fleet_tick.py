"""The cost of a tick for ten drones, beside that for one.

    python benchmarks/fleet_tick.py

Ten drones swap across a circle of 3.6 m, and one crosses it alone. Their recorded inputs are then put through the
controllers again, so that the twin's time is not counted. Only ticks of the mission are, where the drones are nearest.
"""

import cmath
import math
import time
from types import SimpleNamespace

import numpy as np

from cfsafe.flight.fleet import Fleet
from cfsafe.flight.records import Phase, Tick
from cfsafe.flight.settings.loading import load_scenario
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.sim.rehearsal import rehearse

ROUNDS = 7


def swap(count: int) -> Scenario:
    places = [cmath.rect(1.8, math.tau * index / count) for index in range(count)]
    drones = [
        {
            "name": f"cf{i}",
            "start": [at.real, at.imag, 0],
            "waypoints": [[at.real, at.imag, 1], [-at.real, -at.imag, 1]],
        }
        for i, at in enumerate(places)
    ]
    return load_scenario("swap", {"drone": drones})


def recorded(scenario: Scenario) -> list[list[Tick]]:
    ticks, count = list[Tick](), len(scenario.drone)
    assert rehearse(scenario, recorder=SimpleNamespace(failure="", record=ticks.append)).outcome.completed
    return [ticks[first : first + count] for first in range(0, len(ticks), count)]


def tick_times(scenario: Scenario, rounds: list[list[Tick]]) -> list[float]:
    fleet, times = Fleet(scenario, [None] * len(scenario.drone)), []
    for ticks in rounds:
        inputs, began = [tick.inputs for tick in ticks], time.perf_counter()
        fleet.exchange_states(inputs)
        for controller, own in zip(fleet.controllers, inputs, strict=True):
            controller.step(own)
        if ticks[0].decision.phase is Phase.MISSION:
            times.append(time.perf_counter() - began)
    return times


if __name__ == "__main__":
    flights = {count: (scenario := swap(count), recorded(scenario)) for count in (1, 10)}
    times: dict[int, list[float]] = {count: [] for count in flights}
    for _ in range(ROUNDS):
        for count, flight in flights.items():
            times[count] += tick_times(*flight)
    for count, own in times.items():
        mean, median, p99 = 1e3 * np.mean(own), *(1e3 * np.percentile(own, (50, 99)))
        print(f"{count:2} drones: mean {mean:.3f} ms, median {median:.3f} ms, p99 {p99:.3f} ms")
    ratios = (measure(times[10]) / measure(times[1]) for measure in (np.mean, np.median))
    print("ten over one: {:.1f} by the mean, {:.1f} by the median".format(*ratios))
