"""A program's parameters. Only lights, sound and the card's logger reach the drone."""

import errno
import math
import struct
from collections.abc import Callable, Mapping

from cfsafe.firmware_bridge.crtp.param_service import Parameter, ParamService

FORWARDED = ("ring.", "led.", "colorLedBot.", "colorLedTop.", "sound.", "usd.logging")
STOPS = ("stabilizer.stop", "supervisor.stop")
_REFUSED = ("motorPowerSet.", "health.", "system.doAssert", "flightmode.yawMode")
_OBEYED = ("flightmode.", "hlCommander.groupmask", "commander.enHighLevel", *STOPS)  # by the guard itself
_RESET = ("kalman.resetEstimation", "kalman.initial")
_BY_NAME, _STORE, _STATE, _CLEAR = 0, 3, 4, 5

_GAINS = ("Kp", "Ki", "Kd")
_FLOATS = [
    *(f"kalman.initial{name}" for name in ("X", "Y", "Z", "Yaw")),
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
_BYTES = [
    *(f"ring.{name}" for name in ("effect", "solidRed", "solidGreen", "solidBlue", "headlightEnable")),
    *(f"flightmode.{name}" for name in ("althold", "poshold", "posSet", "stabModeYaw")),
    *(f"deck.{name}" for name in ("bcLedRing", "bcMultiranger", "bcBuzzer", "bcUSD")),
    *("led.bitmask", "sound.effect", "usd.logging", "commander.enHighLevel", "hlCommander.groupmask", "colAv.enable"),
    *("health.startPropTest", "health.startBatTest", "system.doAssert", "kalman.resetEstimation", *STOPS),
]
# An unknown name raises in the program, so those that programs often use exist even on the twin.
_USUAL = {
    **dict.fromkeys(_FLOATS, Parameter("f", 0.0)),
    **dict.fromkeys(_BYTES, Parameter("B", 0)),
    **{f"flightmode.stabMode{axis}": Parameter("B", 1) for axis in ("Roll", "Pitch")},
    **{f"motorPowerSet.m{number}": Parameter("H", 0) for number in range(1, 5)},
    "ring.fadeColor": Parameter("I", 0),
    "sound.freq": Parameter("H", 0),
}
_FLOW_DECK = {"deck.bcFlow2": Parameter("B", 1, is_read_only=True)}  # programs that fly by velocity exit without it


class Parameters:
    def __init__(self, drones: Mapping[str, Parameter], moves_origin: bool, tell: Callable[[str], None]) -> None:
        """`moves_origin` says whether a reset of the estimator has an effect on the program's frame."""
        self._table, self._drones = {**_USUAL, **drones, **_FLOW_DECK}, drones
        self.service, self._tell = ParamService(self._table), tell
        self.values = self.service.values
        self.values |= {f"kalman.initial{name}": 0.0 for name in ("X", "Y", "Z", "Yaw")}  # pre-flight sets the last
        self.unsent: dict[str, float] = {}
        self.was_reset = False
        self._obeyed = (*_OBEYED, *_RESET) if moves_origin else _OBEYED

    def write(self, payload: bytes) -> bytes:
        """It is always answered, as silence would block the program's later writes."""
        if (name := self.service.name(payload)) is None:
            return payload[:2] + bytes([errno.ENOENT])
        self._set(name, payload[2:])
        return payload[:2] + self._packed(name)

    def answer(self, payload: bytes) -> bytes | None:
        """The other requests of port 2, channel 3."""
        if payload[0] == _BY_NAME:
            group, short, rest = payload[1:].split(b"\0", 2)
            if is_known := (name := f"{group.decode()}.{short.decode()}") in self._table:
                self._set(name, rest[1:])
            return payload[: len(payload) - len(rest)] + bytes([0 if is_known else errno.ENOENT])
        if payload[0] in (_STORE, _CLEAR):
            self._tell("refused to store or clear a parameter on the drone")
            return payload[:3] + bytes([errno.EACCES])
        if payload[0] == _STATE and (known := self.service.name(payload[1:])):
            return payload[:3] + b"\0" + self._packed(known)
        return None

    def _packed(self, name: str) -> bytes:
        return struct.pack("<" + self._table[name].letter, self.values[name])

    def _set(self, name: str, data: bytes) -> None:
        (value,) = struct.unpack_from("<" + self._table[name].letter, data)
        if value == self.values[name] and not name.startswith((*FORWARDED, _RESET[0])):
            return
        if name.startswith(_REFUSED) or self._table[name].is_read_only or not math.isfinite(value):
            self._tell(f"refused to set {name}")
            return
        self.values[name] = value
        self.was_reset |= name == _RESET[0] and bool(value)
        if name.startswith(FORWARDED) and name in self._drones:
            self.unsent[name] = value
        elif not name.startswith(self._obeyed):
            self._tell(f"kept {name} from the drone; the program reads back what it wrote")
