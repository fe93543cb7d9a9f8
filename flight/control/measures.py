"""h and clearance at the estimate, for the log and the live view. Verification works out its own."""

import math

from flight.settings.scenario import Scenario
from flight.vectors import Vec3


def measure(scenario: Scenario, t: float, position: Vec3) -> tuple[float | None, float]:
    """The least h over the spheres in m², and the least clearance over all barriers in m."""
    x, y, z = position
    low, high = scenario.arena.min, scenario.arena.max
    h, clearance = None, min(x - low[0], high[0] - x, y - low[1], high[1] - y, high[2] - z)
    for sphere in scenario.sphere:
        radius = sphere.radius + sphere.margin
        distance = math.dist(position, sphere.motion(t)[0] if sphere.path else sphere.center)
        own = distance * distance - radius * radius
        if h is None or own < h:
            h = own
        if distance - radius < clearance:
            clearance = distance - radius
    for cylinder in scenario.cylinder:
        clearance = min(clearance, math.dist((x, y), cylinder.center) - cylinder.safe_radius)
    return h, clearance
