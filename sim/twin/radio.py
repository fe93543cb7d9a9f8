"""One direction of the link: latency, loss and stalls."""

import random
from collections import deque

from sim.twin.faults import Faults

_QUEUE = 200  # packets that the drone holds back before it drops any
# Port and channel of setpoints, log data, external poses and pings. A radio repeats all else until it arrives.
_STREAMED = {0x30, 0x52, 0x60, 0x61, 0x70, 0xF0}


class Channel:
    def __init__(self, delay: float, loss: float, faults: Faults, seed: int) -> None:
        self._delay, self._loss, self._faults = delay, loss, faults
        self._chance = random.Random(seed).random
        self.queue: deque[tuple[float, bytes]] = deque()
        self._held_until = 0.0

    def send(self, packet: bytes, now: float) -> None:
        active = self._faults.active
        if "link_lost" in active or ("link_stall" in active and len(self.queue) >= _QUEUE):
            return
        if packet[0] & 0xF3 not in _STREAMED or self._chance() >= active.get("packet_loss", self._loss):
            self.queue.append((now + self._delay, packet))

    def arrivals(self, now: float) -> list[tuple[float, bytes]]:
        if "link_stall" in self._faults.active:
            self._held_until = now
            return []
        queue, arrived = self.queue, []
        while queue and queue[0][0] <= now + 1e-9:
            due, packet = queue.popleft()
            arrived.append((max(due, self._held_until), packet))
        return arrived
