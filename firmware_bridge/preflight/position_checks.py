"""Pre-flight checks of the position source."""

import math
from collections.abc import Sequence

import numpy as np

from cfsafe.firmware_bridge.link.crazyflie import ISOLATING_PARAMETERS
from cfsafe.firmware_bridge.link.session import Session
from cfsafe.firmware_bridge.link.stations import station_indices
from cfsafe.firmware_bridge.link.telemetry import Telemetry
from cfsafe.firmware_bridge.preflight.checklist import Check, warning
from cfsafe.firmware_bridge.preflight.equipment_checks import has_loco_deck
from cfsafe.flight.estimation.sources import LONE_STATION_SIGMA
from cfsafe.flight.records import Pose
from cfsafe.flight.settings.scenario import Scenario
from cfsafe.flight.vectors import ZERO, body_up

# Values of stabilizer.estimator.
COMPLEMENTARY = 1
KALMAN = 2

# Values of lighthouse.status.
_NO_STATION = 0
_MISSING_GEOMETRY = 1

MAX_START_ERROR = 0.5  # m from mission.start
MAX_HEIGHT_ERROR = 0.15  # m from its z
_MIN_BODY_HEIGHT = 0.005  # m of a rigid body's centre above the floor
LEVEL_COSINE = math.cos(math.radians(12))  # of the greatest tilt at which the drone counts as level
_UPSIDE_DOWN_COSINE = -0.5  # of the tilt beyond which it counts as upside down

MAX_VARIANCE = 4e-4  # m² of the position: a standard deviation of 2 cm
_MAX_SIGMA_ONBOARD = 0.08  # m; beyond the usual 2 cm it gets a warning, and the filter adds it to its buffer
_MAX_SHOWN_VARIANCE = 1e6  # m², so that a message has a finite number
_MAX_WANDER = 0.05  # m
_MAX_SETTLED_SPEED = 0.06  # m/s that the drone's filter may believe in, on average, while the drone stands


def check_kalman(session: Session, source: str) -> Check:
    """Checks that the drone runs its Kalman filter, and that no failsafe has left that isolated from `source`.

    The other estimators have no variance to be judged by.
    """
    for name, isolating_value in ISOLATING_PARAMETERS[source].items():
        value = session.get_param(name) or 0.0
        if value >= isolating_value:
            ignored = "Lighthouse" if source == "lighthouse" else "the poses that it is sent"
            remedy = "A failsafe set that, and could not put it back. Switch the drone off and on."
            return Check("position", False, f"the drone ignores {ignored}: {name} is {value:g}", remedy)
    is_on = session.get_param("stabilizer.estimator") == KALMAN
    found = "the drone's own Kalman estimate" if is_on else "the Kalman estimator is off"
    return Check("position", is_on, found, "Set stabilizer.estimator to 2.")


def check_feed(session: Session) -> Check:
    """Checks what feeds the drone's estimator under the source `onboard`. Only a Loco deck shows itself as that."""
    if has_loco_deck(session):
        found = "a Loco deck is fitted, and its position errs by ten times the σ that the drone reports"
        return Check("feed", False, found, "No buffer can be sized by that. Take it off, and use Lighthouse or mocap.")
    found = "what feeds the drone's estimator cannot be checked, and if that freezes or sends NaN the drone can crash"
    return warning("feed", found, "Keep well away from walls. Lighthouse and mocap fail more safely.")


def check_lighthouse(session: Session, telemetry: Telemetry) -> Check:
    """Checks that the Lighthouse deck is fitted and feeds the Kalman filter, and warns of a single base station."""
    if session.get_param("deck.bcLighthouse4") != 1:
        return Check("position", False, "no Lighthouse deck", "Fit the deck, or choose another position.source.")
    kalman = check_kalman(session, "lighthouse")
    if not kalman.passed:
        return kalman
    unused_stations = telemetry.stations_received & ~telemetry.stations_used
    note = f"; seen but not set up: {_channels(unused_stations)}" if unused_stations else ""
    if telemetry.lighthouse_status == _NO_STATION:
        remedy = "Power the stations, clear the view, check lighthouse.systemType."
        return Check("position", False, f"no base station is received{note}", remedy)
    if telemetry.lighthouse_status == _MISSING_GEOMETRY:
        remedy = "Run the geometry estimation in cfclient."
        return Check("position", False, f"Lighthouse geometry or calibration is missing{note}", remedy)
    found = f"Lighthouse stations in use: {_channels(telemetry.stations_used)}{note}"
    if telemetry.stations_used.bit_count() == 1:
        advice = "One station gives a far coarser position. Switch the others on, and clear their view."
        return warning("position", f"only one base station. {found}", advice)
    return Check("position", True, found)


def _channels(mask: int) -> str:
    """Names the channels of the stations in `mask`, for a message."""
    return ", ".join(str(index + 1) for index in station_indices(mask)) or "none"


