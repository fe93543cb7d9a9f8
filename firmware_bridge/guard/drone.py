"""The virtual Crazyflie: packets in, replies and setpoints out. It has no socket and no clock of its own."""

import errno
import math
import struct
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from cfsafe.firmware_bridge.crtp.log_service import LogService
from cfsafe.firmware_bridge.crtp.services import HELLO, NULL, Identity, answer, kind_of
from cfsafe.firmware_bridge.guard.commander import LAND_AFTER, CommandArbiter, ProgramPlan
from cfsafe.firmware_bridge.guard.logs import VirtualLogs
from cfsafe.firmware_bridge.guard.notes import Notes
from cfsafe.firmware_bridge.guard.parameters import VirtualParameters
from cfsafe.firmware_bridge.guard.paths import (
    ACCELERATION,
    POSITION,
    RATES,
    VELOCITY,
    XYZ,
    YAW,
    InvalidCommand,
    State,
    Z,
)
from cfsafe.firmware_bridge.guard.planner import CommandRefused
from cfsafe.firmware_bridge.guard.readings import ProgramFrame, VirtualReadings, estimated_state
from cfsafe.firmware_bridge.guard.relay import DroneDescription, LogRequest, ParameterWrite
from cfsafe.firmware_bridge.guard.setpoints import StreamedSetpoint, decode_attitude, decode_generic
from cfsafe.firmware_bridge.guard.supervisor import VirtualSupervisor
from cfsafe.flight.planning.free_space import as_point
from cfsafe.flight.records import OffboardSetpoint, Phase, Requests, Setpoint, Tick
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import GRAVITY, Vec3, heading

MAX_CLIENTS = 8
_PROTOCOL = 12  # the CRTP version that it speaks
_MAX_PACKET_SIZE = 32  # bytes
_KEEP_ALIVE_TIMEOUT = 1.0  # s without a sign of life from a client that gives them
_WRITE_PERIOD = 0.04  # s between the parameters that go to the drone
_MAX_INITIAL_POSE = 32.0  # m or rad, to which the program's `kalman.initial…` are clipped
_SPEED_TOLERANCE = 1.1  # multiple of `mission.speed` beyond which the user is told

# CRTP ports, and routes of a port and a channel.
_PARAM_PORT = 2
_ATTITUDE_PORT = 3
_MEMORY_PORT = 4
_PARAM_WRITE_ROUTE = (_PARAM_PORT, 2)
_ATTITUDE_ROUTE = (_ATTITUDE_PORT, 0)
_GENERIC_SETPOINT_ROUTE = (7, 0)
_END_OF_STREAM_ROUTE = (7, 1)
_HIGH_LEVEL_ROUTE = (8, 0)
_KEEP_ALIVE_HEADERS = (0xFC, 0xFF)  # of a ping, and of a null packet


@dataclass
class _Client:
    """One connection of a program."""

    log: LogService
    heard_at: float
    keeps_alive: bool = False  # it pings, so that its silence means something
    has_closed: bool = False  # its last packet was the zero thrust of `close_link`


