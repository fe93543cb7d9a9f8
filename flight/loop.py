"""The one flight loop. It never asks whether the drone is real."""

from collections.abc import Iterator, Sequence

from cfsafe.flight.fleet import Fleet
from cfsafe.flight.ports import DronePorts, Operator, Recorder
from cfsafe.flight.records import Decision, Inputs, Outcome, Phase, Requests, Tick
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.timing import Pacer
from cfsafe.flight.user_code.user_controller import UserController

_ARMING_PERIOD = 0.25  # s between requests
_NO_REQUESTS = Requests()


def run_loop(scenario: Scenario, worlds: Sequence["DroneIO"]) -> list[Outcome]:
    """Unlock, arm, take off, fly, land and disarm. Each of the scenario's drones has its world, and its outcome."""
    fleet = Fleet(scenario, [world.user.ask if world.user else None for world in worlds])
    for _ in ticks(scenario, fleet, worlds):
        pass
    return [each.history.outcome(world.error) for each, world in zip(fleet.controllers, worlds, strict=True)]


def ticks(scenario: Scenario, fleet: Fleet, worlds: Sequence["DroneIO"]) -> Iterator[list[Inputs]]:
    """The loop. It pauses before each decision, so that it can also be stepped."""
    clock = worlds[0].clock
    pacer = Pacer(clock, scenario.loop.rate)
    while not fleet.is_done:
        now, lateness = pacer.wait()
        sensed = [world.sense(now - pacer.start, now) for world in worlds]
        yield sensed
        fleet.introduce(sensed)
        for controller, world, inputs in zip(fleet.controllers, worlds, sensed, strict=True):
            decision = controller.step(inputs)  # estimate, supervise, nominal, filter, convert
            world.send(decision, inputs)
            world.record(Tick(inputs, decision, lateness, clock.now() - now))


class DroneIO:
    """One drone's ports. An exception in one becomes an input, on which the supervisor lands with the others."""

    def __init__(
        self, rig: DronePorts, recorder: Recorder | None, operator: Operator | None, user: UserController | None = None
    ) -> None:
        self.clock, self.error, self.user = rig.clock, "", user
        self.last: Decision | None = None
        self._link, self._poses, self._recorder, self._operator = rig.link, rig.poses, recorder, operator
        self._bodies = rig.bodies
        self._drone, self._max_thrust = rig.link.status(), rig.link.max_thrust
        self._next_arming = 0.05  # s; zero thrust goes first, or arming would revive a stored setpoint

    def sense(self, t: float, now: float) -> Inputs:
        pose, bodies, requests = None, {}, _NO_REQUESTS
        try:
            self._drone = self._link.status()
        except Exception as error:
            self._note(error)
        try:
            pose = self._poses.latest()
            bodies = self._bodies()
        except Exception as error:
            self._note(error)
        try:
            requests = self._operator.requests() if self._operator else _NO_REQUESTS
        except Exception as error:
            self._note(error)
        log_failed = self._recorder is not None and bool(self._recorder.failure)
        return Inputs(t, now, pose, self._drone, requests, log_failed, self.error, self._max_thrust, bodies)

    def send(self, decision: Decision, inputs: Inputs) -> None:
        try:
            if decision.phase is Phase.DONE:
                # No setpoint: if only the way back is dead, zero thrust would drop a flying drone.
                if not inputs.drone.flying:
                    self._link.request_arming(False)
                return
            if decision.phase is Phase.STOPPED:
                self._link.emergency_stop()
            self._link.send(decision.command)
            armed = True if decision.phase is Phase.ARMING else None
            if decision.phase is Phase.WAITING and inputs.requests.wish is not None:
                armed = inputs.requests.wish.armed
            if armed is not None and armed != inputs.drone.can_fly and inputs.t >= self._next_arming:
                self._next_arming = inputs.t + _ARMING_PERIOD
                self._link.request_arming(armed)
            if decision.isolate:
                self._link.isolate_estimator()
            if decision.forward is not None:
                self._poses.forward(decision.forward)
        except Exception as error:
            self._note(error)

    def record(self, tick: Tick) -> None:
        self.last = tick.decision
        if self.user is not None:
            self.user.last = tick.decision
        try:
            if self._recorder is not None:
                self._recorder.record(tick)
            if self._operator is not None:
                self._operator.show(tick)
        except Exception as error:
            self._note(error)

    def _note(self, error: Exception) -> None:
        self.error = self.error or f"{type(error).__name__}: {error}"
