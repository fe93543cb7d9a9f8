"""A program's parameters. Only lights, sound and the card's logger reach the drone."""

import errno
import math
import struct
from collections.abc import Callable, Mapping

from cfsafe.firmware_bridge.crtp.param_service import Parameter, ParamService

# Each of these lists the beginnings of names.
FORWARDED = ("ring.", "led.", "colorLedBot.", "colorLedTop.", "sound.", "usd.logging")  # to the real drone
_REFUSED = ("motorPowerSet.", "health.", "system.doAssert", "flightmode.yawMode")
_STOPS = ("stabilizer.stop", "supervisor.stop")
_OBEYED = ("flightmode.", "hlCommander.groupmask", "commander.enHighLevel", *_STOPS)  # by the guard itself

_RESET = "kalman.resetEstimation"
_INITIAL_POSE = tuple(f"kalman.initial{axis}" for axis in ("X", "Y", "Z", "Yaw"))

# Requests on port 2, channel 3.
_SET_BY_NAME = 0
_STORE = 3
_GET_STORED_STATE = 4
_CLEAR = 5

_GAINS = ("Kp", "Ki", "Kd")
_COMMON_FLOATS = [
    *_INITIAL_POSE,
    *(f"posCtlPid.{axis}{name}" for axis in "xyz" for name in (*_GAINS, "VelMax")),
    *(f"velCtlPid.v{axis}{name}" for axis in "xyz" for name in _GAINS),
    *(
        f"pid_{loop}.{axis}_{name.lower()}"
        for loop in ("attitude", "rate")
        for axis in ("roll", "pitch", "yaw")
        for name in _GAINS
    ),
    "ring.fadeTime",
]
_COMMON_BYTES = [
    *(f"ring.{name}" for name in ("effect", "solidRed", "solidGreen", "solidBlue", "headlightEnable")),
    *(f"flightmode.{name}" for name in ("althold", "poshold", "posSet", "stabModeYaw")),
    *(f"deck.{name}" for name in ("bcLedRing", "bcMultiranger", "bcBuzzer", "bcUSD")),
    *("led.bitmask", "sound.effect", "usd.logging", "commander.enHighLevel", "hlCommander.groupmask", "colAv.enable"),
    *("health.startPropTest", "health.startBatTest", "system.doAssert", _RESET, *_STOPS),
]
# An unknown name raises in the program, so those that programs often use exist even on the twin.
_COMMON_PARAMETERS = {
    **dict.fromkeys(_COMMON_FLOATS, Parameter("f", 0.0)),
    **dict.fromkeys(_COMMON_BYTES, Parameter("B", 0)),
    **{f"flightmode.stabMode{axis}": Parameter("B", 1) for axis in ("Roll", "Pitch")},
    **{f"motorPowerSet.m{number}": Parameter("H", 0) for number in range(1, 5)},
    "ring.fadeColor": Parameter("I", 0),
    "sound.freq": Parameter("H", 0),
}
_FLOW_DECK = {"deck.bcFlow2": Parameter("B", 1, is_read_only=True)}  # programs that fly by velocity exit without it


class VirtualParameters:
    """The virtual drone's parameters: the real drone's, and those that programs commonly expect."""

    def __init__(self, onboard: Mapping[str, Parameter], moves_origin: bool, note: Callable[[str], None]) -> None:
        """`moves_origin` says whether a reset of the estimator has an effect on the program's frame."""
        self._onboard = onboard
        self._table = {**_COMMON_PARAMETERS, **onboard, **_FLOW_DECK}
        self._obeyed = (*_OBEYED, _RESET, "kalman.initial") if moves_origin else _OBEYED
        self._note = note
        self.service = ParamService(self._table)  # answers the requests that only read
        self.values = self.service.values
        self.values.update(dict.fromkeys(_INITIAL_POSE, 0.0))  # pre-flight has set the real drone's initial yaw
        self.unsent: dict[str, float] = {}  # values that are yet to be forwarded
        self.was_reset = False  # the program has asked to reset the estimator; the virtual drone clears this

    @property
    def initial_pose(self) -> list[float]:
        """The x, y, z and yaw that the program wants the drone to have after a reset."""
        return [self.values[name] for name in _INITIAL_POSE]

    @property
    def requests_stop(self) -> bool:
        """Whether the program has set a parameter that is an emergency stop."""
        return any(self.values[name] for name in _STOPS)

    def write(self, payload: bytes) -> bytes:
        """Serves a write by index. It is always answered, as silence would block the program's later writes."""
        index = payload[:2]
        name = self.service.name(payload)
        if name is None:
            return index + bytes([errno.ENOENT])
        self._set(name, payload[2:])
        return index + self._packed_value(name)

    def answer(self, payload: bytes) -> bytes | None:
        """Serves the requests of port 2, channel 3 that `service` does not. Returns the reply's payload, if any."""
        command = payload[0]
        if command == _SET_BY_NAME:
            return self._write_by_name(payload)
        command_and_index = payload[:3]
        if command in (_STORE, _CLEAR):
            self._note("refused to store or clear a parameter on the drone")
            return command_and_index + bytes([errno.EACCES])
        if command == _GET_STORED_STATE:
            name = self.service.name(payload[1:])
            if name:
                return command_and_index + b"\0" + self._packed_value(name)  # 0 is "not stored"
        return None

    def _write_by_name(self, payload: bytes) -> bytes:
        group, short_name, type_and_value = payload[1:].split(b"\0", 2)
        name = f"{group.decode()}.{short_name.decode()}"
        echo = payload.removesuffix(type_and_value)
        if name not in self._table:
            return echo + bytes([errno.ENOENT])
        self._set(name, type_and_value[1:])
        return echo + b"\0"

    def _packed_value(self, name: str) -> bytes:
        return struct.pack("<" + self._table[name].letter, self.values[name])

    def _set(self, name: str, data: bytes) -> None:
        """Refuses, forwards, obeys or only keeps a value that the program has written."""
        parameter = self._table[name]
        (value,) = struct.unpack_from("<" + parameter.letter, data)
        acts_when_repeated = name.startswith((*FORWARDED, _RESET))
        if value == self.values[name] and not acts_when_repeated:
            return
        if name.startswith(_REFUSED) or parameter.is_read_only or not math.isfinite(value):
            self._note(f"refused to set {name}")
            return
        self.values[name] = value
        if name == _RESET and value:
            self.was_reset = True
        if name.startswith(FORWARDED) and name in self._onboard:
            self.unsent[name] = value
        elif not name.startswith(self._obeyed):
            self._note(f"kept {name} from the drone; the program reads back what it wrote")
