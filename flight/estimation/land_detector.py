"""Decides whether the drone stands on the floor, touches it, or flies.

It goes by the accelerometer, since a position may wander or be missing. The floor gives three signs: a blow from below,
a lasting push from below, and a descent that does not get on. Height alone never counts as a landing.
"""

import math

from cfsafe.flight.compiled import Record, array_kernel, layout
from cfsafe.flight.estimation.belief import Contact
from cfsafe.flight.estimation.ekf import POSITION, VELOCITY, largest_sigma, triple
from cfsafe.flight.vectors import GRAVITY

CONTACTS = tuple(Contact)
STANDING = CONTACTS.index(Contact.STANDING)
FLYING = CONTACTS.index(Contact.FLYING)
TOUCHING = CONTACTS.index(Contact.TOUCHING)
LANDED = CONTACTS.index(Contact.LANDED)

NEAR_FLOOR = 0.1  # m; lower down, the floor or its cushion of air may be pushing
_RISING_SPEED = 0.08  # m/s; four times the error of the velocity of a drone that stands
_RISING_ACCELERATION = 0.36  # m/s²; three times the accelerometer's vibration
_HEIGHT_SIGMAS = 3.0

_BLOW = 0.9 * GRAVITY  # m/s² from one sample to the next; motors cannot do that, and a touch at 0.2 m/s does
_BLOW_ENDS = 0.45 * GRAVITY  # m/s² that are still unexplained
_LONGEST_BLOW = 0.1  # s; a push that lasts longer is the floor's support
_BLOW_HEIGHT = 0.25  # m; a blow that is felt higher up is not the floor's
_BLOW_MEMORY = 2.0  # s
SUPPORT = 0.2 * GRAVITY  # m/s² that push it up unasked; ground effect, which holds it a few centimetres up, gives 1.5
_FIRM_SUPPORT = 0.35 * GRAVITY  # m/s², which needs no second sign
_SINKING_SPEED = 0.27  # m/s; a slower descent does not get on
_STILL_VERTICAL_SPEED = 0.08  # m/s
_STILL_SIDEWAYS_SPEED = 0.25  # m/s
_STILL_TIME = 0.2  # s
_LANDED_HEIGHT = 0.15  # m; the floor's height is known no better, away from the start
_LANDED_SUPPORT = 0.65 * GRAVITY  # m/s²; no drone that we fly stays up on the rest

LAND_DETECTOR = layout(
    floor=float,  # m, the z that the source reports on the floor
    is_airborne=bool,  # it has lifted off, and its motors have not been stopped since
    lifted_at=float,
    is_in_blow=bool,
    blow_began_at=float,
    struck_at=float,
    impact=float,  # m/s of a fall that was stopped in this tick; else 0
    moved_at=float,
)


def set_up_land_detector(land: Record, floor: float) -> None:
    land["floor"] = floor
    land["struck_at"] = -math.inf


@array_kernel
def height(state: Record) -> float:
    """Metres above the floor."""
    return float(state.ekf.x[POSITION + 2] - state.land.floor)


@array_kernel
def has_lifted_off(state: Record) -> bool:
    """Whether a standing drone is felt to rise, or has clearly risen while its samples were missing."""
    is_rising = state.ekf.x[VELOCITY + 2] > _RISING_SPEED and state.ekf.acceleration[2] > _RISING_ACCELERATION
    return bool(is_rising or height(state) > NEAR_FLOOR + _HEIGHT_SIGMAS * largest_sigma(state.ekf, POSITION))


@array_kernel
def feel_for_blow(land: Record, time: float, rise: float, unexplained: float, falling: float) -> bool:
    """Whether this sample is part of a blow from below, or its end.

    `rise` is how much more the accelerometer reads upwards than in the sample before, and `unexplained` how much more
    than is expected, in m/s². `falling` is the speed before this sample.
    """
    was_in_blow = land.is_in_blow
    if rise > _BLOW:
        land.blow_began_at = time
    goes_on = was_in_blow and unexplained > _BLOW_ENDS and time - land.blow_began_at < _LONGEST_BLOW
    land.is_in_blow = rise > _BLOW or goes_on
    if land.is_in_blow or was_in_blow:
        land.impact = max(land.impact, falling, 1e-3)
    return bool(land.is_in_blow or was_in_blow)


@array_kernel
def detect_contact(state: Record, now: float, height_error: float, has_position: bool) -> int:
    """The contact at the end of a tick. `height_error` is how far the height may be off, in metres."""
    land = state.land
    if not land.is_airborne:
        return STANDING
    if has_position and height(state) > _BLOW_HEIGHT + height_error:
        land.impact = 0.0
    if land.impact > 0.0:
        land.struck_at = now
    vx, vy, vz = triple(state.ekf, VELOCITY)
    if not has_position or abs(vz) > _STILL_VERTICAL_SPEED or math.hypot(vx, vy) > _STILL_SIDEWAYS_SPEED:
        land.moved_at = now

    support = state.disturbance.external[2]
    stands_still = now - land.moved_at > _STILL_TIME and height(state) < _LANDED_HEIGHT
    if support > _LANDED_SUPPORT or (support > SUPPORT and stands_still):
        return LANDED
    signs = int(now - land.struck_at < _BLOW_MEMORY) + int(support > SUPPORT) + int(vz > -_SINKING_SPEED)
    return TOUCHING if signs >= 2 or support > _FIRM_SUPPORT else FLYING
