"""The radio link: latency, fades and stalls.

A Crazyradio repeats every packet until it is acknowledged, and the drone's packets travel in those acknowledgements. A
fade therefore stops both directions, and delays packets without losing them.
"""

import math
import random
from collections import deque

from cfsafe.sim.twin.faults import Faults

_QUEUE = 200  # packets that the drone holds back before it drops any
_MEAN_FADE = 0.02  # s; a guess
_POLL_PERIOD = 0.0015  # s between packets while a backlog drains; a guess
_ROUTE = 0xF3  # the bits of a CRTP header that give the port and the channel
_SUPERSEDED = {0x30, 0x60, 0x61, 0x70}  # setpoints and poses, of which the sender keeps only the newest waiting
_COMMITTED = 2  # packets that it can no longer replace: one in the radio, and one in cflib's queue


class Fades:
    """The link is either clear or faded, each for an exponentially distributed time."""

    def __init__(self, faded_share: float, faults: Faults, seed: int) -> None:
        self._usual_share = faded_share
        self._faults = faults
        self._random = random.Random(seed)
        self._clear_at = -math.inf  # s, the newest time at which the link is known to be clear

    @property
    def is_stalled(self) -> bool:
        """Whether nothing gets through until a fault ends."""
        return "link_stall" in self._faults.active or self._faded_share >= 1.0

    @property
    def _faded_share(self) -> float:
        return self._faults.active.get("packet_loss", self._usual_share)

    def next_clear(self, now: float) -> float:
        """The first time from `now` on at which the link is clear."""
        share = self._faded_share
        if now > self._clear_at and 0.0 < share < 1.0:
            chance_of_fade = share * -math.expm1((self._clear_at - now) / (_MEAN_FADE * (1.0 - share)))
            self._clear_at = now
            if self._random.random() < chance_of_fade:
                self._clear_at += self._random.expovariate(1.0 / _MEAN_FADE)
        return max(now, self._clear_at)


class Channel:
    """One direction of the link."""

    def __init__(self, delay: float, fades: Fades, faults: Faults) -> None:
        self.queue: deque[tuple[float, bytes]] = deque()  # each packet with its time of arrival
        self._delay = delay
        self._fades = fades
        self._faults = faults
        self._stalled_until = 0.0
        self._backlog_ends = 0.0  # s, when the last packet that a fade has held up leaves
        self._backlog_length = 0

    def send(self, packet: bytes, now: float) -> None:
        if "link_lost" in self._faults.active or (self._fades.is_stalled and len(self.queue) >= _QUEUE):
            return
        leaves = self._fades.next_clear(now)
        if self._backlog_ends > now:
            if self._replaces_a_waiting_one(packet):
                return
            leaves = max(leaves, self._backlog_ends + _POLL_PERIOD)
        else:
            self._backlog_length = 0
        if leaves > now:
            self._backlog_ends = leaves
            self._backlog_length += 1
        self.queue.append((leaves + self._delay, packet))

    def arrivals(self, now: float) -> list[tuple[float, bytes]]:
        """The packets that have arrived since the last call, each with its time of arrival."""
        if self._fades.is_stalled:
            self._stalled_until = now
            return []
        arrived = []
        while self.queue and self.queue[0][0] <= now + 1e-9:
            due, packet = self.queue.popleft()
            arrived.append((max(due, self._stalled_until), packet))
        return arrived

    def _replaces_a_waiting_one(self, packet: bytes) -> bool:
        if packet[0] & _ROUTE not in _SUPERSEDED:
            return False
        for age in range(1, min(self._backlog_length - _COMMITTED, len(self.queue)) + 1):
            due, waiting = self.queue[-age]
            if waiting[0] == packet[0]:
                self.queue[-age] = due, packet
                return True
        return False
