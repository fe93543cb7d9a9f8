"""Pre-flight checks of a Lighthouse room. They only warn: the flight widens its buffer where the position is poor."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from cfsafe.firmware_bridge.preflight.checklist import Check, warning
from cfsafe.flight.records import Pose
from cfsafe.flight.vectors import Array, Vec3, as_text

_MIN_CROSSING_ANGLE = math.radians(20)  # between two stations' rays; at less, σ is over twice its usual size
_MIN_ELEVATION = math.radians(8)  # of the highest station; on the twin, most slips of the heading begin below this
_MAX_SCATTER = 0.006  # m; on the twin, rays that miss each other by 3 cm give this


def check_geometry(stations: Sequence[Vec3] | None, path: Array) -> Check:
    """Warns where the planned flight is in line with the stations, or level with them. `path` has shape (N, 3)."""
    if stations is None or len(stations) < 2:
        why = "the drone does not tell where they are" if stations is None else "fewer than two are in use"
        return Check("stations", True, f"their geometry was not checked, as {why}")
    rays = np.array(stations)[:, None] - path  # from each point to each station, shape (stations, N, 3)
    rays /= np.maximum(np.linalg.norm(rays, axis=2, keepdims=True), 1e-9)
    # At each point, the sine of the best pair's crossing angle, and that of the steepest ray's elevation.
    crossing = np.max([np.linalg.norm(np.cross(*pair), axis=1) for pair in itertools.combinations(rays, 2)], axis=0)
    elevation = np.abs(rays[:, :, 2]).max(axis=0)
    problems = []
    if crossing.min() < math.sin(_MIN_CROSSING_ANGLE):
        problems.append(f"at {as_text(path[crossing.argmin()], 1)} the flight is nearly in line with the stations")
    if elevation.min() < math.sin(_MIN_ELEVATION):
        problems.append(f"at {as_text(path[elevation.argmin()], 1)} it is level with them")
    if not problems:
        return Check("stations", True, "their geometry is good along the planned flight")
    advice = (
        "Position and heading can be far off there, so the drone may keep well back or land. Raise the stations"
        " a metre above the flight, in two corners of the same wall, or fly lower."
    )
    return warning("stations", f"poor Lighthouse geometry: {', and '.join(problems)}", advice)


def check_rays(poses: Sequence[Pose]) -> Check:
    """Warns if the position of the standing drone scatters, as it does when the stations' rays miss each other.

    The firmware reports the gap between the rays only under a method that we do not fly with.
    """
    scatter = float(np.linalg.norm(np.std([pose.position for pose in poses], axis=0)))
    if scatter < _MAX_SCATTER:
        return Check("rays", True, f"the stations agree: the position scatters by {1e3 * scatter:.0f} mm")
    advice = "A station may have moved, or something reflects. Run the geometry estimation in cfclient again."
    return warning("rays", f"the stations disagree: the position scatters by {1e3 * scatter:.0f} mm", advice)
