"""The error of the drone's own tilt estimate, on which its attitude loops fly.

The drone's filter is bent by whatever position it is fed, and ours is protected by its tests. An ordinary error is left
to the disturbance observer. A large one would use up the tilt limit, so the commands are trimmed by it.
"""

import cmath
import math

from cfsafe.flight.compiled import Record, array_kernel, layout
from cfsafe.flight.vectors import Quaternion, body_up, heading

_ORDINARY_ERROR = math.radians(4)  # it errs by 2° RMS on the firmware

# A lean is the horizontal part of the thrust axis. These are in the wander frame, in radians.
ONBOARD_TILT = layout(
    error=complex,  # the true lean less that which the drone believes in
    trim=complex,  # the part of that which commands make up for directly
    acting_trim=complex,  # as much of the trim as the attitude loops have followed
    lean=complex,  # what the drone has made of its commands, less their trim
    mean_lean=complex,  # the same over the newest step
)


@array_kernel
def compare_tilts(tilt: Record, ours: Quaternion, onboard: Quaternion, is_live: bool, followed: float) -> None:
    """`is_live` is False if the drone's estimate may have frozen. Its loops close the share `followed` in this step."""
    x, y, _ = body_up(ours)
    lean = complex(x, y)
    if is_live:
        x, y, _ = body_up(onboard)
        tilt.error = lean - complex(x, y) * cmath.rect(1.0, heading(ours) - heading(onboard))
        size = abs(tilt.error)
        tilt.trim = tilt.error * (1.0 - _ORDINARY_ERROR / size) if size > _ORDINARY_ERROR else 0j
    tilt.acting_trim += followed * (tilt.trim - tilt.acting_trim)
    lean_before = tilt.lean
    tilt.lean = lean - tilt.error + tilt.acting_trim
    tilt.mean_lean = 0.5 * (lean_before + tilt.lean)
