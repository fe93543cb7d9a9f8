"""The flight loop: sense, decide, send, record. It never asks whether the drone is real."""

from collections.abc import Iterator, Sequence

from cfsafe.flight.estimation.belief import Belief, Heading
from cfsafe.flight.fleet import Fleet
from cfsafe.flight.ports import DronePorts, ExternalController, KnownState, Operator, Order, Recorder
from cfsafe.flight.records import Decision, Inputs, Outcome, Phase, Requests, Tick
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.timing import Pacer

_FIRST_ARMING_TIME = 0.05  # s; zero thrust goes first, or arming would revive a stored setpoint
_ARMING_PERIOD = 0.25  # s between requests to arm or disarm
_NO_REQUESTS = Requests()


class DroneIO:
    """One drone's input and output on each tick.

    An exception in one port becomes an input, on which the supervisor lands the drone through the others.
    """

    def __init__(
        self,
        ports: DronePorts,
        recorder: Recorder | None,
        operator: Operator | None,
        external_controller: ExternalController | None = None,
    ) -> None:
        self.clock = ports.clock
        self.error = ""  # the first exception that a port raised
        self._link = ports.link
        self._poses = ports.poses
        self._bodies = ports.bodies
        self._recorder = recorder
        self._operator = operator
        self._external_controller = external_controller
        self._status = ports.link.status()  # the newest that could be read
        self._max_thrust = ports.link.max_thrust
        self._next_arming_time = _FIRST_ARMING_TIME

    @property
    def log_failure(self) -> str:
        """Why this drone's ticks can no longer be logged; empty while they can."""
        return "" if self._recorder is None else self._recorder.failure

    @property
    def is_handed_over(self) -> bool:
        return self._link.is_handed_over

    def sense(self, t: float, now: float) -> Inputs:
        """Reads every port. `t` is the flight time, and `now` the clock's reading."""
        try:
            self._status = self._link.status()
        except Exception as error:
            self._note(error)

        pose = None
        bodies = {}
        try:
            pose = self._poses.latest()
            bodies = self._bodies()
        except Exception as error:
            self._note(error)

        requests = _NO_REQUESTS
        try:
            if self._operator is not None:
                requests = self._operator.requests()
        except Exception as error:
            self._note(error)

        return Inputs(
            t=t,
            clock=now,
            pose=pose,
            drone=self._status,
            requests=requests,
            log_failed=bool(self.log_failure),
            error=self.error,
            max_thrust=self._max_thrust,
            bodies=bodies,
        )

    def send(self, decision: Decision, inputs: Inputs, belief: Belief) -> None:
        """Sends the command, and whatever else the decision asks of the drone."""
        is_live = decision.phase is not Phase.DONE
        order = Order(
            phase=decision.phase,
            # No setpoint at the end: if only the way back is dead, zero thrust would drop a flying drone.
            command=decision.command if is_live else None,
            arm=self._arming_request(decision.phase, inputs),
            isolate=decision.isolate and is_live,
            pose=inputs.pose,
            forward=decision.forward if is_live else None,
            state=None if decision.estimate is None else _known_state(belief),
        )
        try:
            self._link.send(order)
        except Exception as error:
            self._note(error)

    def record(self, tick: Tick) -> None:
        """Hands the finished tick to the user's controller, the log and the operator."""
        if self._external_controller is not None:
            self._external_controller.last = tick.decision
        try:
            if self._recorder is not None:
                self._recorder.record(tick)
            if self._operator is not None:
                self._operator.show(tick)
        except Exception as error:
            self._note(error)

    def _arming_request(self, phase: Phase, inputs: Inputs) -> bool | None:
        """Whether to ask the drone to arm or to disarm, which is repeated until it reports that state, or neither."""
        if phase is Phase.DONE:
            return None if inputs.drone.flying else False
        armed = None
        if phase is Phase.ARMING:
            armed = True
        elif phase is Phase.WAITING and inputs.requests.wish is not None:
            armed = inputs.requests.wish.armed
        if armed is None or armed == inputs.drone.can_fly or inputs.t < self._next_arming_time:
            return None
        self._next_arming_time = inputs.t + _ARMING_PERIOD
        return armed

    def _note(self, error: Exception) -> None:
        self.error = self.error or f"{type(error).__name__}: {error}"


def _known_state(belief: Belief) -> KnownState:
    return KnownState(
        position=belief.position,
        predicted=belief.predicted,
        disturbance=belief.disturbance,
        yaw=belief.yaw,
        thrust_scale=belief.thrust_scale,
        trim=belief.trim,
        steps=belief.steps,
        is_heading_right=belief.heading is Heading.RIGHT,
        is_lost=belief.is_lost,
    )


def ticks(scenario: Scenario, fleet: Fleet, drones: Sequence[DroneIO]) -> Iterator[list[Inputs]]:
    """Runs the loop, from arming until every drone has landed and disarmed, or has been handed over after a stall.

    It yields each tick's inputs before it decides on them, so that a caller can also step it.
    """
    clock = drones[0].clock
    pacer = Pacer(clock, scenario.loop.rate)
    while not fleet.is_done:
        now, lateness = pacer.wait()
        if drones[0].is_handed_over:  # all are, or none
            return
        all_inputs = [drone.sense(now - pacer.start, now) for drone in drones]
        yield all_inputs
        fleet.exchange_states(all_inputs)
        for controller, drone, inputs in zip(fleet.controllers, drones, all_inputs, strict=True):
            decision = controller.step(inputs)
            drone.send(decision, inputs, controller.belief)
            drone.record(Tick(inputs, decision, lateness, clock.now() - now))


def outcomes(fleet: Fleet, drones: Sequence[DroneIO]) -> list[Outcome]:
    """How each drone's flight has ended."""
    pairs = zip(fleet.controllers, drones, strict=True)
    return [controller.history.outcome(drone.error) for controller, drone in pairs]