def check_start(pose: Pose, scenario: Scenario, mocap_note: str = "") -> Check:
    """Checks that the drone stands level on `mission.start`, and outside every buffer.

    `mocap_note` names the bodies seen. It is given if the pose is from mocap, and only then.
    """
    is_mocap = bool(mocap_note)
    start = scenario.mission.start
    x, y, z = pose.position
    found = f"at ({x:.2f}, {y:.2f}, {z:.2f}){mocap_note}"
    hint = _up_axis_hint(scenario) if is_mocap else ""

    tilt_cosine = body_up(pose.attitude)[2]
    if tilt_cosine < _UPSIDE_DOWN_COSINE:
        remedy = "Define the rigid body with the drone upright." if is_mocap else "Stand it upright, and reboot it."
        return Check("start", False, f"upside down {found}", remedy)
    if tilt_cosine < LEVEL_COSINE:
        return Check("start", False, f"not level {found}", f"Stand it level. {hint}")

    is_misplaced = math.dist(pose.position, start) > MAX_START_ERROR or abs(z - start[2]) > MAX_HEIGHT_ERROR
    # Level on y = 0, a wrong up axis shows only in this: a body's centre stands above the floor, not in it.
    is_in_floor = is_mocap and z - scenario.arena.min[2] < _MIN_BODY_HEIGHT
    if is_misplaced or is_in_floor:
        return Check("start", False, found, f"Put it on mission.start, {list(start)}. {hint}")

    for name, clearance in scenario.clearances_at(pose.position).items():
        if clearance <= 0:
            return Check("start", False, f"{found}, outside the safe set of {name}", "Move the drone.")
        if clearance < scenario.filter.buffer:  # the filter would push it along the floor
            return Check("start", False, f"{found}, inside the buffer of {name}", "Move the drone further from it.")
    return Check("start", True, found)


def _up_axis_hint(scenario: Scenario) -> str:
    other_axis = "y" if scenario.position.up_axis == "z" else "z"
    return (
        f'If the stream is {other_axis.upper()}-up, set position.up_axis = "{other_axis}".'
        " The body's centre must be reported above the floor, arena.min's z."
    )


def wander(poses: Sequence[Pose]) -> float:
    """Returns how far the estimate of a standing drone has moved, in m: the diagonal of the box round these poses."""
    if not poses:
        return math.inf
    return float(np.linalg.norm(np.ptp([pose.position for pose in poses], axis=0)))


def has_converged(poses: Sequence[Pose]) -> bool:
    """Whether the estimate of a standing drone has come to rest.

    A filter that still swings about can pass the same place twice, so its velocity is judged too.
    """
    if not wander(poses) < _MAX_WANDER:
        return False
    speeds = [math.hypot(*(pose.velocity or ZERO)) for pose in poses]
    return float(np.mean(speeds)) < _MAX_SETTLED_SPEED


def check_estimator(telemetry: Telemetry, wander: float, source: str) -> Check:
    """Checks the onboard filter's σ, and `wander`: how far its estimate moved while the drone stood still."""
    sigma = math.sqrt(min(telemetry.variance, _MAX_SHOWN_VARIANCE))
    usual_sigma = math.sqrt(MAX_VARIANCE)
    found = f"σ {1e3 * sigma:.0f} mm, moved {1e3 * wander:.0f} mm"
    if source == "onboard":
        max_sigma = _MAX_SIGMA_ONBOARD
        remedy = "Check what feeds the drone's estimator, such as anchors or a simulator."
    elif telemetry.stations_used.bit_count() == 1:
        found += ", with only one base station"
        max_sigma = LONE_STATION_SIGMA
        remedy = "Bring a second station into view, or fly within about 1.5 m of this one."
    else:
        max_sigma = usual_sigma
        remedy = "It has not converged. Keep the drone still and in view, and retry."
    if sigma > max_sigma or not wander < _MAX_WANDER:
        return Check("estimator", False, found, remedy)
    if sigma > usual_sigma:
        return warning("estimator", found, "The drone will keep further from obstacles and walls.")
    return Check("estimator", True, found)


def check_alive(poses: Sequence[Pose]) -> Check:
    """Checks that no axis of the position is frozen.

    A real measurement jitters, even at rest. One that is rounded to millimetres does so in its velocity.
    """
    frozen = [name for axis, name in enumerate("xyz") if not _jitters(poses, axis)]
    found = f"the pose is frozen in {', '.join(frozen)}" if frozen else "it jitters on every axis"
    return Check("live pose", not frozen, found, "Restart the position system and the drone, and retry.")


def _jitters(poses: Sequence[Pose], axis: int) -> bool:
    readings = {(pose.position[axis], (pose.velocity or ZERO)[axis]) for pose in poses}
    return len(readings) > 1
