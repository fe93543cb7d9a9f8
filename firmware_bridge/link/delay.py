"""The link's delay, measured by pings from connection to landing.

A radio repeats packets, so a fade makes some round trips far too long, and none too short. Both figures here therefore
come from the quicker ones.
"""

import math
from collections.abc import Callable

from cfsafe.firmware_bridge.link.session import Session

PING_PERIOD = 0.1  # s, longer than nearly every fade
RECENT_PINGS = 20


class LinkDelay:
    """One way, in seconds. Both are 0 until a ping has come back."""

    def __init__(self, session: Session, now: Callable[[], float]) -> None:
        self.least = 0.0  # of the fastest trip ever, by which the drone's clock is mapped to ours
        self.usual = 0.0  # the lower quartile of the recent trips, which follows a link that slows down
        self._session = session
        self._now = now
        self._pinged_at = -math.inf

    def ping(self) -> None:
        """Sends a ping now, and takes in those that have come back."""
        self._pinged_at = self._now()
        self._session.ping()
        trips = self._session.round_trips
        if recent := sorted(trips[-RECENT_PINGS:]):
            self.least = min(self.least or math.inf, 0.5 * recent[0])
            self.usual = 0.5 * recent[len(recent) // 4]
        del trips[: -10 * RECENT_PINGS]

    def keep_measuring(self) -> None:
        if self._now() - self._pinged_at >= PING_PERIOD:
            self.ping()
