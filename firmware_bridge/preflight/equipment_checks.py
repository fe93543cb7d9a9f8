"""Pre-flight checks of whether the drone is the one that cfsafe and the scenario take it for."""

import math
from collections.abc import Collection

from cfsafe.firmware_bridge.link.releases import NEWEST_RELEASE, PROTOCOLS, release_number
from cfsafe.firmware_bridge.link.session import Session
from cfsafe.firmware_bridge.preflight.checklist import Check, warning
from cfsafe.flight.settings.position import PreflightSettings
from cfsafe.flight.settings.vehicle import Build

# Each feeds the Kalman filter whenever it is fitted. A Flow deck also shows as the Z-ranger that is part of it.
_POSITIONING_DECKS = {
    "Flow": ("deck.bcFlow", "deck.bcFlow2"),
    "Z-ranger": ("deck.bcZRanger", "deck.bcZRanger2"),
    "Loco": ("deck.bcLoco", "deck.bcDWM1000"),
}
# Before 2025.12 these get their values at start-up, so the drone gives their defaults as 0.
_FILLED_AT_START = {
    "kalman.pNAcc_xy": 0.5,
    "kalman.pNAcc_z": 1.0,
    "kalman.mNBaro": 2.0,
    "kalman.mNGyro_rollpitch": 0.1,
    "kalman.mNGyro_yaw": 0.1,
}
_BRUSHED_DEVICES = ("Crazyflie 2.0", "Crazyflie 2.1")
_BRUSHLESS_DEVICE = "Crazyflie 2.1 Brushless"


def check_firmware(session: Session, settings: PreflightSettings) -> Check:
    """Checks that cfsafe knows the firmware's packets and its thrust scale."""
    found = f"{session.release or 'unknown release'}, CRTP {session.protocol}"
    newest = "{}.{:02}".format(*NEWEST_RELEASE)
    if session.protocol < PROTOCOLS.start:
        return Check("firmware", False, found, f"Flash a release from 2023.11 to {newest}.")
    if session.protocol in PROTOCOLS and release_number(session.release, session.protocol) <= NEWEST_RELEASE:
        return Check("firmware", True, found)
    found += f": newer than {newest}, the last that cfsafe knows"
    if session.protocol in PROTOCOLS or settings.allow_newer_firmware:
        return warning("firmware", found, "Its thrust scale may differ. Fly `calibration` first, in a net.")
    remedy = f"Its packets may differ. Flash {newest}, or set preflight.allow_newer_firmware = true to go on."
    return Check("firmware", False, found, remedy)


def check_device(device: str, build: Build) -> Check:
    """Checks the drone's name against `vehicle.build`. The name tells the motors apart, but not the propellers."""
    if device not in (*_BRUSHED_DEVICES, _BRUSHLESS_DEVICE):
        found = f"{device or 'no name'}, which cfsafe does not know"
        return warning("device", found, f"It is flown with the thrust scale of the build `{build}`.")
    remedy = "Their thrust scales differ. Name the right vehicle in the scenario, or check the URI."
    motors_match = (device == _BRUSHLESS_DEVICE) == (build == "brushless")
    return Check("device", motors_match, f"{device}, vehicle.build `{build}`", remedy)


def has_loco_deck(session: Session) -> bool:
    return _is_fitted(session, "Loco")


def _is_fitted(session: Session, deck: str) -> bool:
    return any(session.get_param(name) for name in _POSITIONING_DECKS[deck])


def check_decks(session: Session, settings: PreflightSettings) -> Check:
    """Checks that no other positioning deck disturbs a flight on Lighthouse."""
    fitted = [deck for deck in _POSITIONING_DECKS if _is_fitted(session, deck)]
    if not fitted:
        return Check("decks", True, "no other positioning deck")
    found = f"{' and '.join(fitted)} beside Lighthouse"
    reasons = []
    if fitted != ["Loco"]:
        reasons.append("The drone takes that deck's range for its height, so anything underneath shifts the position.")
    if "Loco" in fitted:
        reasons.append("The drone mixes Loco's coarser measurements into its position.")
    why = " ".join([*reasons, "Its variance does not show that error."])
    if settings.allow_other_decks:
        return warning("decks", found, why)
    return Check("decks", False, found, f"{why} Take the deck off, or set preflight.allow_other_decks = true.")


def changed_parameters(session: Session, ours: Collection[str]) -> str | None:
    """Describes the persistent parameters that differ from their defaults, or returns None if those cannot be read.

    `ours` are left out, as cfsafe sets them itself.
    """
    defaults = session.persistent_defaults()
    if defaults is None:
        return None
    changes = []
    for name, reported_default in defaults.items():
        default = reported_default or _FILLED_AT_START.get(name, reported_default)
        value = session.get_param(name) or 0.0
        if name not in ours and not math.isclose(value, default, rel_tol=1e-7):
            changes.append(f"{name} is {value:.7g} (default {default:.7g})")
    return ", ".join(changes)


def check_persistent(changed: str | None) -> Check:
    """Warns of stored settings. `changed` is the result of `changed_parameters`."""
    if changed == "":
        return Check("stored settings", True, "all at their defaults")
    advice = "Such settings can outlive a reboot, and the twin flies with the defaults. cfclient can clear them."
    return warning("stored settings", changed or "the drone does not tell its defaults", advice)
