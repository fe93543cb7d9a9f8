"""Decides when the loop has fallen silent, and then lands every drone."""

import math
from collections.abc import Callable, Mapping

from cfsafe.firmware_bridge.handover.lander import Lander
from cfsafe.firmware_bridge.handover.report import HandOver
from cfsafe.firmware_bridge.handover.watched_link import WatchedLink
from cfsafe.flight.records import Phase
from cfsafe.flight.settings.scenario import Scenario

STEP_PERIOD = 0.01  # s between calls of `Watchdog.step`
MAX_SILENCE = 0.45  # s; the loop flies on after a shorter stall, and at 0.5 s the firmware stops obeying
_SILENCE_AFTER_END = 0.1  # s; the firmware's lander has been tried with this pause after the last setpoint
_OWN_STALL = 0.1  # s between two steps, beyond which the whole computer has stalled
_CATCHING_UP = 0.05  # s that the loop is then given to be heard again


class Watchdog:
    """Watches the loop's orders to all drones. Once it has taken over, the loop never flies them again."""

    def __init__(self, scenario: Scenario, links: Mapping[str, WatchedLink], now: Callable[[], float]) -> None:
        """`links` are by the drones' names."""
        self.report: HandOver | None = None  # once every drone is down after a hand-over
        self._scenarios = scenario.by_drone()
        self._links = links
        self._now = now
        self._landers: dict[str, Lander] = {}
        self._has_loop_ended = False
        self._is_stopped = False
        self._stepped_at = -math.inf
        self._patient_until = -math.inf
        # As they were at the hand-over.
        self._silence = 0.0  # s
        self._was_killed = False

    @property
    def has_taken_over(self) -> bool:
        return bool(self._landers)

    @property
    def is_done(self) -> bool:
        """Whether nothing is left to watch: the drones have been landed, or the loop has gone with none in flight."""
        return self.report is not None or (self._has_loop_ended and not self.is_flight_open)

    @property
    def is_flight_open(self) -> bool:
        """Whether the loop has begun a flight that neither it nor a hand-over has brought to its end."""
        orders = [link.last_order for link in self._links.values()]
        return self.report is None and any(order is not None and order.phase is not Phase.DONE for order in orders)

    def note_end_of_loop(self) -> None:
        """Takes in that the loop has gone for good, so that there is no stall to wait out."""
        self._has_loop_ended = True

    def emergency_stop(self) -> None:
        """Cuts every drone's motors, whoever flies it."""
        self._is_stopped = True
        for link in self._links.values():
            link.drone.emergency_stop()

    def step(self) -> None:
        """Takes over if the loop has been silent for too long, and from then on flies the landings."""
        now = self._now()
        if now - self._stepped_at > _OWN_STALL:
            self._patient_until = now + _CATCHING_UP
        self._stepped_at = now
        if not self.is_flight_open:
            return
        if not self.has_taken_over:
            self._silence = now - max(link.ordered_at for link in self._links.values())
            if not self._has_waited_enough(now):
                return
            self._was_killed = self._has_loop_ended
            for name, link in self._links.items():
                link.is_handed_over = True
                self._landers[name] = Lander(self._scenarios[name], link, self._now)

        for lander in self._landers.values():
            lander.step(self._is_stopped)
        landings = {name: lander.landing for name, lander in self._landers.items() if lander.landing is not None}
        if len(landings) == len(self._landers):
            self.report = HandOver(self._was_killed, self._silence, landings)

    def _has_waited_enough(self, now: float) -> bool:
        if self._has_loop_ended:
            return self._silence >= _SILENCE_AFTER_END
        # Drones that stand can wait for a loop that stalls, unless the operator wants the flight to end.
        is_urgent = self._is_stopped or any(link.is_powered for link in self._links.values())
        return is_urgent and self._silence > MAX_SILENCE and now >= self._patient_until
