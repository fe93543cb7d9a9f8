"""The twin as the outside sees it: packets in, packets and mocap frames out, on its own clock."""

from collections import deque
from random import Random
from typing import Self

import numpy as np

from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Array
from cfsafe.sim.twin.drone import SharedRoom, SimulatedDrone
from cfsafe.sim.twin.dynamics import STEP
from cfsafe.sim.twin.faults import Faults
from cfsafe.sim.twin.mocap import Mocap, MocapFrame, PoseSensor
from cfsafe.sim.twin.onboard.crtp import CrtpServer
from cfsafe.sim.twin.radio import Channel, Fades

_RADIO_TIMEOUT = 1.0  # s without a packet; a radio polls all the time, so only a fault makes such a gap
_SLOW_STEPS = 5  # steps in 10 ms
# The firmware's log ranks below its estimator, and is read late by so many steps. Real logs are up to 3 ms off, and the
# chances are a guess.
_LOG_DELAYS = (0, 0, 0, 0, 1, 1, 1, 2, 2, 3)


class Twin:
    def __init__(self, scenario: Scenario, seed: int = 0, room: SharedRoom | None = None) -> None:
        self.time = self.flight_start = self._polled_at = 0.0  # s since power-on
        self._steps = 0
        self._faults, random = Faults(scenario.fault), np.random.default_rng(seed)
        radio_seed, mocap_seed = random.integers(2**62, size=2).tolist()
        self._log_random = Random(f"log {seed}")
        self._log_step = 0  # at which the log is next read
        self._faults.update(0.0, None)
        self.drone = SimulatedDrone(scenario, self._faults, random, room)
        self._server = CrtpServer(self.drone, scenario)
        self.ignored = self._server.ignored
        self._fades = fades = Fades(scenario.twin.packet_loss, self._faults, radio_seed)
        self._up, self._down = (Channel(scenario.twin.latency / 2, fades, self._faults) for _ in range(2))
        source = scenario.position.source
        self.mocap = (
            Mocap(scenario, self._faults, mocap_seed) if source == "mocap" or scenario.followed_bodies else None
        )
        self._aid = None  # feeds the onboard estimator directly, as a simulator does
        if source == "onboard":
            noise = scenario.twin.position_noise
            self._aid = PoseSensor(
                self._faults, mocap_seed + 1, scenario.vehicle.position_noise if noise is None else noise
            )
        self._mocap_delay = scenario.position.latency
        self._frames: deque[MocapFrame] = deque(maxlen=200)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.drone.airframe.close()

    @property
    def motors_started_at(self) -> float | None:
        return self.drone.motors_started_at

    def prepare_for_client(self) -> None:
        """Drop the last client's log blocks and, as a person would, carry a landed drone back to its start."""
        self._forget_client()
        if self.drone.on_floor and self.motors_started_at is not None:
            self.drone.put_on_start()

    def transmit(self, packet: bytes) -> None:
        """Send a CRTP packet, header byte first, from the ground."""
        self._up.send(packet, self.time)

    def receive(self) -> list[tuple[float, bytes]]:
        """The packets that have reached the ground, with their times of arrival."""
        return self._down.arrivals(self.time)

    def mocap_frames(self) -> list[MocapFrame]:
        """Those that have reached the ground."""
        frames = []
        while self._frames and self._frames[0].exposed + self._mocap_delay <= self.time:
            frames.append(self._frames.popleft())
        return frames

    def advance(self, until: float) -> None:
        drone, uplink = self.drone, self._up.queue
        now = self._steps * STEP
        for step in range(self._steps, int(until / STEP + 1e-6)):
            if uplink and uplink[0][0] <= now + 1e-9:
                for _, packet in self._up.arrivals(now):
                    for reply in self._server.handle(packet, now):
                        self._down.send(reply, now)
            if step == self._log_step:
                self._send_log(now)
            if step % _SLOW_STEPS == 0:
                self._slow_step(now)
            drone.fast_step(now)
            self._steps, now = step + 1, (step + 1) * STEP
        self.time = max(self.time, until)

    def take_truth(self) -> Array:
        """A row of `truth.COLUMNS` for each step since the last call."""
        rows = self.drone.take_track()
        return np.column_stack([STEP * np.arange(self._steps - len(rows) + 1, self._steps + 1), rows])

    def _forget_client(self) -> None:
        self._server.log.control(b"\x05")
        self._down.queue.clear()

    def _send_log(self, now: float) -> None:
        self.drone.take_readings()
        for packet in self._server.log.due(now):
            self._down.send(packet, now)
        next_period = self._log_step // _SLOW_STEPS + 1
        self._log_step = next_period * _SLOW_STEPS + self._log_random.choice(_LOG_DELAYS)

    def _slow_step(self, now: float) -> None:
        pose = self.drone.airframe.pose
        if self._faults.pending or self._faults.active:
            self._faults.update(now, self.drone.motors_started_at)
        if not self._fades.is_stalled and "link_lost" not in self._faults.active:
            self._polled_at = now
        elif now - self._polled_at > _RADIO_TIMEOUT:
            self._forget_client()
        self.drone.slow_step(now, self._log_step * STEP - now)
        if self.mocap is not None:
            flight_time = now - self.flight_start if self.flight_start else 0.0
            self._frames.append(self.mocap.capture(now, flight_time, *pose))
        if self._aid is not None and (measured := self._aid.measure(*pose)):
            self.drone.take_external(measured)
