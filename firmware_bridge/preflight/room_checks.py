"""Pre-flight checks of a Lighthouse room. They only warn: the flight widens its buffer where the position is poor."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from cfsafe.firmware_bridge.preflight.checklist import Check, warning
from cfsafe.flight.records import Pose
from cfsafe.flight.vectors import Array, Vec3, as_text

_LEAST_CROSSING = math.radians(20)  # between two stations' rays; at less, σ is over twice its usual size
_LEAST_ELEVATION = math.radians(8)  # of the highest station; on the twin, most slips of the heading begin below this
_MOST_TUG = 0.006  # m; on the twin, rays that miss each other by 3 cm give this


def check_geometry(stations: Sequence[Vec3] | None, path: Array) -> Check:
    """`path` holds points of the planned flight, shape (N, 3)."""
    if stations is None or len(stations) < 2:
        why = "the drone does not tell where they are" if stations is None else "fewer than two are in use"
        return Check("stations", True, f"their geometry was not checked, as {why}")
    rays = np.array(stations)[:, None] - path
    rays /= np.maximum(np.linalg.norm(rays, axis=2, keepdims=True), 1e-9)
    crossing = np.max([np.linalg.norm(np.cross(*pair), axis=1) for pair in itertools.combinations(rays, 2)], axis=0)
    elevation = np.abs(rays[:, :, 2]).max(axis=0)
    troubles = []
    if crossing.min() < math.sin(_LEAST_CROSSING):
        troubles.append(f"at {as_text(path[crossing.argmin()], 1)} the flight is nearly in line with the stations")
    if elevation.min() < math.sin(_LEAST_ELEVATION):
        troubles.append(f"at {as_text(path[elevation.argmin()], 1)} it is level with them")
    if not troubles:
        return Check("stations", True, "their geometry is good along the planned flight")
    advice = "Position and heading can be far off there, so the drone may keep well back or land. Raise the stations"
    advice += " a metre above the flight, in two corners of the same wall, or fly lower."
    return warning("stations", f"poor Lighthouse geometry: {', and '.join(troubles)}", advice)


def check_rays(poses: Sequence[Pose]) -> Check:
    """Of a standing drone. The firmware tells the gap between the rays only under a method that we do not fly with."""
    tug = float(np.linalg.norm(np.std([pose.position for pose in poses], axis=0)))
    if tug < _MOST_TUG:
        return Check("rays", True, f"the stations agree: the position scatters by {1e3 * tug:.0f} mm")
    advice = "A station may have moved, or something reflects. Run the geometry estimation in cfclient again."
    return warning("rays", f"the stations disagree: the position scatters by {1e3 * tug:.0f} mm", advice)
