"""The link's delay, measured by pings from connection to landing.

A radio repeats packets, so a fade makes some round trips far too long, and none too short. Both figures here therefore
come from the quicker ones.
"""

import math
from collections.abc import Callable

from cfsafe.firmware_bridge.link.session import Session

PING_PERIOD = 0.1  # s, longer than nearly every fade
RECENT_PINGS = 20  # from which the typical delay is taken
_KEPT_PINGS = 200  # in `Session.round_trips`, for the pre-flight checks


class LinkDelay:
    """The one-way delay, in seconds. Both figures are 0 until a ping has come back."""

    def __init__(self, session: Session, now: Callable[[], float]) -> None:
        self.minimum = 0.0  # of the fastest trip ever, by which the drone's clock is mapped to ours
        self.typical = 0.0  # the lower quartile of the recent trips, which follows a link that slows down
        self._session = session
        self._now = now
        self._pinged_at = -math.inf

    def ping(self) -> None:
        """Sends a ping now, and takes in those that have come back."""
        self._pinged_at = self._now()
        self._session.ping()
        round_trips = self._session.round_trips
        recent = sorted(round_trips[-RECENT_PINGS:])
        if recent:
            self.minimum = min(self.minimum or math.inf, 0.5 * recent[0])
            self.typical = 0.5 * recent[len(recent) // 4]
        del round_trips[:-_KEPT_PINGS]

    def ping_if_due(self) -> None:
        if self._now() - self._pinged_at >= PING_PERIOD:
            self.ping()
