"""The radio link: latency, fades and stalls.

A Crazyradio repeats every packet until it is acknowledged, and the drone's packets travel in those acknowledgements. A
fade therefore stops both directions, and delays packets without losing them.
"""

import math
import random
from collections import deque
from collections.abc import Mapping

from cfsafe.firmware_bridge.crtp import routes

TIME_TOLERANCE = 1e-9  # s, so that rounding does not make a packet miss the step at which it is due

_MAX_QUEUED = 200  # packets that the drone holds back before it drops any
_MEAN_FADE = 0.02  # s; a guess
_POLL_PERIOD = 0.0015  # s between packets while a backlog drains; a guess
# Setpoints and poses, of which the sender keeps only the newest waiting.
_REPLACEABLE = {routes.SETPOINT, routes.GENERIC_SETPOINT, routes.EXTERNAL_POSITION, routes.LOCALIZATION}
_COMMITTED = 2  # packets that the sender can no longer replace: one in the radio, and one in cflib's queue


class LinkConditions:
    """What both directions share. The link is either clear or faded, each for an exponentially distributed time."""

    def __init__(self, faded_share: float, seed: int) -> None:
        self._usual_faded_share = faded_share
        self._random = random.Random(seed)
        self._clear_at = -math.inf  # s, the newest time at which the link is known to be clear
        self.apply_faults({})

    def apply_faults(self, active: Mapping[str, float]) -> None:
        """Take on the faults that are now in force, and no others."""
        self._faded_share = active.get("packet_loss", self._usual_faded_share)
        self.is_stalled = "link_stall" in active or self._faded_share >= 1.0  # packets wait until the fault ends
        self.is_lost = "link_lost" in active  # packets vanish

    def next_clear(self, now: float) -> float:
        """The first time from `now` on at which the link is clear."""
        if now <= self._clear_at:
            return self._clear_at
        share = self._faded_share
        if not 0.0 < share < 1.0:
            return now
        # The chance that a two-state Markov chain is faded now, given that it was clear at `_clear_at`.
        chance_of_fade = share * -math.expm1((self._clear_at - now) / (_MEAN_FADE * (1.0 - share)))
        self._clear_at = now
        if self._random.random() < chance_of_fade:
            self._clear_at += self._random.expovariate(1.0 / _MEAN_FADE)
        return self._clear_at


class RadioChannel:
    """One direction of the radio link."""

    def __init__(self, delay: float, link: LinkConditions) -> None:
        self.queue: deque[tuple[float, bytes]] = deque()  # the time of arrival, and the packet
        self._delay = delay  # s
        self._link = link
        self._stalled_until = 0.0  # s
        self._backlog_ends = 0.0  # s, when the last packet that a fade has held up leaves
        self._backlog_length = 0

    def send(self, packet: bytes, now: float) -> None:
        """Queue a packet. It leaves once the link is clear and the packets before it have left."""
        link = self._link
        if link.is_lost or (link.is_stalled and len(self.queue) >= _MAX_QUEUED):
            return
        leaves_at = link.next_clear(now)
        if self._backlog_ends > now:
            if self._replace_waiting_packet(packet):
                return
            leaves_at = max(leaves_at, self._backlog_ends + _POLL_PERIOD)
        else:
            self._backlog_length = 0
        if leaves_at > now:
            self._backlog_ends = leaves_at
            self._backlog_length += 1
        self.queue.append((leaves_at + self._delay, packet))

    def arrivals(self, now: float) -> list[tuple[float, bytes]]:
        """The packets that have arrived since the last call, each with its time of arrival."""
        if self._link.is_stalled:
            self._stalled_until = now
            return []
        arrived = []
        while self.queue and self.queue[0][0] <= now + TIME_TOLERANCE:
            due, packet = self.queue.popleft()
            arrived.append((max(due, self._stalled_until), packet))
        return arrived

    def _replace_waiting_packet(self, packet: bytes) -> bool:
        """Put a setpoint or a pose in the place of an older one in the backlog. False if there is none."""
        if routes.route_of(packet) not in _REPLACEABLE:
            return False
        replaceable_count = min(self._backlog_length - _COMMITTED, len(self.queue))
        for from_end in range(1, replaceable_count + 1):
            due, waiting = self.queue[-from_end]
            if waiting[0] == packet[0]:
                self.queue[-from_end] = due, packet
                return True
        return False
