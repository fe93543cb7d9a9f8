"""The virtual Crazyflie: packets in, replies and wishes out. It has no socket and no clock of its own."""

import errno
import math
import struct
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from cfsafe.firmware_bridge.crtp.log_service import LogService
from cfsafe.firmware_bridge.crtp.services import HELLO, NULL, Identity, answer, kind_of
from cfsafe.firmware_bridge.guard.commander import LAND_AFTER, Commander
from cfsafe.firmware_bridge.guard.logs import Logs
from cfsafe.firmware_bridge.guard.notes import Notes
from cfsafe.firmware_bridge.guard.parameters import STOPS, Parameters
from cfsafe.firmware_bridge.guard.paths import Garbage, State
from cfsafe.firmware_bridge.guard.planner import Refusal
from cfsafe.firmware_bridge.guard.readings import Frame, Readings, estimated_state
from cfsafe.firmware_bridge.guard.relay import Fetch, Offer, Write
from cfsafe.firmware_bridge.guard.setpoints import decode_attitude, decode_generic
from cfsafe.firmware_bridge.guard.supervisor import Supervisor
from cfsafe.flight.planning.free_space import as_point
from cfsafe.flight.records import OffboardSetpoint, Phase, Requests, Setpoint, Tick
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import GRAVITY, Array, Vec3, heading

MAX_CLIENTS = 8
_PROTOCOL = 12
_LONGEST_PACKET = 32  # bytes
_GONE = 1.0  # s without a sign of life from a client that gives them
_WRITE_PERIOD = 0.04  # s between the parameters that go to the drone


@dataclass
class _Client:
    log: LogService
    heard_at: float
    keeps_alive: bool = False  # it pings, so that its silence means something
    has_closed: bool = False  # its last word was the zero thrust of `close_link`


