"""The loop on bare ports, without the runner's pre-flight and log."""

from cfsafe.flight.fleet import Fleet
from cfsafe.flight.loop import outcomes, ticks


def run_loop(scenario, drones):
    """Flies the scenario's built-in controllers, and returns each drone's outcome."""
    fleet = Fleet(scenario, [None] * len(drones))
    for _ in ticks(scenario, fleet, drones):
        pass
    return outcomes(fleet, drones)
