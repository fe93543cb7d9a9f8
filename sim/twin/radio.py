"""The link: latency, loss in bursts, and stalls."""

import math
import random
from collections import deque

from cfsafe.sim.twin.faults import Faults

_QUEUE = 200  # packets that the drone holds back before it drops any
# Port and channel of setpoints, log data, external poses and pings. A radio repeats all else until it arrives.
_STREAMED = {0x30, 0x52, 0x60, 0x61, 0x70, 0xF0}
_MEAN_FADE = 0.02  # s; a guess


class Fades:
    """The link is either clear or faded, each for an exponentially distributed time.

    A fade hits both directions, since the drone's packets travel in the acknowledgements of ours.
    """

    def __init__(self, loss: float, faults: Faults, seed: int) -> None:
        self._loss, self._faults, self._chance = loss, faults, random.Random(seed).random
        self._is_faded, self._asked_at = False, -math.inf

    def is_faded(self, now: float) -> bool:
        loss = self._faults.active.get("packet_loss", self._loss)
        if not 0.0 < loss < 1.0:
            return loss > 0.0
        if now > self._asked_at:
            memory = math.exp((self._asked_at - now) / (_MEAN_FADE * (1.0 - loss)))
            self._is_faded, self._asked_at = self._chance() < loss + memory * (self._is_faded - loss), now
        return self._is_faded


class Channel:
    """One direction."""

    def __init__(self, delay: float, fades: Fades, faults: Faults) -> None:
        self._delay, self._fades, self._faults = delay, fades, faults
        self.queue: deque[tuple[float, bytes]] = deque()
        self._held_until = 0.0

    def send(self, packet: bytes, now: float) -> None:
        active = self._faults.active
        if "link_lost" in active or ("link_stall" in active and len(self.queue) >= _QUEUE):
            return
        if packet[0] & 0xF3 not in _STREAMED or not self._fades.is_faded(now):
            self.queue.append((now + self._delay, packet))

    def arrivals(self, now: float) -> list[tuple[float, bytes]]:
        if "link_stall" in self._faults.active:
            self._held_until = now
            return []
        queue, arrived = self.queue, []
        while queue and queue[0][0] <= now + 1e-9:
            due, packet = arrival = queue.popleft()
            arrived.append(arrival if due >= self._held_until else (self._held_until, packet))
        return arrived