class VirtualDrone:
    def __init__(self, scenario: Scenario, offer: Offer) -> None:
        self.notes = Notes()
        self.is_ready = self.was_reached = False  # the heading is proven; a client has connected
        self._scenario, tell = scenario, self.notes.tell
        self._identity = Identity(_PROTOCOL, offer.release, offer.device)
        self._parameters = Parameters(offer.parameters, scenario.guard.frame == "start", tell)
        self._commander = Commander(scenario, self._parameters.values, tell)
        self._supervisor = Supervisor(arms_itself="brushless" not in scenario.vehicle.build)
        self._frame, self._readings = Frame(), Readings()
        self._logs = Logs(self._readings, offer, scenario.log, tell)
        self._clients: dict[Hashable, _Client] = {}
        self._pilot: Hashable = None  # the client whose commands are flown
        self._is_thrust_locked, self._written_at = True, -math.inf

    def was_left(self, now: float) -> bool:
        """Whether every client has closed its link, as opposed to hanging."""
        return self.was_reached and not self._present(now) and all(each.has_closed for each in self._clients.values())

    def receive(self, sender: Hashable, packet: bytes, now: float) -> bytes | None:
        """The reply, if there is one."""
        if not packet or (packet == NULL and sender not in self._clients):
            return packet or None
        client = self._clients.get(sender) or self._admit(sender, now)
        client.heard_at = now
        if packet[0] in (0xFC, 0xFF):
            client.keeps_alive = True
        else:
            client.has_closed = packet[0] >> 4 == 3 and packet.endswith(b"\0\0")
        if packet == HELLO:
            self._commander.forget_stop()
        try:
            if len(packet) > _LONGEST_PACKET:
                raise Garbage
            reply = answer(packet, self._identity, client.log, self._parameters.service)
            reply = self._obey(sender, packet, now) if reply is None else reply
        except (IndexError, ValueError, struct.error):
            self.notes.tell(f"dropped {kind_of(packet)} that are malformed, not finite or out of range")
            return None
        return None if reply is None else packet[:1] + reply

    def observe(self, tick: Tick, fetched: dict[str, float], now: float) -> Requests:
        """Takes in a tick of the loop, and the drone's own variables. Returns what the program now wants."""
        commander, supervisor = self._commander, self._supervisor
        self._logs.fetched = fetched
        if (in_room := estimated_state(tick)) is not None:
            self._locate(tick, in_room)
        self._watch(now)
        scale = tick.decision.estimate.thrust_scale if tick.decision.estimate else 1.0
        planned = commander.advance(now, max(scale * tick.inputs.max_thrust / self._scenario.vehicle.mass, GRAVITY))
        self._readings.flags = supervisor.flags(tick, commander.planner, now)
        wish = OffboardSetpoint(now, *self._in_room(planned), supervisor.wanted_arming(now), failure=commander.failure)
        return Requests(stop=supervisor.is_stopped, wish=wish, notes=self.notes.take())

    def log_packets(self, now: float) -> list[tuple[Hashable, bytes]]:
        return self._logs.due({sender: client.log for sender, client in self._present(now).items()}, now)

    def errands(self, now: float) -> list[Fetch | Write]:
        """For the relay."""
        errands: list[Fetch | Write] = [*self._logs.take_fetches()]
        if (unsent := self._parameters.unsent) and now - self._written_at >= _WRITE_PERIOD:
            name, self._written_at = next(iter(unsent)), now
            errands.append(Write(name, unsent.pop(name)))
        return errands

    def _present(self, now: float) -> dict[Hashable, _Client]:
        return {key: each for key, each in self._clients.items() if not each.keeps_alive or now - each.heard_at < _GONE}

    def _admit(self, sender: Hashable, now: float) -> _Client:
        clients, self.was_reached = self._clients, True
        if len(clients) >= MAX_CLIENTS:
            del clients[min(clients.keys() - {self._pilot}, key=lambda each: clients[each].heard_at)]
        return clients.setdefault(sender, _Client(self._logs.new_service(), now))

    def _obey(self, sender: Hashable, packet: bytes, now: float) -> bytes | None:
        """The allow-list."""
        route, payload, supervisor = (packet[0] >> 4, packet[0] & 3), packet[1:], self._supervisor
        match route:
            case (3, 0) | (7, 0):
                self._stream(sender, packet, now)
            case 7, 1:
                self._commander.release(now)
            case 8, 0:
                return payload[:3].ljust(3, b"\0") + bytes([self._plan(sender, payload, now)])
            case 4, channel:
                return self._commander.planner.memory.answer(channel, payload)
            case 2, channel:
                reply = self._parameters.write(payload) if channel == 2 else self._parameters.answer(payload)
                supervisor.is_stopped |= any(self._parameters.values[name] for name in STOPS)
                return reply
            case _ if supervisor.serves(route, payload):
                reply = supervisor.answer(route, payload, self._readings.flags, now)
                if supervisor.is_disarming(payload):
                    self._commander.stop("a request to disarm")
                return reply
            case _ if packet != NULL:
                self.notes.tell(f"dropped {kind_of(packet)}")
        return None

    def _stream(self, sender: Hashable, packet: bytes, now: float) -> None:
        is_attitude, payload = packet[0] >> 4 == 3, packet[1:]
        wanted = decode_attitude(payload, self._parameters.values) if is_attitude else decode_generic(payload)
        if is_attitude:
            self._is_thrust_locked &= wanted is not None
            if wanted is None and sender != self._pilot and self._commander.is_flying:
                return  # a connection that only logs sends this as it closes
            if wanted is not None and wanted.thrust and self._is_thrust_locked:
                self.notes.tell("ignored thrust before the first zero thrust, as the firmware does")
                return
        self._commander.stream(wanted, now)
        self._pilot = self._pilot if wanted is None else sender

    def _plan(self, sender: Hashable, payload: bytes, now: float) -> int:
        """Returns the errno, which cflib never shows."""
        planner = self._commander.planner
        try:
            planner.obey(payload, now)
        except Refusal as refusal:
            self.notes.tell(f"refused {refusal}")
            return refusal.code
        except Garbage:
            self.notes.tell("refused a move or a trajectory that is incomplete, not finite or out of range")
            return errno.ENOEXEC
        self._pilot = sender if planner.began == now else self._pilot
        return 0

    def _locate(self, tick: Tick, in_room: State) -> None:
        commander, parameters, floor = self._commander, self._parameters, self._scenario.arena.min[2]
        stands, pose = tick.decision.phase is Phase.WAITING, tick.measured_pose
        if stands and pose is not None and not self._scenario.position.follows_marker:
            in_room[0, 3] = heading(pose.attitude)  # the firmware's forward, and more exact than a short hop has shown
        if stands and self._scenario.guard.frame == "start" and (parameters.was_reset or not self.is_ready):
            initial = np.array([parameters.values[f"kalman.initial{name}"] for name in ("X", "Y", "Z", "Yaw")])
            if not commander.is_flying:
                self._frame.place(np.array([*in_room[0, :2], floor, in_room[0, 3]]), initial.clip(-32.0, 32.0))
        self.is_ready, parameters.was_reset = self.is_ready or stands, parameters.was_reset and not stands
        commander.drone = self._frame.from_room(in_room)
        height = in_room[0, 2] - floor
        if stands:  # the floor seldom reads exactly 0
            commander.drone[1:], commander.ground = 0.0, commander.drone[0, 2] - min(height, 0.0)
        self._readings.update(tick, commander.drone, height)

    def _watch(self, now: float) -> None:
        commander, pilot = self._commander, self._clients.get(self._pilot)
        if self._supervisor.has_starved(now):
            commander.fail("it stopped feeding the emergency-stop watchdog")
        if pilot is not None and not commander.planner.is_idle(now):
            last_sign = pilot.heard_at if pilot.keeps_alive else max(pilot.heard_at, commander.planner.ends)
            if now - last_sign > LAND_AFTER:
                commander.fail(f"it sent nothing for {LAND_AFTER:g} s in the air")

    def _in_room(self, planned: tuple[State, Array] | None) -> tuple[Setpoint | None, Vec3 | None]:
        if planned is None or not self.is_ready:
            return None, None
        self._readings.plan, limit = planned[0], self._scenario.mission.speed
        state, soon = self._frame.to_room(planned[0]), self._frame.to_room(np.array([[*planned[1], 0.0]]))
        if min(math.hypot(*state[1, :3]), math.dist(state[0, :3], soon[0, :3])) > 1.1 * limit:
            self.notes.tell(f"the plan is faster than mission.speed, {limit:g} m/s, so the drone falls behind it")
        position, velocity, acceleration = (as_point(row[:3]) for row in state)
        return Setpoint(position, velocity, acceleration, *state[:2, 3].tolist()), as_point(soon[0, :3])
