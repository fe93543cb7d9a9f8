"""The twin as the ground sees it: packets go in, and packets and mocap frames come out, on its own clock."""

from collections import deque
from random import Random
from typing import Self

import numpy as np

from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import Array
from cfsafe.sim.twin.drone import STEPS_PER_SLOW_STEP, SharedRoom, SimulatedDrone
from cfsafe.sim.twin.dynamics import STEP
from cfsafe.sim.twin.faults import Faults
from cfsafe.sim.twin.mocap import CapturedFrame, Mocap, PoseSensor
from cfsafe.sim.twin.onboard.crtp import CrtpServer
from cfsafe.sim.twin.radio import TIME_TOLERANCE, LinkConditions, RadioChannel

_RADIO_TIMEOUT = 1.0  # s without a packet; a radio polls all the time, so only a fault makes such a gap
_STEP_TOLERANCE = 1e-6  # steps, for the rounding of a time that is meant to be a whole number of them
_MAX_WAITING_FRAMES = 200  # of mocap, if nobody collects them
# The firmware's log ranks below its estimator, and is read late by one of these numbers of steps. Real logs are up to
# 3 ms off, and the chances are a guess.
_LOG_DELAYS = (0, 0, 0, 0, 1, 1, 1, 2, 2, 3)


class Twin:
    """One simulated drone, its radio link, and the mocap system that watches it. Time passes only in `advance`."""

    def __init__(self, scenario: Scenario, seed: int = 0, room: SharedRoom | None = None) -> None:
        self.time = 0.0  # s since power-on, as are all times here
        self.flight_start = 0.0  # set by the ground; moving obstacles count their time from it
        self._steps_done = 0
        self._next_log_step = 0
        self._log_delay_random = Random(f"log {seed}")

        random = np.random.default_rng(seed)
        radio_seed, mocap_seed = random.integers(2**62, size=2).tolist()
        self._faults = Faults(scenario.fault)
        self._faults.update(0.0, None)
        self.drone = SimulatedDrone(scenario, self._faults, random, room)
        self._server = CrtpServer(self.drone, scenario)
        self.ignored = self._server.ignored  # the kinds of packet that were sent and not obeyed

        self._link = LinkConditions(scenario.twin.packet_loss, radio_seed)
        self._link.apply_faults(self._faults.active)
        self._uplink = RadioChannel(scenario.twin.latency / 2, self._link)
        self._downlink = RadioChannel(scenario.twin.latency / 2, self._link)
        self._polled_at = 0.0  # when the radio last got through

        self.mocap: Mocap | None = None
        if scenario.position.source == "mocap" or scenario.followed_bodies:
            self.mocap = Mocap(scenario, self._faults, mocap_seed)
        self._mocap_latency = scenario.position.latency
        self._frames: deque[CapturedFrame] = deque(maxlen=_MAX_WAITING_FRAMES)

        self._onboard_sensor: PoseSensor | None = None  # feeds the onboard estimator directly, as a simulator does
        if scenario.position.source == "onboard":
            noise = scenario.twin.position_noise
            if noise is None:
                noise = scenario.vehicle.position_noise
            self._onboard_sensor = PoseSensor(self._faults, mocap_seed + 1, noise)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.drone.airframe.close()

    @property
    def motors_started_at(self) -> float | None:
        return self.drone.motors_started_at

    def prepare_for_client(self) -> None:
        """Drop the last client's log blocks and, as a person would, carry a landed drone back to its start.

        The end of the last client's stream is taken as given, or it would outrank the next one's high-level commands.
        """
        self._forget_client()
        if self.drone.on_floor:
            self.drone.commander.end_stream()
        if self.drone.on_floor and self.motors_started_at is not None:
            self.drone.put_on_start()

    def transmit(self, packet: bytes) -> None:
        """Send a CRTP packet, header byte first, from the ground."""
        self._uplink.send(packet, self.time)

    def receive(self) -> list[tuple[float, bytes]]:
        """The packets that have reached the ground, with their times of arrival."""
        return self._downlink.arrivals(self.time)

    def mocap_frames(self) -> list[CapturedFrame]:
        """The frames that have reached the ground since the last call."""
        frames = []
        while self._frames and self._frames[0].exposed + self._mocap_latency <= self.time:
            frames.append(self._frames.popleft())
        return frames

    def advance(self, until: float) -> None:
        """Run all the physics steps that end by that time."""
        waiting = self._uplink.queue
        for step in range(self._steps_done, int(until / STEP + _STEP_TOLERANCE)):
            now = step * STEP
            if waiting and waiting[0][0] <= now + TIME_TOLERANCE:
                self._answer_packets(now)
            if step == self._next_log_step:
                self._send_log(now)
            if step % STEPS_PER_SLOW_STEP == 0:
                self._slow_step(now)
            self.drone.fast_step(step)
            self._steps_done = step + 1
        self.time = max(self.time, until)

    def take_truth(self) -> Array:
        """A row of `truth.COLUMNS` for each step since the last call."""
        return self.drone.take_truth()

    def _answer_packets(self, now: float) -> None:
        for _, packet in self._uplink.arrivals(now):
            reply = self._server.handle(packet, now)
            if reply is not None:
                self._downlink.send(reply, now)

    def _send_log(self, now: float) -> None:
        """Send the log blocks that are due, and draw how late in the next 10 ms the log is read."""
        self.drone.take_readings()
        for packet in self._server.log.due(now):
            self._downlink.send(packet, now)
        next_period = self._next_log_step // STEPS_PER_SLOW_STEP + 1
        self._next_log_step = next_period * STEPS_PER_SLOW_STEP + self._log_delay_random.choice(_LOG_DELAYS)

    def _slow_step(self, now: float) -> None:
        """Do what happens at 100 Hz: faults, the radio's time-out, the drone's slow parts, and measuring its pose."""
        if self._faults.pending or self._faults.active:
            self._faults.update(now, self.drone.motors_started_at)
            self._link.apply_faults(self._faults.active)

        if not (self._link.is_stalled or self._link.is_lost):
            self._polled_at = now
        elif now - self._polled_at > _RADIO_TIMEOUT:
            self._forget_client()

        self.drone.slow_step(now, self._next_log_step * STEP - now)

        position, attitude = self.drone.airframe.pose
        if self.mocap is not None:
            flight_time = now - self.flight_start if self.flight_start else 0.0
            self._frames.append(self.mocap.capture(now, flight_time, position, attitude))
        if self._onboard_sensor is not None:
            measured = self._onboard_sensor.measure(position, attitude)
            if measured is not None:
                self.drone.receive_measurement(measured)

    def _forget_client(self) -> None:
        self._server.log.delete_blocks()
        self._downlink.queue.clear()