class VirtualDrone:
    """Answers a program as a Crazyflie would, and turns its commands into requests to the loop.

    A client is known by any hashable key, such as its address.
    """

    def __init__(self, scenario: Scenario, offer: DroneDescription) -> None:
        self.notes = Notes()
        self.is_ready = False  # the heading is proven, and the real drone has waited on the floor
        self.was_reached = False  # a client has connected
        self._scenario = scenario
        self._identity = Identity(_PROTOCOL, offer.release, offer.device)
        self._parameters = VirtualParameters(offer.parameters, scenario.guard.frame == "start", self.notes.add)
        self._commands = CommandArbiter(scenario, self._parameters.values, self.notes.add)
        self._supervisor = VirtualSupervisor(arms_itself="brushless" not in scenario.vehicle.build)
        self._frame = ProgramFrame()
        self._readings = VirtualReadings()
        self._logs = VirtualLogs(self._readings, offer, scenario.log, self.notes.add)
        self._clients: dict[Hashable, _Client] = {}
        self._pilot: Hashable = None  # the key of the client whose commands are flown
        self._is_thrust_locked = True  # as in the firmware, until the first zero thrust
        self._last_write_time = -math.inf

    def was_left(self, now: float) -> bool:
        """Whether every client has closed its link, as opposed to hanging."""
        all_have_closed = all(client.has_closed for client in self._clients.values())
        return self.was_reached and all_have_closed and not self._present_clients(now)

    def receive(self, sender: Hashable, packet: bytes, now: float) -> bytes | None:
        """Takes in a client's packet, and returns the reply if there is one."""
        if not packet:
            return None
        if packet == NULL and sender not in self._clients:  # a scan
            return NULL
        client = self._clients.get(sender) or self._admit(sender, now)
        client.heard_at = now
        if packet[0] in _KEEP_ALIVE_HEADERS:
            client.keeps_alive = True
        else:
            client.has_closed = packet[0] >> 4 == _ATTITUDE_PORT and packet.endswith(b"\0\0")
        if packet == HELLO:
            self._commands.forget_stop()
        try:
            if len(packet) > _MAX_PACKET_SIZE:
                raise InvalidCommand
            reply = answer(packet, self._identity, client.log, self._parameters.service)
            if reply is None:
                reply = self._dispatch(sender, packet, now)
        except (IndexError, ValueError, struct.error):
            self.notes.add(f"dropped {kind_of(packet)} that are malformed, not finite or out of range")
            return None
        return None if reply is None else packet[:1] + reply

    def observe(self, tick: Tick, fetched: dict[str, float], now: float) -> Requests:
        """Takes in a tick of the loop, and the drone's own variables. Returns what the program now wants."""
        self._logs.fetched = fetched
        in_room = estimated_state(tick)
        if in_room is not None:
            self._update_state(tick, in_room)
        self._check_silence(now)
        plan = self._commands.advance(now, self._max_specific_thrust(tick))
        self._readings.flags = self._supervisor.update(tick, self._commands.planner, now)
        setpoint = None
        lookahead = None
        if plan is not None and self.is_ready:
            self._readings.planned_state = plan.state
            setpoint, lookahead = self._to_room(plan)
        armed = self._supervisor.wanted_arming(now)
        offboard = OffboardSetpoint(now, setpoint, lookahead, armed=armed, failure=self._commands.failure)
        return Requests(stop=self._supervisor.is_stopped, wish=offboard, notes=self.notes.take_new())

    def log_packets(self, now: float) -> list[tuple[Hashable, bytes]]:
        """Returns the log packets that are due, each with the client to send it to."""
        services = {key: client.log for key, client in self._present_clients(now).items()}
        return self._logs.due_packets(services, now)

    def relay_requests(self, now: float) -> list[LogRequest | ParameterWrite]:
        """Returns the requests for the relay that are due: new log blocks, and at most one parameter."""
        requests: list[LogRequest | ParameterWrite] = [*self._logs.take_fetches()]
        unsent = self._parameters.unsent
        if unsent and now - self._last_write_time >= _WRITE_PERIOD:
            self._last_write_time = now
            oldest = next(iter(unsent))
            requests.append(ParameterWrite(oldest, unsent.pop(oldest)))
        return requests

    def _present_clients(self, now: float) -> dict[Hashable, _Client]:
        """Returns the clients that are not known to have gone."""
        return {
            key: client
            for key, client in self._clients.items()
            if not client.keeps_alive or now - client.heard_at < _KEEP_ALIVE_TIMEOUT
        }

    def _admit(self, sender: Hashable, now: float) -> _Client:
        """Adds a client. If there are too many, the one that has been silent longest goes, but never the pilot."""
        self.was_reached = True
        if len(self._clients) >= MAX_CLIENTS:
            quietest = min(self._clients.keys() - {self._pilot}, key=lambda key: self._clients[key].heard_at)
            del self._clients[quietest]
        self._clients[sender] = _Client(self._logs.new_service(), now)
        return self._clients[sender]

    def _dispatch(self, sender: Hashable, packet: bytes, now: float) -> bytes | None:
        """Carries out a packet of a kind that is allowed, and drops any other. Returns the reply's payload, if any."""
        port = packet[0] >> 4
        channel = packet[0] & 0b11
        route = (port, channel)
        payload = packet[1:]
        reply = None
        if route == _ATTITUDE_ROUTE:
            self._on_attitude_setpoint(sender, payload, now)
        elif route == _GENERIC_SETPOINT_ROUTE:
            self._on_setpoint(sender, decode_generic(payload), now)
        elif route == _END_OF_STREAM_ROUTE:
            self._commands.release_stream(now)
        elif route == _HIGH_LEVEL_ROUTE:
            error_code = self._on_high_level_command(sender, payload, now)
            reply = payload[:3].ljust(3, b"\0") + bytes([error_code])
        elif port == _MEMORY_PORT:
            reply = self._commands.planner.memory.answer(channel, payload)
        elif port == _PARAM_PORT:
            is_write = route == _PARAM_WRITE_ROUTE
            reply = self._parameters.write(payload) if is_write else self._parameters.answer(payload)
            if self._parameters.requests_stop:
                self._supervisor.is_stopped = True
        elif self._supervisor.serves(route, payload):
            reply = self._supervisor.answer(route, payload, self._readings.flags, now)
            if self._supervisor.is_disarming(payload):
                self._commands.stop("a request to disarm")
        elif packet != NULL:
            self.notes.add(f"dropped {kind_of(packet)}")
        return reply

    def _on_attitude_setpoint(self, sender: Hashable, payload: bytes, now: float) -> None:
        setpoint = decode_attitude(payload, self._parameters.values)
        if setpoint is None:
            self._is_thrust_locked = False
            if sender != self._pilot and self._commands.is_flying:
                return  # a connection that only logs sends this as it closes
        elif setpoint.thrust and self._is_thrust_locked:
            self.notes.add("ignored thrust before the first zero thrust, as the firmware does")
            return
        self._on_setpoint(sender, setpoint, now)

    def _on_setpoint(self, sender: Hashable, setpoint: StreamedSetpoint | None, now: float) -> None:
        self._commands.on_setpoint(setpoint, now)
        if setpoint is not None:
            self._pilot = sender

    def _on_high_level_command(self, sender: Hashable, payload: bytes, now: float) -> int:
        """Carries out the command, and returns the errno of the reply. cflib never shows that, so it is noted too."""
        planner = self._commands.planner
        try:
            planner.execute(payload, now)
        except CommandRefused as refusal:
            self.notes.add(f"refused {refusal}")
            return refusal.code
        except InvalidCommand:
            self.notes.add("refused a move or a trajectory that is incomplete, not finite or out of range")
            return errno.ENOEXEC
        if planner.start_time == now:  # it has begun a move
            self._pilot = sender
        return 0

    def _update_state(self, tick: Tick, in_room: State) -> None:
        """Gives the commands and the readings the drone's state, in the program's frame."""
        is_standing = tick.decision.phase is Phase.WAITING
        if is_standing:
            pose = tick.measured_pose
            if pose is not None and not self._scenario.position.follows_marker:
                # This is the firmware's forward, and more exact than a short hop has shown.
                in_room[POSITION, YAW] = heading(pose.attitude)
            needs_origin = self._scenario.guard.frame == "start" and (self._parameters.was_reset or not self.is_ready)
            if needs_origin and not self._commands.is_flying:
                self._place_frame(in_room)
            self.is_ready = True
            self._parameters.was_reset = False
        state = self._frame.from_room(in_room)
        height = in_room[POSITION, Z] - self._scenario.arena.min[2]
        if is_standing:
            state[RATES] = 0.0
            self._commands.ground = state[POSITION, Z] - min(height, 0.0)  # the floor seldom reads exactly 0
        self._commands.drone_state = state
        self._readings.update(tick, state, height)

    def _place_frame(self, in_room: State) -> None:
        """Puts the program's initial pose on the floor under the drone, as a reset of the estimator would."""
        x, y, _, yaw = in_room[POSITION]
        on_floor = np.array([x, y, self._scenario.arena.min[2], yaw])
        initial_pose = np.clip(self._parameters.initial_pose, -_MAX_INITIAL_POSE, _MAX_INITIAL_POSE)
        self._frame.place(on_floor, initial_pose)

    def _check_silence(self, now: float) -> None:
        """Fails the flight if the watchdog has expired, or if the pilot has gone while a high-level command holds."""
        if self._supervisor.watchdog_has_expired(now):
            self._commands.fail("it stopped feeding the emergency-stop watchdog")
        pilot = self._clients.get(self._pilot)
        planner = self._commands.planner
        if pilot is not None and not planner.is_idle(now):
            silent_since = pilot.heard_at if pilot.keeps_alive else max(pilot.heard_at, planner.end_time)
            if now - silent_since > LAND_AFTER:
                self._commands.fail(f"it sent nothing for {LAND_AFTER:g} s in the air")

    def _max_specific_thrust(self, tick: Tick) -> float:
        """Returns the real drone's greatest thrust in m/s², and at least that of a hover."""
        estimate = tick.decision.estimate
        thrust_scale = estimate.thrust_scale if estimate else 1.0
        return max(thrust_scale * tick.inputs.max_thrust / self._scenario.vehicle.mass, GRAVITY)

    def _to_room(self, plan: ProgramPlan) -> tuple[Setpoint, Vec3]:
        """Returns the plan and its lookahead point in the room's frame. A plan that is too fast is noted."""
        state = self._frame.to_room(plan.state)
        lookahead = self._frame.to_room(np.array([[*plan.lookahead, 0.0]]))[POSITION, XYZ]
        speed = math.hypot(*state[VELOCITY, XYZ])
        mean_speed = math.dist(state[POSITION, XYZ], lookahead)  # as the lookahead is a second on
        speed_limit = self._scenario.mission.speed
        if min(speed, mean_speed) > _SPEED_TOLERANCE * speed_limit:
            self.notes.add(f"the plan is faster than mission.speed, {speed_limit:g} m/s, so the drone falls behind it")
        setpoint = Setpoint(
            position=as_point(state[POSITION, XYZ]),
            velocity=as_point(state[VELOCITY, XYZ]),
            acceleration=as_point(state[ACCELERATION, XYZ]),
            yaw=float(state[POSITION, YAW]),
            yaw_rate=float(state[VELOCITY, YAW]),
        )
        return setpoint, as_point(lookahead)
